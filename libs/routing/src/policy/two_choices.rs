//! The better of two random replicas by peak EWMA, as in Finagle and Linkerd: a latency that jumps to every
//! peak and sinks slowly, times the requests in flight.

use std::time::Duration;

use rand::RngExt;
use sojourn_stats::NodeId;

use super::{Policy, View, lowest, median};
use crate::Answer;

const DECAY_SECONDS: f64 = 10.0;
/// Lets requests in flight count before any has been answered.
const MIN_LATENCY_SECONDS: f64 = 1e-6;

#[derive(Default)]
pub(super) struct TwoChoices {
    /// Seconds, and when they were last updated.
    nodes: Vec<(f64, Duration)>,
}

fn kept(since: Duration, now: Duration) -> f64 {
    (-now.saturating_sub(since).as_secs_f64() / DECAY_SECONDS).exp()
}

impl Policy for TwoChoices {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        let first = view.rng.random_range(0..candidates.len());
        let second = (first + view.rng.random_range(1..candidates.len().max(2))) % candidates.len();
        let pair = [candidates[first], candidates[second]];
        let costs = pair.map(|node| {
            let (seconds, updated) = self.nodes[node.index()];
            (seconds * kept(updated, view.now)).max(MIN_LATENCY_SECONDS) * (view.nodes.in_flight(node) + 1.0)
        });
        lowest(costs.into_iter(), view.rng).map(|index| pair[index])
    }

    fn resize(&mut self, nodes: usize, now: Duration) {
        let typical = median(self.nodes.iter().map(|(seconds, updated)| seconds * kept(*updated, now)));
        self.nodes.resize(nodes, (typical, now));
    }

    fn answered(&mut self, node: NodeId, answer: &Answer, _: u32, now: Duration) {
        let (seconds, updated) = &mut self.nodes[node.index()];
        let sample = answer.latency.as_secs_f64();
        *seconds = sample + (*seconds - sample).max(0.0) * kept(*updated, now);
        *updated = now;
    }
}
