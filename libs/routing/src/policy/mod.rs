//! The ways to choose among a key's replicas.

mod blind;
mod c3;
mod least_outstanding;

use std::time::Duration;

use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::Selection;
use sojourn_stats::{Feedback, NodeId};

/// What the router knows when it asks for a choice.
pub(crate) struct View<'a> {
    /// This access point's requests in flight, by node.
    pub in_flight: &'a [u32],
    pub access_points: u32,
    pub now: Duration,
    pub rng: &'a mut Xoshiro256PlusPlus,
}

pub(crate) struct Answer {
    pub latency: Duration,
    pub feedback: Feedback,
    /// The requests still in flight to that node.
    pub in_flight: u32,
    pub now: Duration,
}

pub(crate) trait Policy: Send {
    /// The node to send to now, or `None` to hold the request. The candidates are in the order of the key's
    /// walk, and there is at least one.
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId>;

    /// The map now has the nodes below `nodes`.
    fn resize(&mut self, _nodes: usize, _now: Duration) {}

    fn answered(&mut self, _node: NodeId, _answer: &Answer) {}
}

pub(crate) fn for_selection(selection: Selection) -> Box<dyn Policy> {
    match selection {
        Selection::C3 => Box::<c3::C3>::default(),
        Selection::Primary => Box::new(blind::Primary),
        Selection::Random => Box::new(blind::Random),
        Selection::LeastOutstanding => Box::new(least_outstanding::LeastOutstanding),
    }
}

/// The position of the lowest score. Ties go at random, or every access point would pick the same node.
fn lowest(scores: impl Iterator<Item = f64>, rng: &mut Xoshiro256PlusPlus) -> Option<usize> {
    let (mut best, mut ties) = (None, 0_u32);
    for (index, score) in scores.enumerate() {
        match best {
            Some((_, least)) if score > least => continue,
            Some((_, least)) if score == least => ties += 1,
            _ => ties = 1,
        }
        if ties == 1 || rng.random_range(0..ties) == 0 {
            best = Some((index, score));
        }
    }
    best.map(|(index, _)| index)
}
