//! The numbered map of nodes and their SPOCA segments. It is stored, so its JSON is a format.

use serde::{Deserialize, Serialize};
use sojourn_crds::{MAX_NODES, MAX_REPLICATION, Node, Placement, StorageClusterSpec};
use sojourn_stats::NodeId;

use crate::Homes;

/// The number of points that a key's walk can land on.
pub(crate) const SPACE: u64 = 1 << 32;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Map {
    pub format: u32,
    /// Grows with every change. No two different maps of one cluster share it.
    pub version: u64,
    #[serde(default)]
    pub placement: Placement,
    pub replication: u32,
    /// The length of the segment of a node of weight 1.
    pub unit: u64,
    /// By ordinal, from 0 with no gaps.
    pub nodes: Vec<Member>,
    /// If the cluster is one of several sites.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub homes: Option<Homes>,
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

    /// A cluster's first map. Its space has room to grow towards the largest size that the spec allows;
    /// empty space lengthens every walk, so that room is capped.
    pub fn first(spec: &StorageClusterSpec, nodes: u32) -> Self {
        let foreseen = (*spec.size_range().end()).clamp(nodes, nodes.saturating_mul(32));
        let weight: f64 = (0..foreseen).map(|node| spec.node.weight(node)).sum();
        let empty = Self {
            format: Self::FORMAT,
            version: 0,
            placement: Placement::default(),
            replication: 1,
            unit: SPACE / (weight.ceil() as u64).max(16).next_power_of_two(),
            nodes: Vec::new(),
            homes: None,
        };
        empty.following(spec, nodes)
    }

    /// This map brought into line with `spec`, with nodes added or removed at the top. Those that join have no address.
    ///
    /// The others keep their segments, so keys move only to or from a node that joins, leaves or changes weight.
    /// The exception is a full space: then every segment is halved, which moves about half of the keys.
    pub fn following(&self, spec: &StorageClusterSpec, nodes: u32) -> Self {
        let mut map = Self {
            placement: spec.access_points.placement,
            replication: spec.replication,
            homes: spec.site.as_ref().map(Homes::of),
            ..self.clone()
        };
        map.nodes.truncate(nodes as usize);
        let unplaced =
            |id| Member { id: NodeId(id), address: String::new(), segment: Segment { start: 0, length: 0 } };
        map.nodes.extend((map.size()..nodes).map(unplaced));
        while !map.fit_segments(&spec.node) && map.unit > 1 {
            map.unit /= 2;
        }
        map
    }

    /// Gives each node a segment of its weight: where it is if there is room, or else in the lowest gap that fits.
    /// Says whether there was room for all.
    fn fit_segments(&mut self, spec: &Node) -> bool {
        let unit = self.unit as f64;
        let wanted = |node: &Member| ((unit * spec.weight(node.id.0)) as u64).max(1);
        self.nodes.iter_mut().for_each(|node| node.segment.length = node.segment.length.min(wanted(node)));
        let mut gaps = self.gaps();
        for node in self.nodes.iter_mut().filter(|node| node.segment.length < wanted(node)) {
            let (length, Segment { start, length: had }) = (wanted(node), node.segment);
            let adjoining =
                gaps.iter().position(|gap| had > 0 && gap.start == start + had && had + gap.length >= length);
            let Some(index) = adjoining.or_else(|| gaps.iter().position(|gap| gap.length >= length)) else {
                return false;
            };
            let (gap, taken) = (gaps[index], if adjoining.is_some() { length - had } else { length });
            node.segment = Segment { start: if adjoining.is_some() { start } else { gap.start }, length };
            gaps[index] = Segment { start: gap.start + taken, length: gap.length - taken };
        }
        true
    }

    fn gaps(&self) -> Vec<Segment> {
        let taken = self.sorted_segments().into_iter().filter(|segment| segment.length > 0);
        let mut free_from = 0;
        let gaps = taken.chain([Segment { start: SPACE, length: 0 }]).map(|segment| {
            let start = std::mem::replace(&mut free_from, segment.end());
            Segment { start, length: segment.start.saturating_sub(start) }
        });
        gaps.filter(|gap| gap.length > 0).collect()
    }

    pub fn size(&self) -> u32 {
        self.nodes.len() as u32
    }

    /// Whether keys can move only to nodes that `earlier` did not have.
    pub fn only_adds_to(&self, earlier: &Self) -> bool {
        let rules = |map: &Self| (map.placement, map.replication, map.unit, map.homes.clone());
        rules(self) == rules(earlier)
            && self.size() >= earlier.size()
            && self.nodes.iter().zip(&earlier.nodes).all(|(now, then)| now.segment == then.segment)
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
