//! Cassandra's dynamic snitch, as the C3 paper describes it, without the gossiped iowait: replicas are ranked
//! by their median latency, and the ranking is redone only at fixed intervals.

use std::collections::VecDeque;
use std::time::Duration;

use sojourn_stats::NodeId;

use super::{Policy, View, median};
use crate::Answer;

const UPDATE_PERIOD: Duration = Duration::from_millis(100);
const RESET_PERIOD: Duration = Duration::from_secs(600);
const SAMPLES: usize = 100;
/// A sample's weight falls by this rate a second, as in Cassandra's decaying reservoir.
const DECAY: f64 = 0.75;
/// The primary is kept until it is this much worse than the best.
const BADNESS_THRESHOLD: f64 = 0.1;

#[derive(Default)]
pub(super) struct DynamicSnitch {
    nodes: Vec<Node>,
    next_update: Duration,
    next_reset: Duration,
}

#[derive(Clone, Default)]
struct Node {
    /// Seconds, and when each was seen; the latest first.
    latencies: VecDeque<(f64, Duration)>,
    score: f64,
    has_news: bool,
}

impl Node {
    fn weighted_median(&self) -> f64 {
        let latest = self.latencies.front().map_or(Duration::ZERO, |(_, at)| *at);
        let weighted = |(seconds, at): &(f64, Duration)| {
            (*seconds, (-DECAY * latest.saturating_sub(*at).as_secs_f64()).exp())
        };
        let mut samples: Vec<_> = self.latencies.iter().map(weighted).collect();
        samples.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut remaining = samples.iter().map(|(_, weight)| weight).sum::<f64>() / 2.0;
        let middle = samples.into_iter().find(|(_, weight)| {
            remaining -= weight;
            remaining <= 0.0
        });
        middle.map_or(0.0, |(seconds, _)| seconds)
    }
}

impl DynamicSnitch {
    fn update(&mut self, now: Duration) {
        if now >= self.next_reset {
            self.nodes.fill(Node::default());
            self.next_reset = now + RESET_PERIOD;
        }
        for node in self.nodes.iter_mut().filter(|node| node.has_news) {
            (node.score, node.has_news) = (node.weighted_median(), false);
        }
        self.next_update = now + UPDATE_PERIOD;
    }
}

impl Policy for DynamicSnitch {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        if view.now >= self.next_update {
            self.update(view.now);
        }
        let score = |node: &NodeId| self.nodes[node.index()].score;
        let (primary, best) =
            (candidates.first()?, candidates.iter().min_by(|a, b| score(a).total_cmp(&score(b)))?);
        Some(if score(primary) > (1.0 + BADNESS_THRESHOLD) * score(best) { *best } else { *primary })
    }

    fn resize(&mut self, nodes: usize, _: Duration) {
        let score = median(self.nodes.iter().map(|node| node.score));
        self.nodes.resize(nodes, Node { score, ..Node::default() });
    }

    fn answered(&mut self, node: NodeId, answer: &Answer, _: u32, now: Duration) {
        let node = &mut self.nodes[node.index()];
        node.latencies.truncate(SAMPLES - 1);
        node.latencies.push_front((answer.latency.as_secs_f64(), now));
        node.has_news = true;
    }
}
