//! One access point's routing: when a request goes, and how often. [`Selector`] says where.

use std::time::Duration;

use rand::RngExt;
use sojourn_crds::{AccessPoints, Placement};
use sojourn_stats::NodeId;

use crate::admission::{Admission, Gate};
use crate::backlog::Backlog;
use crate::budget::Budget;
use crate::hedge::Hedging;
use crate::popularity::{Reach, Window};
use crate::selector::Selector;
use crate::{Attempt, Completion, Locator, Quorum, Refusal, Replicas, Routed};

const MAX_TRIES: usize = 3;
const RETRIES_A_REQUEST: f64 = 0.2;
/// Enough for all that is in flight to a node when it dies.
const RETRY_RESERVE: f64 = 4096.0;
/// Held requests are looked at this many times in rate control's interval, but no more often than the shortest period.
const RELEASES_AN_INTERVAL: u32 = 20;
const SHORTEST_RELEASE_PERIOD: Duration = Duration::from_millis(1);

/// `T` is the caller's handle on a request, given back with the decision.
pub struct Router<T> {
    selector: Selector,
    backlog: Backlog<(Attempt, Reach, T)>,
    next_release: Duration,
    release_period: Duration,
    gate: Gate,
    retries: Budget,
    hedging: Option<Hedging>,
    popularity: Option<Window>,
    probe_share: f64,
    /// Round robin's place.
    turn: u64,
}

impl<T> Router<T> {
    pub fn new(spec: &AccessPoints, locator: Locator, seed: u64, now: Duration) -> Self {
        Self {
            selector: Selector::new(spec, locator, seed, now),
            backlog: Backlog::new(spec.backlog as usize),
            next_release: now,
            release_period: (spec.c3.interval.0 / RELEASES_AN_INTERVAL).max(SHORTEST_RELEASE_PERIOD),
            gate: Gate::default(),
            retries: Budget::new(RETRIES_A_REQUEST, RETRY_RESERVE),
            hedging: spec.hedge.map(Hedging::new),
            popularity: spec.popularity.map(Window::new),
            probe_share: spec.probes,
            turn: seed >> 32,
        }
    }

    pub fn set_map(&mut self, locator: Locator, now: Duration) {
        self.selector.set_map(locator, now);
    }

    /// How many access points share the nodes, which C3 compensates for.
    pub fn set_access_points(&mut self, access_points: u32) {
        self.selector.access_points = access_points.max(1);
    }

    /// `None` lets every request in.
    pub fn set_admission(&mut self, admission: Option<Admission>) {
        self.gate.admission = admission;
    }

    /// Whether admission control lets one more request in. [`Self::submit`] asks this for reads.
    pub fn admits(&mut self, now: Duration) -> bool {
        self.gate.admits(self.selector.access_points, now)
    }

    /// The nodes to send a write to, each of which then counts it as in flight. Those that seem frozen are left
    /// to repair if the others are enough, since what waits for them holds memory.
    pub fn send_to_all(&mut self, quorum: &Quorum, now: Duration) -> Replicas {
        let Selector { health, stall, .. } = &mut self.selector;
        let all = quorum.nodes();
        health.resize(health.len().max(all.last().map_or(0, |node| node.index() + 1)), Default::default());
        let awake: Replicas =
            all.iter().copied().filter(|node| health[node.index()].silence(now) < *stall).collect();
        let nodes = if quorum.is_met_by(&awake) { awake } else { all };
        nodes.iter().for_each(|node| health[node.index()].sent(now));
        nodes
    }

    /// Counts a new request for the key.
    fn reach(&mut self, key_hash: u64, now: Duration) -> Reach {
        if self.selector.locator.placement() == Placement::RoundRobin {
            self.turn += 1;
            return Reach { first_step: self.turn, extra_nodes: 0 };
        }
        self.popularity
            .as_mut()
            .map_or_else(Reach::default, |window| window.reach(key_hash, &self.selector.locator, now))
    }

