//! SPOCA (Chawla, Reed, Juhnke and Syed): a key hops about a sparse space, and belongs to the nodes in whose
//! segments it lands.

use sojourn_stats::NodeId;

use crate::hash::draw;
use crate::map::{Map, SPACE, Segment};

#[derive(Clone, Debug)]
pub(super) struct Space {
    /// Ascending, then one past the space, which ends every scan.
    segments: Vec<(Segment, NodeId)>,
    /// For each equal part of the space, the first segment that ends after the part's start.
    first_in_part: Vec<u32>,
    part_bits: u32,
}

impl Space {
    pub fn new(map: &Map) -> Self {
        let mut segments: Vec<_> = map.nodes.iter().map(|node| (node.segment, node.id)).collect();
        segments.sort_by_key(|(segment, _)| segment.start);
        segments.push((Segment { start: SPACE, length: 1 }, NodeId::default()));
        let part_bits = map.unit.ilog2().max(16);
        let first_in_part = (0..SPACE >> part_bits)
            .map(|part| segments.partition_point(|(segment, _)| segment.end() <= part << part_bits) as u32)
            .collect();
        Self { segments, first_in_part, part_bits }
    }

    pub fn landing(&self, key_hash: u64, step: u64) -> Option<NodeId> {
        let point = draw(key_hash, step) >> 32;
        let from = self.first_in_part[(point >> self.part_bits) as usize] as usize;
        let (segment, node) = self.segments[from..].iter().find(|(segment, _)| point < segment.end())?;
        (segment.start <= point).then_some(*node)
    }
}
