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
    latencies: VecDeque<f64>,
    score: f64,
    has_news: bool,
}

impl DynamicSnitch {
    fn update(&mut self, now: Duration) {
        if now >= self.next_reset {
            self.nodes.fill(Node::default());
            self.next_reset = now + RESET_PERIOD;
        }
        for node in self.nodes.iter_mut().filter(|node| node.has_news) {
            (node.score, node.has_news) = (median(node.latencies.iter().copied()), false);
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

    fn answered(&mut self, node: NodeId, answer: &Answer, _: u32, _: Duration) {
        let node = &mut self.nodes[node.index()];
        node.latencies.truncate(SAMPLES - 1);
        node.latencies.push_front(answer.latency.as_secs_f64());
        node.has_news = true;
    }
}
