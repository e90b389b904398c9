//! One access point's routing: placement, health, selection, rate control and retries together.

use std::time::Duration;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::AccessPoints;
use sojourn_stats::{Feedback, NodeId};

use crate::backlog::Backlog;
use crate::health::Health;
use crate::policy::{self, Answer, Policy, View};
use crate::retry::RetryBudget;
use crate::{Locator, Replicas};

const MAX_TRIES: usize = 3;
/// How often held requests are looked at: a twentieth of rate control's interval.
const RELEASE_PERIOD: Duration = Duration::from_millis(1);

/// A request's wish to be sent to some node.
#[derive(Clone, Debug)]
pub struct Attempt {
    pub key_hash: u64,
    pub deadline: Duration,
    /// The nodes on which it has failed.
    pub tried: Replicas,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Routed {
    /// It counts as in flight until [`Router::complete`] is called.
    Send(NodeId),
    Refused(Refusal),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("the replicas are saturated and the access point's backlog is full")]
    BacklogFull,
    #[error("the request's time ran out")]
    Expired,
    #[error("no replica answered")]
    NoReplica,
}

impl Refusal {
    /// The HTTP status that the client gets.
    pub fn status(self) -> u16 {
        match self {
            Self::BacklogFull | Self::NoReplica => 503,
            Self::Expired => 504,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Completion {
    /// `latency` runs from the send.
    Answered {
        latency: Duration,
        feedback: Feedback,
    },
    Failed,
    /// The client left, which says nothing about the node.
    Cancelled,
}

/// `T` is the caller's handle on a request, given back with the decision.
pub struct Router<T> {
    nodes: Nodes,
    backlog: Backlog<(Attempt, T)>,
    retries: RetryBudget,
    next_release: Duration,
}

struct Nodes {
    locator: Locator,
    /// Never shortened: a node that has left the map still has requests to finish.
    in_flight: Vec<u32>,
    health: Vec<Health>,
    policy: Box<dyn Policy>,
    access_points: u32,
    rng: Xoshiro256PlusPlus,
}

impl<T> Router<T> {
    pub fn new(spec: &AccessPoints, locator: Locator, seed: u64, now: Duration) -> Self {
        let nodes = Nodes {
            locator,
            in_flight: Vec::new(),
            health: Vec::new(),
            policy: policy::for_selection(spec.selection),
            access_points: spec.replicas,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
        };
        let backlog = Backlog::new(spec.backlog as usize);
        let mut router = Self { nodes, backlog, retries: RetryBudget::default(), next_release: now };
        router.nodes.fit_to_map(now);
        router
    }

    pub fn set_map(&mut self, locator: Locator, now: Duration) {
        self.nodes.locator = locator;
        self.nodes.fit_to_map(now);
    }

    /// How many access points share the nodes, which C3 compensates for.
    pub fn set_access_points(&mut self, access_points: u32) {
        self.nodes.access_points = access_points.max(1);
    }

    /// Decides at once, or holds the request and returns `None`; then it comes out of [`Self::release`].
    pub fn submit(&mut self, attempt: Attempt, handle: T, now: Duration) -> Option<(Routed, T)> {
        let refused = |refusal, handle| Some((Routed::Refused(refusal), handle));
        if now >= attempt.deadline {
            return refused(Refusal::Expired, handle);
        }
        let candidates = self.nodes.candidates(&attempt, now);
        if attempt.tried.is_empty() {
            self.retries.earn();
        } else if candidates.is_empty() || attempt.tried.len() >= MAX_TRIES || !self.retries.try_spend() {
            return refused(Refusal::NoReplica, handle);
        }
        if !self.backlog.is_waiting_for(&candidates)
            && let Some(node) = self.nodes.send(&candidates, now)
        {
            return Some((Routed::Send(node), handle));
        }
        if self.backlog.len() == 0 {
            self.next_release = now + RELEASE_PERIOD;
        }
        let (_, handle) = self.backlog.push(&candidates, (attempt, handle)).err()?;
        refused(Refusal::BacklogFull, handle)
    }

    pub fn complete(&mut self, node: NodeId, completion: Completion, now: Duration) {
        let Nodes { in_flight, health, policy, .. } = &mut self.nodes;
        let in_flight = &mut in_flight[node.index()];
        *in_flight -= 1;
        let Some(health) = health.get_mut(node.index()) else { return };
        match completion {
            Completion::Answered { latency, feedback } => {
                health.answered(now);
                policy.answered(node, &Answer { latency, feedback, in_flight: *in_flight, now });
            }
            Completion::Failed => health.failed(now),
            Completion::Cancelled => {}
        }
    }

    /// When to call [`Self::release`], if anything is held.
    pub fn next_release(&self) -> Option<Duration> {
        (self.backlog.len() > 0).then_some(self.next_release)
    }

    /// The held requests that may go now, or whose time has run out.
    pub fn release(&mut self, now: Duration) -> Vec<(Routed, T)> {
        self.next_release = now + RELEASE_PERIOD;
        let mut released = Vec::new();
        self.backlog.drain(|(attempt, handle)| {
            let candidates = self.nodes.candidates(&attempt, now);
            let routed = if now >= attempt.deadline {
                Routed::Refused(Refusal::Expired)
            } else if candidates.is_empty() {
                Routed::Refused(Refusal::NoReplica)
            } else if let Some(node) = self.nodes.send(&candidates, now) {
                Routed::Send(node)
            } else {
                return Err((attempt, handle));
            };
            released.push((routed, handle));
            Ok(())
        });
        released
    }

    pub fn held(&self) -> usize {
        self.backlog.len()
    }

    pub fn in_flight(&self) -> u32 {
        self.nodes.in_flight.iter().sum()
    }

    /// Whether a node that has left the map still has requests from here.
    pub fn is_draining(&self) -> bool {
        self.nodes.in_flight[self.nodes.locator.nodes()..].iter().any(|count| *count > 0)
    }
}

impl Nodes {
    fn fit_to_map(&mut self, now: Duration) {
        let nodes = self.locator.nodes();
        self.in_flight.resize(nodes.max(self.in_flight.len()), 0);
        self.health.resize(nodes, Health::default());
        self.policy.resize(nodes, now);
    }

    /// The untried replicas that are up. Failing that, the next node up on the key's walk, which can fetch the
    /// object from the origin. Failing that, ejected replicas: trying one beats a certain failure.
    fn candidates(&self, attempt: &Attempt, now: Duration) -> Replicas {
        let untried = |node: &NodeId| !attempt.tried.contains(node);
        let usable = |node: &NodeId| untried(node) && self.health[node.index()].is_up(now);
        let mut replicas = self.locator.replicas(attempt.key_hash);
        if replicas.iter().any(usable) {
            replicas.retain(|node| usable(node));
        } else if let Some(stand_in) =
            self.locator.walk(attempt.key_hash).take(2 * replicas.len() + 2).find(usable)
        {
            replicas = Replicas::from_slice(&[stand_in]);
        } else {
            replicas.retain(|node| untried(node));
        }
        replicas
    }

    fn send(&mut self, candidates: &[NodeId], now: Duration) -> Option<NodeId> {
        let view =
            View { in_flight: &self.in_flight, access_points: self.access_points, now, rng: &mut self.rng };
        let node = self.policy.choose(candidates, view)?;
        self.in_flight[node.index()] += 1;
        Some(node)
    }
}
