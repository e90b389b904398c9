//! Our own policy: the replica at which this request is expected to cost least, on terms that the node can check.
//!
//! A queue matters only to a read that misses the cache, so each replica's time is weighed by the chance of a miss
//! there. Old reports fade, but no report is as good as asking: a read carries the time within which it could be had
//! elsewhere, and a node that can neither serve it from memory nor keep to that declines at once.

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
/// A node that has not been heard from is taken for a little less busy than usual, so that it is tried again.
const OPTIMISM: f64 = 0.8;
/// What the primary's cost is multiplied by, where several access points must agree on the cache that holds a key.
const LEANING: f64 = 0.5;
/// An idle node of the usual speed should accept, although its pace is an average of few reads.
const IDLE_PACES: f64 = 1.3;
/// The busier the cluster, the less likely that asking on finds an idle node.
const PACES_FOR_EACH_USUAL_READ: f64 = 0.15;

pub(super) struct Sojourn {
    nodes: Vec<Report>,
    /// Over all nodes: what an old report fades to.
    usual: Option<Report>,
    /// The seconds that asking costs: a reply that took no disk.
    round_trip: f64,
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

impl Sojourn {
    pub fn new() -> Self {
        Self { nodes: Vec::new(), usual: None, round_trip: 0.0, memory: Memory::new() }
    }

    /// The seconds that a disk read sent to this node now is expected to take. This access point's own reads are
    /// counted exactly; what the node said of others' fades about as fast as it works them off.
    fn sojourn(&self, node: NodeId, view: &View<'_>) -> f64 {
        let (report, usual) = (&self.nodes[node.index()], self.usual.unwrap_or(UNKNOWN));
        let age = view.now.saturating_sub(report.at).as_secs_f64();
        let pace = usual.pace + (report.pace - usual.pace) * trust(age, PACE_HALF_LIFE_SECONDS);
        let (assumed, turnover) =
            (OPTIMISM * usual.others, 1.5 * pace * (report.others + 2.0) / report.slots);
        let reads = view.nodes.in_flight(node) + assumed + (report.others - assumed) * trust(age, turnover);
        // A busy slot is no wait yet, but makes one likelier.
        let waiting = (reads + 1.0 - report.slots).max(reads / 4.0);
        // A reply that is overdue is news too.
        (pace * (1.0 + waiting / report.slots))
            .max(view.nodes.health[node.index()].silence(view.now).as_secs_f64())
    }
}

impl Policy for Sojourn {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        let shares_caches = view.nodes.access_points > 1 && self.memory.has_seen_a_hit();
        let costs = candidates.iter().enumerate().map(|(rank, node)| {
            let miss = (1.0 - self.memory.chance(view.key_hash, *node, view.now)).max(MIN_MISS_CHANCE);
            let leaning = if rank == 0 && shares_caches { LEANING } else { 1.0 };
            // Squared, because it is the tail that an SLA judges.
            leaning * miss * self.sojourn(*node, &view).powi(2)
        });
        let costs: smallvec::SmallVec<[f64; 8]> = costs.collect();
        lowest(costs.into_iter(), view.rng).map(|index| candidates[index])
    }

    fn makes_offers(&self) -> bool {
        true
    }

    fn limit(&self, unasked: &[NodeId], declined: &[NodeId], view: View<'_>) -> Option<Duration> {
        let usual = self.usual?;
        let best_refusal = || declined.iter().map(|node| self.sojourn(*node, &view)).reduce(f64::min);
        // Any replica that is still to be asked may turn out to be idle, whatever it last said.
        let idle = usual.pace * (IDLE_PACES + PACES_FOR_EACH_USUAL_READ * usual.others / usual.slots);
        let limit = if unasked.is_empty() { best_refusal()? } else { idle };
        Duration::try_from_secs_f64(limit + 2.0 * self.round_trip).ok()
    }

    fn resize(&mut self, nodes: usize, now: Duration) {
        let others = median(self.nodes.iter().map(|node| node.others));
        self.nodes.resize(nodes, Report { others, at: now, ..self.usual.unwrap_or(UNKNOWN) });
    }

    fn answered(&mut self, node: NodeId, answer: &Answer, in_flight: u32, now: Duration) {
        let Answer { key_hash, latency, tier, feedback } = *answer;
        self.memory.learn(key_hash, node, tier, now.saturating_sub(latency), now);
        if matches!(tier, None | Some(Tier::Memory)) {
            self.round_trip += SLOW_WEIGHT * (latency.as_secs_f64() - self.round_trip);
        }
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
