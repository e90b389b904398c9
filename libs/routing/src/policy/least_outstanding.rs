//! The replica to which this access point has the fewest requests in flight.

use sojourn_stats::NodeId;

use super::{Policy, View, lowest};

pub(super) struct LeastOutstanding;

impl Policy for LeastOutstanding {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        let scores = candidates.iter().map(|node| view.nodes.in_flight(*node));
        lowest(scores, view.rng).map(|index| candidates[index])
    }
}
