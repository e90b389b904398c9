//! The baselines that ignore load.

use rand::seq::IndexedRandom;
use sojourn_stats::NodeId;

use super::{Policy, View};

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
