//! When a write may be acknowledged, and which version it gets.

use std::time::Duration;

use sojourn_stats::NodeId;

use crate::Replicas;

/// A key's replicas under the serving map and under the proposed one.
#[derive(Clone, Debug)]
pub struct Quorum([Option<Replicas>; 2]);

/// The answers so far to something that was asked of a key's replicas.
#[derive(Clone, Debug)]
pub struct Ballot {
    quorum: Quorum,
    agreed: Replicas,
    /// Those that have agreed, or still may.
    hoped_for: Replicas,
}

impl Quorum {
    pub(crate) fn new(sets: [Option<Replicas>; 2]) -> Self {
        Self(sets)
    }

    pub fn majority(replicas: usize) -> usize {
        replicas / 2 + 1
    }

    pub fn nodes(&self) -> Replicas {
        let mut nodes: Replicas = self.0.iter().flatten().flatten().copied().collect();
        nodes.sort_unstable();
        nodes.dedup();
        nodes
    }

    pub fn is_met_by(&self, nodes: &[NodeId]) -> bool {
        let has_majority = |set: &Replicas| {
            set.iter().filter(|node| nodes.contains(node)).count() >= Self::majority(set.len())
        };
        !nodes.is_empty() && self.0.iter().flatten().all(has_majority)
    }

    pub fn ballot(self, asked: Replicas) -> Ballot {
        Ballot { quorum: self, agreed: Replicas::new(), hoped_for: asked }
    }
}

impl Ballot {
    pub fn count(&mut self, node: NodeId, agrees: bool) {
        if agrees { self.agreed.push(node) } else { self.hoped_for.retain(|other| *other != node) }
    }

    /// `None` while it could go either way.
    pub fn outcome(&self) -> Option<bool> {
        let won = self.quorum.is_met_by(&self.agreed);
        (won || !self.quorum.is_met_by(&self.hoped_for)).then_some(won)
    }
}

/// Gives writes their versions: nanoseconds of Unix time, and never the same one twice.
#[derive(Debug, Default)]
pub struct Versions {
    last: u64,
}

impl Versions {
    pub fn next(&mut self, now: Duration) -> u64 {
        self.last = (now.as_nanos() as u64).max(self.last.saturating_add(1));
        self.last
    }

    /// For a write that found `held` at a replica, which a faster clock may have given to an earlier write. Two
    /// access points that find the same version part ways by `chance`.
    pub fn above(&mut self, held: u64, chance: u64, now: Duration) -> u64 {
        self.last = self.last.max(held.saturating_add(chance % (1 << 20)));
        self.next(now)
    }
}
