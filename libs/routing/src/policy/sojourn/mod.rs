//! Our own policy: the replica at which this request is expected to cost least.
//!
//! A queue matters only to a read that misses the cache, so each replica's wait is weighed by the chance of a miss
//! there. That also keeps a key on one replica, and so in one cache instead of three. The wait counts this access
//! point's own reads exactly, and lets what a report said of others' reads fade as fast as the node works them off.

mod memory;

use std::time::Duration;

use sojourn_stats::{NodeId, Tier};

use self::memory::Memory;
use super::{Policy, View, lowest, median, trust};
use crate::Answer;

const SLOW_WEIGHT: f64 = 0.02;
/// A node's speed is believed for longer than its queue.
const PACE_HALF_LIFE_SECONDS: f64 = 0.3;
const MIN_PACE_SECONDS: f64 = 1e-5;
/// No hit is certain, so a key that is hot enough to swamp its node does move on.
const MIN_MISS_CHANCE: f64 = 0.002;

pub(super) struct Sojourn {
    nodes: Vec<Report>,
    /// Over all nodes: what an old report fades to.
    usual: Option<Report>,
    memory: Memory,
}

#[derive(Clone, Copy, Debug)]
struct Report {
    /// The reads on its disks that came from other access points.
    others: f64,
    /// Seconds a read.
    pace: f64,
    slots: f64,
    at: Duration,
}

const UNKNOWN: Report = Report { others: 0.0, pace: MIN_PACE_SECONDS, slots: 1.0, at: Duration::ZERO };

impl Report {
    /// The seconds that a disk read sent now is expected to take.
    fn sojourn(&self, usual: &Self, own: f64, silence: f64, now: Duration) -> f64 {
        let age = now.saturating_sub(self.at).as_secs_f64();
        let pace = usual.pace + (self.pace - usual.pace) * trust(age, PACE_HALF_LIFE_SECONDS);
        let assumed = 0.8 * usual.others;
        let others =
            assumed + (self.others - assumed) * trust(age, 3.0 * pace * (self.others + 2.0) / self.slots);
        let reads = own + others;
        let waiting = (reads + 1.0 - self.slots).max(reads * 0.25);
        // A reply that is overdue is news too.
        (pace * (1.0 + waiting / self.slots)).max(silence)
    }
}

impl Sojourn {
    pub fn new() -> Self {
        Self { nodes: Vec::new(), usual: None, memory: Memory::new() }
    }
}

impl Policy for Sojourn {
    fn choose(
        &mut self,
        candidates: &[NodeId],
        View { key_hash, nodes, now, rng }: View<'_>,
    ) -> Option<NodeId> {
        let usual = self.usual.unwrap_or(UNKNOWN);
        let costs = candidates.iter().map(|node| {
            let silence = nodes.health[node.index()].silence(now).as_secs_f64();
            let seconds = self.nodes[node.index()].sojourn(&usual, nodes.in_flight(*node), silence, now);
            let miss = (1.0 - self.memory.chance(key_hash, *node, now)).max(MIN_MISS_CHANCE);
            // Squared, because it is the tail that an SLA judges.
            miss * seconds * seconds
        });
        lowest(costs, rng).map(|index| candidates[index])
    }

    fn resize(&mut self, nodes: usize, now: Duration) {
        let median = |field: fn(&Report) -> f64| median(self.nodes.iter().map(field));
        let typical = Report { others: median(|node| node.others), at: now, ..self.usual.unwrap_or(UNKNOWN) };
        self.nodes.resize(nodes, typical);
    }

    fn answered(&mut self, node: NodeId, answer: &Answer, in_flight: u32, now: Duration) {
        let Answer { key_hash, latency, tier, feedback } = *answer;
        self.memory.learn(key_hash, node, tier == Some(Tier::Memory), now.saturating_sub(latency), now);
        let known = (!feedback.pace.is_zero()).then(|| feedback.pace.as_secs_f64().max(MIN_PACE_SECONDS));
        let report = Report {
            others: feedback.reads.saturating_sub(in_flight).into(),
            pace: known.unwrap_or(self.usual.unwrap_or(UNKNOWN).pace),
            slots: feedback.slots.max(1).into(),
            at: now,
        };
        self.nodes[node.index()] = report;
        if known.is_some() {
            let usual = self.usual.get_or_insert(report);
            usual.others += SLOW_WEIGHT * (report.others - usual.others);
            usual.pace += SLOW_WEIGHT * (report.pace - usual.pace);
            usual.slots = report.slots;
        }
    }
}
