//! The baselines that ignore load.

use std::time::Duration;

use rand::seq::IndexedRandom;
use sojourn_crds::C3;
use sojourn_stats::NodeId;

use super::{Policy, View};
use crate::Answer;
use crate::rate::RateControl;

pub(super) struct Primary;

impl Policy for Primary {
    fn choose(&mut self, candidates: &[NodeId], _: View<'_>) -> Option<NodeId> {
        candidates.first().copied()
    }
}

pub(super) struct Random;

impl Policy for Random {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        candidates.choose(view.rng).copied()
    }
}

/// The replica that has waited longest for its turn, under C3's rate control: what that control achieves alone.
pub(super) struct RoundRobin {
    spec: C3,
    /// Each node's last turn.
    nodes: Vec<(u64, RateControl)>,
    turn: u64,
}

impl RoundRobin {
    pub fn new(spec: C3) -> Self {
        Self { spec, nodes: Vec::new(), turn: 0 }
    }
}

impl Policy for RoundRobin {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        let mut waiting = crate::Replicas::from_slice(candidates);
        waiting.sort_by_key(|node| self.nodes[node.index()].0);
        let chosen =
            waiting.into_iter().find(|node| self.nodes[node.index()].1.try_send(&self.spec, view.now))?;
        self.turn += 1;
        self.nodes[chosen.index()].0 = self.turn;
        Some(chosen)
    }

    fn resize(&mut self, nodes: usize, _: Duration) {
        self.nodes.resize(nodes, (self.turn, RateControl::default()));
    }

    fn answered(&mut self, node: NodeId, answer: &Answer, _: u32, now: Duration) {
        self.nodes[node.index()].1.answered(&self.spec, &answer.feedback, now);
    }
}
