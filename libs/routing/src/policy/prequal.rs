//! Prequal's hot-and-cold rule (Wydrowski, Kleinberg, Rumble and Archer): among replicas that are not hot with
//! requests, the quickest; if all are hot, the least so. Its signals come on replies here, not from probes.

use std::collections::VecDeque;
use std::time::Duration;

use sojourn_stats::NodeId;

use super::{Policy, View, lowest, median};
use crate::Answer;

/// A node with more reads than this share of the recent reports is hot.
const HOT_QUANTILE: f64 = 0.84;
const RECENT_REPORTS: usize = 64;
/// An older report is forgotten, so that its node is tried again.
const REPORT_LIFETIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Prequal {
    nodes: Vec<Report>,
    recent_reads: VecDeque<u32>,
}

#[derive(Clone, Copy, Default)]
struct Report {
    /// With those sent since.
    reads: u32,
    /// What a read would take with that many ahead of it, in seconds.
    latency: f64,
    expires: Duration,
}

impl Policy for Prequal {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        for node in candidates {
            let report = &mut self.nodes[node.index()];
            if view.now >= report.expires {
                *report = Report { reads: view.nodes.in_flight(*node) as u32, latency: 0.0, ..*report };
            }
        }
        let reports = || candidates.iter().map(|node| self.nodes[node.index()]);
        let is_hot = |report: &Report| {
            let below = self.recent_reads.iter().filter(|reads| **reads < report.reads).count();
            report.reads > 0 && below as f64 >= HOT_QUANTILE * self.recent_reads.len() as f64
        };
        let index = if reports().all(|report| is_hot(&report)) {
            lowest(reports().map(|report| f64::from(report.reads)), view.rng)
        } else {
            lowest(
                reports().map(|report| if is_hot(&report) { f64::INFINITY } else { report.latency }),
                view.rng,
            )
        };
        let chosen = candidates[index?];
        let report = &mut self.nodes[chosen.index()];
        report.reads = report.reads.saturating_add(1);
        Some(chosen)
    }

    fn resize(&mut self, nodes: usize, now: Duration) {
        let typical = Report {
            reads: median(self.nodes.iter().map(|report| report.reads.into())) as u32,
            latency: median(self.nodes.iter().map(|report| report.latency)),
            expires: now + REPORT_LIFETIME,
        };
        self.nodes.resize(nodes, typical);
    }

    fn answered(&mut self, node: NodeId, Answer { feedback, .. }: &Answer, _: u32, now: Duration) {
        let latency = feedback.pace.as_secs_f64() * (1.0 + feedback.queue / f64::from(feedback.slots.max(1)));
        self.nodes[node.index()] = Report { reads: feedback.reads, latency, expires: now + REPORT_LIFETIME };
        self.recent_reads.truncate(RECENT_REPORTS - 1);
        self.recent_reads.push_front(feedback.reads);
    }
}