    /// Where a request that has been sent before goes next.
    fn reach_again(&self) -> Reach {
        let rotates = self.selector.locator.placement() == Placement::RoundRobin;
        Reach { first_step: if rotates { self.turn } else { 0 }, extra_nodes: 0 }
    }

    /// Takes a new request, or one whose every try has failed. Decides at once, or holds the request and
    /// returns `None`; then it comes out of [`Self::release`].
    pub fn submit(&mut self, attempt: Attempt, handle: T, now: Duration) -> Option<(Routed, T)> {
        let refused = |refusal, handle| Some((Routed::Refused(refusal), handle));
        if now >= attempt.deadline {
            return refused(Refusal::Expired, handle);
        }
        let is_new = attempt.tried.is_empty();
        if is_new && !self.admits(now) {
            return refused(Refusal::Shed, handle);
        }
        let reach = if is_new { self.reach(attempt.key_hash, now) } else { self.reach_again() };
        let candidates = self.selector.candidates(&attempt, reach, now);
        if is_new {
            self.retries.earn();
            self.hedging.iter_mut().for_each(|hedging| hedging.budget.earn());
        } else if candidates.is_empty() || attempt.tried.len() >= MAX_TRIES || !self.retries.try_spend() {
            return refused(Refusal::NoReplica, handle);
        }
        if !self.backlog.is_waiting_for(&candidates)
            && let Some(node) = self.selector.send(&candidates, attempt.key_hash, now)
        {
            return Some((Routed::Send(node), handle));
        }
        if self.backlog.len() == 0 {
            self.next_release = now + self.release_period;
        }
        let (.., handle) = self.backlog.push(&candidates, (attempt, reach, handle)).err()?;
        refused(Refusal::BacklogFull, handle)
    }

    /// For a request's first try, about to go to `chosen`: the time beyond which that node should decline to read its
    /// disk. No node is asked twice, so the asking ends.
    pub fn limit(
        &mut self,
        attempt: &Attempt,
        chosen: NodeId,
        declined: &[NodeId],
        now: Duration,
    ) -> Option<Duration> {
        // A popular key's nodes are not its replicas, among which the request would go on.
        let offers = self.selector.policy.makes_offers()
            && self.popularity.is_none()
            && self.selector.locator.placement() != Placement::RoundRobin;
        (offers && attempt.tried.is_empty() && !declined.contains(&chosen))
            .then(|| self.selector.limit(attempt, chosen, declined, now))?
    }

    /// The next node for a request that was declined. That counts as no try.
    pub fn after_decline(&mut self, attempt: &Attempt, now: Duration) -> Routed {
        let candidates = self.selector.candidates(attempt, Reach::default(), now);
        self.selector
            .send(&candidates, attempt.key_hash, now)
            .map_or(Routed::Refused(Refusal::NoReplica), Routed::Send)
    }

    /// For a request that was just sent to `chosen`: the other replicas, if it is one of those that probe them all.
    /// Each counts as in flight.
    pub fn probes(&mut self, key_hash: u64, chosen: NodeId, now: Duration) -> Replicas {
        if self.probe_share == 0.0 || !self.selector.rng.random_bool(self.probe_share) {
            return Replicas::new();
        }
        let mut others = self.selector.locator.replicas(key_hash);
        others.retain(|node| *node != chosen && self.selector.is_up(*node, now));
        others.iter().for_each(|node| self.selector.health[node.index()].sent(now));
        others
    }

    /// How much longer to leave a request that was sent `waited` ago, before asking for a [`Self::second_try`].
    pub fn patience(&self, waited: Duration) -> Duration {
        let until_hedge = self.hedging.as_ref().filter(|_| waited.is_zero()).map(Hedging::delay);
        let until_stall = self.selector.stall.saturating_sub(waited).max(self.selector.stall / 4);
        until_hedge.map_or(until_stall, |delay| delay.min(until_stall)).max(Duration::from_micros(1))
    }

