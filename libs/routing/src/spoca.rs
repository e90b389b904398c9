//! SPOCA (Chawla, Reed, Juhnke and Syed): a key walks over a sparse space until it lands in a node's segment.
//!
//! The hashes here decide where stored objects are. They are frozen by test vectors.

use smallvec::SmallVec;
use sojourn_crds::MAX_REPLICATION;
use sojourn_stats::NodeId;

use crate::map::{InvalidMap, Map, SPACE, Segment};

pub type Replicas = SmallVec<[NodeId; MAX_REPLICATION as usize]>;

/// After this many steps a walk takes the nodes that it has not met in order, so that it always ends.
const MAX_STEPS: u64 = 1 << 16;

pub fn key_hash(key: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key.as_bytes())
}

/// Where a key's walk lands at this step: the top half of SplitMix64's output, seeded with the key's hash.
fn point(key_hash: u64, step: u64) -> u64 {
    let mut mixed = key_hash.wrapping_add((step + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    (mixed ^ (mixed >> 31)) >> 32
}

/// A map, indexed for looking keys up.
#[derive(Clone, Debug)]
pub struct Locator {
    /// Ascending, then one past the space, which ends every scan.
    segments: Vec<(Segment, NodeId)>,
    /// For each equal part of the space, the first segment that ends after the part's start.
    first_in_part: Vec<u32>,
    part_bits: u32,
    replication: usize,
}

impl Locator {
    pub fn new(map: &Map) -> Result<Self, InvalidMap> {
        map.validate()?;
        let mut segments: Vec<_> = map.nodes.iter().map(|node| (node.segment, node.id)).collect();
        segments.sort_by_key(|(segment, _)| segment.start);
        segments.push((Segment { start: SPACE, length: 1 }, NodeId::default()));
        let part_bits = map.unit.ilog2().max(16);
        let first_in_part = (0..SPACE >> part_bits)
            .map(|part| segments.partition_point(|(segment, _)| segment.end() <= part << part_bits) as u32)
            .collect();
        let replication = map.nodes.len().min(map.replication as usize);
        Ok(Self { segments, first_in_part, part_bits, replication })
    }

    pub fn nodes(&self) -> usize {
        self.segments.len() - 1
    }

    fn owner(&self, point: u64) -> Option<NodeId> {
        let from = self.first_in_part[(point >> self.part_bits) as usize] as usize;
        let (segment, node) = self.segments[from..].iter().find(|(segment, _)| point < segment.end())?;
        (segment.start <= point).then_some(*node)
    }

    /// Every node, once, in the order in which this key falls back on them.
    pub fn walk(&self, key_hash: u64) -> impl Iterator<Item = NodeId> + '_ {
        let nodes = self.nodes() as u64;
        let (mut met, mut step) = (Replicas::new(), 0);
        std::iter::from_fn(move || {
            let left = nodes - met.len() as u64;
            let mut landed = None;
            while landed.is_none() && left > 1 && step < MAX_STEPS {
                landed = self.owner(point(key_hash, step)).filter(|node| !met.contains(node));
                step += 1;
            }
            let in_order = || {
                let rotated = (0..nodes).map(|offset| NodeId(((key_hash % nodes + offset) % nodes) as u32));
                rotated.into_iter().find(|node| !met.contains(node))
            };
            let node = landed.or_else(in_order)?;
            met.push(node);
            Some(node)
        })
    }

    /// The nodes that hold this key, its primary first.
    pub fn replicas(&self, key_hash: u64) -> Replicas {
        self.walk(key_hash).take(self.replication).collect()
    }

    pub fn holds(&self, node: NodeId, key_hash: u64) -> bool {
        self.walk(key_hash).take(self.replication).any(|replica| replica == node)
    }
}
