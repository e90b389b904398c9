//! From a key to its nodes. Each key has a walk that meets every node; its replicas are the first on it.

mod ring;
mod spoca;

use std::sync::Arc;

use smallvec::SmallVec;
use sojourn_crds::{MAX_REPLICATION, Placement};
use sojourn_stats::NodeId;

use crate::{Homes, InvalidMap, Map};

pub type Replicas = SmallVec<[NodeId; MAX_REPLICATION as usize]>;

/// After this many steps a walk takes the nodes that it has not met in order, so that it always ends.
const MAX_STEPS: u64 = 1 << 16;

#[derive(Debug)]
enum Layout {
    Spoca(spoca::Space),
    Ring(ring::Ring),
}

/// A map, indexed for looking keys up. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Locator {
    layout: Arc<Layout>,
    nodes: usize,
    replication: usize,
    placement: Placement,
    homes: Option<Homes>,
}

impl Locator {
    pub fn new(map: &Map) -> Result<Self, InvalidMap> {
        map.validate()?;
        let layout = match map.placement {
            // Round robin ignores keys when it routes, but the dataset has to start somewhere.
            Placement::Spoca | Placement::RoundRobin => Layout::Spoca(spoca::Space::new(map)),
            Placement::Ring => Layout::Ring(ring::Ring::hashed(map)),
            Placement::TokenRing => Layout::Ring(ring::Ring::of_tokens(map)),
        };
        Ok(Self {
            layout: Arc::new(layout),
            nodes: map.nodes.len(),
            replication: map.nodes.len().min(map.replication as usize),
            placement: map.placement,
            homes: map.homes.clone(),
        })
    }

    pub fn nodes(&self) -> usize {
        self.nodes
    }

    /// The spec's, capped by the number of nodes.
    pub fn replication(&self) -> usize {
        self.replication
    }

    pub(crate) fn placement(&self) -> Placement {
        self.placement
    }

    fn landing(&self, key_hash: u64, step: u64) -> Option<NodeId> {
        match &*self.layout {
            Layout::Spoca(space) => space.landing(key_hash, step),
            Layout::Ring(ring) => Some(ring.landing(key_hash, step)),
        }
    }

    /// The step after the next one, from `step` on, at which the key lands on a node.
    pub(crate) fn step_past_landing(&self, key_hash: u64, step: u64) -> u64 {
        (step..step + MAX_STEPS).find(|step| self.landing(key_hash, *step).is_some()).unwrap_or(step) + 1
    }

    /// Every node, once, in the order in which this key falls back on them.
    pub fn walk(&self, key_hash: u64) -> impl Iterator<Item = NodeId> + '_ {
        self.walk_from(key_hash, 0)
    }

    pub(crate) fn walk_from(&self, key_hash: u64, first_step: u64) -> impl Iterator<Item = NodeId> + '_ {
        let nodes = self.nodes as u64;
        let (mut met, mut step) = (Replicas::new(), first_step);
        std::iter::from_fn(move || {
            let left = nodes - met.len() as u64;
            let mut landed = None;
            while landed.is_none() && left > 1 && step < first_step + MAX_STEPS {
                landed = self.landing(key_hash, step).filter(|node| !met.contains(node));
                step += 1;
            }
            let mut in_order = (0..nodes).map(|offset| NodeId(((key_hash % nodes + offset) % nodes) as u32));
            let node = landed.or_else(|| in_order.find(|node| !met.contains(node)))?;
            met.push(node);
            Some(node)
        })
    }

    /// The nodes that serve this key, its primary first.
    pub fn replicas(&self, key_hash: u64) -> Replicas {
        self.walk(key_hash).take(self.replication).collect()
    }

    /// Whether the node stores this key before anyone asks for it: it is a replica, at the key's home site.
    pub fn holds(&self, node: NodeId, key_hash: u64) -> bool {
        self.walk(key_hash).take(self.replication).any(|replica| replica == node)
            && self.homes.as_ref().is_none_or(|homes| homes.peer_of(key_hash).is_none())
    }
}
