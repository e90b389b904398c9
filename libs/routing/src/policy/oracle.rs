//! The bound on what feedback could achieve: the replica that is truly quickest now, as the simulator reveals it.

use std::time::Duration;

use sojourn_stats::NodeId;

use super::{Policy, View, lowest};

#[derive(Default)]
pub(super) struct Oracle {
    seconds: Vec<f64>,
}

impl Policy for Oracle {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        lowest(candidates.iter().map(|node| self.seconds[node.index()]), view.rng)
            .map(|index| candidates[index])
    }

    fn resize(&mut self, nodes: usize, _: Duration) {
        self.seconds.resize(nodes, 0.0);
    }

    fn reveal(&mut self, node: NodeId, seconds: f64) {
        self.seconds[node.index()] = seconds;
    }
}
