//! The ways to choose among a key's replicas, a file each.

mod blind;
mod c3;
mod least_outstanding;
mod oracle;
mod prequal;
mod snitch;
mod sojourn;
mod two_choices;

use std::time::Duration;

use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::{AccessPoints, Selection};
use sojourn_stats::{Feedback, NodeId};

use crate::Answer;
use crate::health::Health;

/// What the router knows when it asks for a choice.
pub(crate) struct View<'a> {
    pub key_hash: u64,
    pub nodes: Nodes<'a>,
    pub now: Duration,
    pub rng: &'a mut Xoshiro256PlusPlus,
}

#[derive(Clone, Copy)]
pub(crate) struct Nodes<'a> {
    pub health: &'a [Health],
    /// How many access points share them.
    pub access_points: u32,
}

impl Nodes<'_> {
    /// From this access point.
    fn in_flight(&self, node: NodeId) -> f64 {
        self.health[node.index()].in_flight.into()
    }
}

/// A policy hears only of nodes in the map.
pub(crate) trait Policy: Send {
    /// The node to send to now, or `None` to hold the request. The candidates are in the order of the key's
    /// walk, and there is at least one.
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId>;

    /// Whether it ever sets a [`Self::limit`].
    fn makes_offers(&self) -> bool {
        false
    }

    /// The longest that a disk read at the chosen node is worth taking, given the key's other replicas.
    fn limit(&self, _unasked: &[NodeId], _declined: &[NodeId], _view: View<'_>) -> Option<Duration> {
        None
    }

    /// The map now has the nodes below `nodes`.
    fn resize(&mut self, _nodes: usize, _now: Duration) {}

    /// `in_flight` requests are still at that node.
    fn answered(&mut self, _node: NodeId, _answer: &Answer, _in_flight: u32, _now: Duration) {}

    /// The node's load, from its answer to a write.
    fn overheard(&mut self, _node: NodeId, _feedback: &Feedback, _now: Duration) {}

    /// The true time, in seconds, that a read would take at the node now.
    fn reveal(&mut self, _node: NodeId, _seconds: f64) {}
}

pub(crate) fn for_spec(spec: &AccessPoints) -> Box<dyn Policy> {
    match spec.selection {
        Selection::C3 => Box::new(c3::C3::new(spec.c3)),
        Selection::Sojourn => Box::new(sojourn::Sojourn::new()),
        Selection::Primary => Box::new(blind::Primary),
        Selection::Random => Box::new(blind::Random),
        Selection::RoundRobin => Box::new(blind::RoundRobin::new(spec.c3)),
        Selection::LeastOutstanding => Box::new(least_outstanding::LeastOutstanding),
        Selection::TwoChoices => Box::<two_choices::TwoChoices>::default(),
        Selection::DynamicSnitch => Box::<snitch::DynamicSnitch>::default(),
        Selection::Prequal => Box::<prequal::Prequal>::default(),
        Selection::Oracle => Box::<oracle::Oracle>::default(),
    }
}

/// How much a report of this age still counts: 1 when fresh, a half at `half_life`, then quickly less.
fn trust(age: f64, half_life: f64) -> f64 {
    1.0 / (1.0 + (age / half_life).powi(2))
}

/// 0 of nothing.
fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or_default()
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