    /// Another node for a request that is still unanswered, if its node seems frozen or a hedge is allowed.
    /// The earlier try goes on.
    pub fn second_try(&mut self, attempt: &Attempt, now: Duration) -> Option<NodeId> {
        let last = *attempt.tried.last().filter(|_| attempt.tried.len() < MAX_TRIES)?;
        let may_hedge = self.hedging.is_some() && attempt.tried.len() == 1;
        let frozen = self.selector.health[last.index()].silence(now) >= self.selector.stall;
        if !frozen && !may_hedge {
            return None;
        }
        let mut candidates = self.selector.candidates(attempt, self.reach_again(), now);
        let locator = &self.selector.locator;
        // A hedge is no reason to page the object in on a node that does not hold it.
        let may_walk_on = frozen || locator.placement() == Placement::RoundRobin;
        let replicas = locator.replicas(attempt.key_hash);
        candidates.retain(|node| self.selector.is_up(*node, now) && (may_walk_on || replicas.contains(node)));
        let allowed = !candidates.is_empty() && (frozen || self.hedging.as_mut()?.budget.try_spend());
        allowed.then(|| self.selector.send(&candidates, attempt.key_hash, now))?
    }

    pub fn complete(&mut self, node: NodeId, completion: Completion, now: Duration) {
        self.selector.complete(node, &completion, now);
        if let (Some(hedging), Completion::Answered(answer)) = (&mut self.hedging, completion) {
            hedging.answered(answer.latency);
        }
    }

    /// The node for a client that will go there by itself. The request counts towards the key's popularity, but no
    /// reply comes this way, so it is not in flight and rate control cannot hold it.
    pub fn refer(&mut self, key_hash: u64, now: Duration) -> Option<NodeId> {
        let reach = self.reach(key_hash, now);
        let candidates = self.selector.candidates(
            &Attempt { key_hash, deadline: now, tried: Replicas::new() },
            reach,
            now,
        );
        self.selector.choose(&candidates, key_hash, now).or(candidates.first().copied())
    }

    /// Tells the `oracle` selection what a read would truly take at each of the key's replicas, in seconds.
    pub fn reveal(&mut self, key_hash: u64, seconds_at: impl Fn(NodeId) -> f64) {
        let Selector { locator, policy, .. } = &mut self.selector;
        let reveal = |node| policy.reveal(node, seconds_at(node));
        match self.popularity {
            // A popular key may have moved to any node.
            Some(_) => (0..locator.nodes() as u32).map(NodeId).for_each(reveal),
            None => locator.walk(key_hash).take(locator.replication()).for_each(reveal),
        }
    }

    /// When to call [`Self::release`], if anything is held.
    pub fn next_release(&self) -> Option<Duration> {
        (self.backlog.len() > 0).then_some(self.next_release)
    }

    /// The held requests that may go now, or whose time has run out.
    pub fn release(&mut self, now: Duration) -> Vec<(Routed, T)> {
        self.next_release = now + self.release_period;
        let mut released = Vec::new();
        self.backlog.drain(|(attempt, reach, handle)| {
            let candidates = self.selector.candidates(&attempt, reach, now);
            let routed = if now >= attempt.deadline {
                Routed::Refused(Refusal::Expired)
            } else if candidates.is_empty() {
                Routed::Refused(Refusal::NoReplica)
            } else if let Some(node) = self.selector.send(&candidates, attempt.key_hash, now) {
                Routed::Send(node)
            } else {
                return Err((attempt, reach, handle));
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
        self.selector.health.iter().map(|node| node.in_flight).sum()
    }

    /// Whether a node that has left the map still has requests from here.
    pub fn is_draining(&self) -> bool {
        self.selector.health[self.selector.locator.nodes()..].iter().any(|node| node.in_flight > 0)
    }
}
