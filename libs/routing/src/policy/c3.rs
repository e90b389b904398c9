//! C3 (Suresh, Canini, Schmid and Feldmann): the best-ranked replica whose sending rate has room.

use std::time::Duration;

use smallvec::SmallVec;
use sojourn_crds::{self as crds, MAX_REPLICATION};
use sojourn_stats::{Feedback, NodeId};

use super::{Policy, View, lowest, median, trust};
use crate::Answer;
use crate::rate::RateControl;

const TYPICAL_SERVICE_WEIGHT: f64 = 0.01;
/// A node that has read no disk reports no service time, yet its requests in flight must count.
const MIN_SERVICE_SECONDS: f64 = 1e-5;

pub(super) struct C3 {
    spec: crds::C3,
    nodes: Vec<(Estimate, RateControl)>,
    /// Over all nodes, in seconds: what an old report fades to.
    typical_service: Option<f64>,
}

/// Moving averages of one node's replies. Times are in seconds.
#[derive(Clone, Copy, Debug, Default)]
struct Estimate {
    response: f64,
    service: f64,
    queue: f64,
    updated: Duration,
}

impl Estimate {
    /// Ψ = R̄ − 1/μ̄ + q̂ᵇ/μ̄ with q̂ = 1 + os·w + q̄ (section 3.1), in seconds; lower is better. `compensated` is os·w:
    /// this access point's requests in flight, times the number of access points.
    fn score(&self, exponent: u32, compensated: f64) -> f64 {
        let queue = 1.0 + compensated + self.queue;
        self.response
            + ((0..exponent).map(|_| queue).product::<f64>() - 1.0) * self.service.max(MIN_SERVICE_SECONDS)
    }

    /// Old feedback fades, so that one bad sample cannot starve a node.
    fn aged(&self, spec: &crds::C3, now: Duration, typical_service: f64) -> Self {
        let ages = !spec.half_life.0.is_zero();
        let trust = if ages {
            trust(now.saturating_sub(self.updated).as_secs_f64(), spec.half_life.seconds())
        } else {
            1.0
        };
        Self {
            response: self.response * trust,
            service: typical_service + (self.service - typical_service) * trust,
            queue: self.queue * trust,
            updated: now,
        }
    }
}

impl C3 {
    pub fn new(spec: crds::C3) -> Self {
        Self { spec, nodes: Vec::new(), typical_service: None }
    }

    /// With no statistics a new node would rank best and be flooded, so it starts at its peers' median.
    fn median_estimate(&self, now: Duration) -> Estimate {
        let typical = self.typical_service.unwrap_or_default();
        let median = |field: fn(Estimate) -> f64| {
            median(self.nodes.iter().map(|(node, _)| field(node.aged(&self.spec, now, typical))))
        };
        Estimate {
            response: median(|node| node.response),
            service: median(|node| node.service),
            queue: median(|node| node.queue),
            updated: now,
        }
    }
}

impl Policy for C3 {
    fn choose(&mut self, candidates: &[NodeId], view: View<'_>) -> Option<NodeId> {
        let typical = self.typical_service.unwrap_or_default();
        let compensation = self.spec.compensation.unwrap_or(view.nodes.access_points.into());
        let score = |node: &NodeId| {
            let estimate = self.nodes[node.index()].0.aged(&self.spec, view.now, typical);
            (*node, estimate.score(self.spec.exponent, view.nodes.in_flight(*node) * compensation))
        };
        let mut scored: SmallVec<[_; MAX_REPLICATION as usize]> = candidates.iter().map(score).collect();
        loop {
            let (node, _) = scored.swap_remove(lowest(scored.iter().map(|(_, score)| *score), view.rng)?);
            if self.nodes[node.index()].1.try_send(&self.spec, view.now) {
                return Some(node);
            }
        }
    }

    fn resize(&mut self, nodes: usize, now: Duration) {
        self.nodes.resize(nodes, (self.median_estimate(now), RateControl::default()));
    }

    fn answered(&mut self, node: NodeId, answer: &Answer, _: u32, now: Duration) {
        let (estimate, rate) = &mut self.nodes[node.index()];
        rate.answered(&self.spec, &answer.feedback, now);
        let service = answer.feedback.service.as_secs_f64();
        let typical = self.typical_service.get_or_insert(service);
        *typical += TYPICAL_SERVICE_WEIGHT * (service - *typical);
        *estimate = estimate.aged(&self.spec, now, *typical);
        estimate.response += self.spec.time_weight * (answer.latency.as_secs_f64() - estimate.response);
        estimate.service += self.spec.time_weight * (service - estimate.service);
        estimate.queue += self.spec.queue_weight * (answer.feedback.queue - estimate.queue);
    }

    fn overheard(&mut self, node: NodeId, feedback: &Feedback, now: Duration) {
        let estimate = &mut self.nodes[node.index()].0;
        *estimate = estimate.aged(&self.spec, now, self.typical_service.unwrap_or_default());
        estimate.queue += self.spec.queue_weight * (feedback.queue - estimate.queue);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn the_score_worsens_with_service_time_queue_and_requests_in_flight(
            response in 0.0..1.0, service in 1e-4..1.0, queue in 0.1..100.0, in_flight in 0.0..100.0, more in 0.01..10.0,
        ) {
            let node = Estimate { response, service, queue, updated: Duration::ZERO };
            let score = node.score(3, in_flight);
            let worse = [
                Estimate { service: service + more, ..node }.score(3, in_flight),
                Estimate { queue: queue + more, ..node }.score(3, in_flight),
                Estimate { response: response + more, ..node }.score(3, in_flight),
                node.score(3, in_flight + more),
            ];
            prop_assert!(worse.iter().all(|worse| *worse > score));
        }
    }
}
