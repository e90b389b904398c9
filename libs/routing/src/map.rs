//! The numbered map of nodes and their SPOCA segments. It is stored, so its JSON is a format.

use serde::{Deserialize, Serialize};
use sojourn_crds::{MAX_NODES, MAX_REPLICATION};
use sojourn_stats::NodeId;

/// The number of points that a key's walk can land on.
pub(crate) const SPACE: u64 = 1 << 32;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Map {
    pub format: u32,
    /// Grows with every change. No two different maps of one cluster share it.
    pub version: u64,
    pub replication: u32,
    /// The length of a node's segment.
    pub unit: u64,
    /// By ordinal, from 0 with no gaps.
    pub nodes: Vec<Member>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Member {
    pub id: NodeId,
    /// `host:port` of the data port. It has no part in placement.
    pub address: String,
    pub segment: Segment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Segment {
    pub start: u64,
    pub length: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum InvalidMap {
    #[error("the map has format {0}, which this version cannot read; upgrade Sojourn")]
    Format(u32),
    #[error("the map's replication is {0}; it must be from 1 to {MAX_REPLICATION}")]
    Replication(u32),
    #[error("the map must list 1 to {MAX_NODES} nodes, numbered in order from 0")]
    Nodes,
    #[error("the map's segments must be non-empty, lie inside the 32-bit space, and not overlap")]
    Segments,
}

impl Segment {
    pub(crate) fn end(self) -> u64 {
        self.start.saturating_add(self.length)
    }
}

impl Map {
    pub const FORMAT: u32 = 1;

    /// A map with no nodes yet, whose space has room to grow from `nodes` towards `max_nodes`.
    /// Empty space lengthens every walk, so the room is capped.
    pub fn empty(replication: u32, nodes: u32, max_nodes: u32) -> Self {
        let room = max_nodes.min(nodes.saturating_mul(32)).max(16).next_power_of_two();
        Self {
            format: Self::FORMAT,
            version: 0,
            replication,
            unit: SPACE / u64::from(room),
            nodes: Vec::new(),
        }
    }

    pub fn size(&self) -> u32 {
        self.nodes.len() as u32
    }

    /// This map with `nodes` nodes, added or removed at the top, and no address for those that join.
    /// The others keep their segments, so keys move only to a node that joins or from one that leaves.
    /// The exception is a full space: then every segment is halved, which moves about half of the keys.
    pub fn resized(&self, nodes: u32, version: u64) -> Self {
        let mut map = Self { version, ..self.clone() };
        map.nodes.truncate(nodes as usize);
        while !map.fill_gaps(nodes) && map.unit > 1 {
            map.unit /= 2;
            map.nodes.iter_mut().for_each(|node| node.segment.length = node.segment.length.div_ceil(2));
        }
        map
    }

    /// Adds nodes in the lowest gaps that fit. Says whether there was room for all.
    fn fill_gaps(&mut self, nodes: u32) -> bool {
        let mut free_from = 0;
        for taken in self.sorted_segments().into_iter().chain([Segment { start: SPACE, length: 0 }]) {
            while self.size() < nodes && free_from + self.unit <= taken.start {
                let segment = Segment { start: free_from, length: self.unit };
                self.nodes.push(Member { id: NodeId(self.size()), address: String::new(), segment });
                free_from = segment.end();
            }
            free_from = taken.end();
        }
        self.size() == nodes
    }

    fn sorted_segments(&self) -> Vec<Segment> {
        let mut segments: Vec<_> = self.nodes.iter().map(|node| node.segment).collect();
        segments.sort_by_key(|segment| segment.start);
        segments
    }

    pub fn validate(&self) -> Result<(), InvalidMap> {
        if self.format != Self::FORMAT {
            return Err(InvalidMap::Format(self.format));
        }
        if !(1..=MAX_REPLICATION).contains(&self.replication) {
            return Err(InvalidMap::Replication(self.replication));
        }
        let in_order = self.nodes.iter().enumerate().all(|(index, node)| node.id.index() == index);
        if !in_order || !(1..=MAX_NODES as usize).contains(&self.nodes.len()) {
            return Err(InvalidMap::Nodes);
        }
        let segments = self.sorted_segments();
        let inside = segments.iter().all(|segment| segment.length > 0 && segment.end() <= SPACE);
        let apart = segments.windows(2).all(|pair| pair[0].end() <= pair[1].start);
        if inside && apart && (1..=SPACE).contains(&self.unit) { Ok(()) } else { Err(InvalidMap::Segments) }
    }
}
