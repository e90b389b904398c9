//! Which node a request goes to: its key's walk, narrowed to the nodes that are up, and then the policy's choice.

use std::time::Duration;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::{AccessPoints, Placement};
use sojourn_stats::NodeId;

use crate::health::Health;
use crate::policy::{self, Nodes, Policy, View};
use crate::popularity::Reach;
use crate::{Attempt, Completion, Locator, Replicas};

/// A node is taken for frozen after this long without a word, or ten usual replies' time if that is longer.
const MIN_STALL: Duration = Duration::from_secs(1);
const STALL_IN_REPLIES: f64 = 10.0;
const LATENCY_WEIGHT: f64 = 0.01;

pub(crate) struct Selector {
    pub locator: Locator,
    /// Never shortened: a node that has left the map still has requests to finish.
    pub health: Vec<Health>,
    pub policy: Box<dyn Policy>,
    pub access_points: u32,
    pub rng: Xoshiro256PlusPlus,
    pub stall: Duration,
    longest_stall: Duration,
    usual_latency_seconds: f64,
}

impl Selector {
    pub fn new(spec: &AccessPoints, locator: Locator, seed: u64, now: Duration) -> Self {
        // That leaves time for another replica to answer.
        let longest_stall = spec.timeout.0 / 3;
        let mut selector = Self {
            locator: locator.clone(),
            health: Vec::new(),
            policy: policy::for_spec(spec),
            access_points: spec.replicas,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            stall: MIN_STALL.min(longest_stall),
            longest_stall,
            usual_latency_seconds: 0.0,
        };
        selector.set_map(locator, now);
        selector
    }

    pub fn set_map(&mut self, locator: Locator, now: Duration) {
        self.health.iter_mut().skip(self.locator.nodes()).for_each(Health::forgive);
        self.health.resize(locator.nodes().max(self.health.len()), Health::default());
        self.policy.resize(locator.nodes(), now);
        self.locator = locator;
    }

    pub fn is_up(&self, node: NodeId, now: Duration) -> bool {
        self.health[node.index()].is_up(self.stall, now)
    }

    /// The untried replicas that are up. Failing that, the next node up on the key's walk, which can fetch the
    /// object from the origin. Failing that, replicas that seem down: trying one beats a certain failure.
    pub fn candidates(&self, attempt: &Attempt, reach: Reach, now: Duration) -> Replicas {
        if self.locator.placement() == Placement::RoundRobin {
            let nodes = self.locator.nodes() as u64;
            let in_turn = || (0..nodes).map(|offset| NodeId(((reach.first_step + offset) % nodes) as u32));
            return self.first_usable(in_turn, 1, attempt, now);
        }
        let walk = || self.locator.walk_from(attempt.key_hash, reach.first_step);
        self.first_usable(walk, self.locator.replication() + reach.extra_nodes, attempt, now)
    }

    fn first_usable<I: Iterator<Item = NodeId>>(
        &self,
        walk: impl Fn() -> I,
        width: usize,
        attempt: &Attempt,
        now: Duration,
    ) -> Replicas {
        let untried = |node: &NodeId| !attempt.tried.contains(node);
        let usable = |node: &NodeId| untried(node) && self.is_up(*node, now);
        let mut nodes = Replicas::new();
        for node in walk().take(width).filter(usable) {
            nodes.push(node);
        }
        if nodes.is_empty() {
            nodes.extend(walk().take(width + 16).find(usable));
        }
        if nodes.is_empty() {
            nodes.extend(walk().take(width).filter(untried));
        }
        nodes
    }

    /// `None` if rate control allows none of the candidates now.
    pub fn choose(&mut self, candidates: &[NodeId], key_hash: u64, now: Duration) -> Option<NodeId> {
        let nodes = Nodes { health: &self.health, access_points: self.access_points };
        candidates.first()?;
        self.policy.choose(candidates, View { key_hash, nodes, now, rng: &mut self.rng })
    }

    pub fn limit(
        &mut self,
        attempt: &Attempt,
        chosen: NodeId,
        declined: &[NodeId],
        now: Duration,
    ) -> Option<Duration> {
        let mut unasked = self.candidates(attempt, Reach::default(), now);
        let declined: Replicas = declined.iter().copied().filter(|node| unasked.contains(node)).collect();
        unasked.retain(|node| *node != chosen && !declined.contains(node));
        let nodes = Nodes { health: &self.health, access_points: self.access_points };
        self.policy.limit(
            &unasked,
            &declined,
            View { key_hash: attempt.key_hash, nodes, now, rng: &mut self.rng },
        )
    }

    pub fn send(&mut self, candidates: &[NodeId], key_hash: u64, now: Duration) -> Option<NodeId> {
        self.choose(candidates, key_hash, now).inspect(|node| self.health[node.index()].sent(now))
    }

    pub fn complete(&mut self, node: NodeId, completion: &Completion, now: Duration) {
        let health = &mut self.health[node.index()];
        health.in_flight -= 1;
        match completion {
            Completion::Answered(answer) | Completion::Declined(answer) => {
                health.answered(now);
                if node.index() < self.locator.nodes() {
                    self.policy.answered(node, answer, health.in_flight, now);
                }
                self.usual_latency_seconds +=
                    LATENCY_WEIGHT * (answer.latency.as_secs_f64() - self.usual_latency_seconds);
                let micros = (STALL_IN_REPLIES * self.usual_latency_seconds * 1e6) as u64;
                self.stall = Duration::from_micros(micros).max(MIN_STALL).min(self.longest_stall);
            }
            Completion::Heard(feedback) => {
                health.answered(now);
                if let Some(feedback) = feedback.filter(|_| node.index() < self.locator.nodes()) {
                    self.policy.overheard(node, &feedback, now);
                }
            }
            Completion::Failed => health.failed(now),
            Completion::Cancelled => {}
        }
    }
}
