//! Requests on their way: from the clients through the access points to the nodes, and back.
//!
//! The network's delay is constant, so messages arrive in the order sent and need a queue, not a heap.

use std::collections::VecDeque;
use std::time::Duration;

use sojourn_control::AccessPointReport;
use sojourn_crds::{ExperimentSpec, StorageClusterSpec};
use sojourn_routing::{Attempt, Completion, InvalidMap, Locator, Map, Refusal, Replicas, Routed, Router};
use sojourn_stats::{AccessPointActivity, Ending, ReuseSampler, Served};

use crate::clients::{Clients, Serial};
use crate::keys::Keys;
use crate::nodes::{Nodes, Read, Reply};
use crate::seed_for;

struct AccessPoint {
    router: Router<Serial>,
    activity: AccessPointActivity,
    reuse: ReuseSampler,
}

#[derive(Clone, Copy)]
enum Event {
    Request,
    Read,
    DiskEnd,
    Reply,
    Release,
    Timeout,
}

pub(crate) struct Traffic<'a> {
    pub clients: Clients<'a>,
    pub nodes: Nodes,
    pub keys: Keys,
    access_points: Vec<AccessPoint>,
    map_version: u64,
    delay: Duration,
    /// From a request's scheduled time until its access point gives up, and until its client does.
    access_point_timeout: Duration,
    client_timeout: Duration,
    /// Each with its time of arrival. No longer than the requests in flight.
    reads: VecDeque<(Duration, Read)>,
    replies: VecDeque<(Duration, Reply)>,
    next_release: Option<Duration>,
}

impl<'a> Traffic<'a> {
    pub fn new(
        cluster: &StorageClusterSpec,
        experiment: &ExperimentSpec,
        clients: Clients<'a>,
        nodes: Nodes,
        keys: Keys,
        map: &Map,
    ) -> Result<Self, InvalidMap> {
        let locator = Locator::new(map)?;
        let access_point = |index| {
            let seed = seed_for(experiment.seed, "access-point", index);
            let router = Router::new(&cluster.access_points, locator.clone(), seed, Duration::ZERO);
            AccessPoint { router, activity: AccessPointActivity::default(), reuse: ReuseSampler::default() }
        };
        let delay = experiment.simulation.network_delay.0;
        Ok(Self {
            clients,
            nodes,
            keys,
            access_points: (0..cluster.access_points.replicas.into()).map(access_point).collect(),
            map_version: map.version,
            delay,
            access_point_timeout: delay + cluster.access_points.timeout.0,
            client_timeout: experiment.timeout.0,
            reads: VecDeque::new(),
            replies: VecDeque::new(),
            next_release: None,
        })
    }

    pub fn set_map(&mut self, map: &Map, now: Duration) -> Result<(), InvalidMap> {
        if map.version != self.map_version {
            let locator = Locator::new(map)?;
            self.access_points.iter_mut().for_each(|point| point.router.set_map(locator.clone(), now));
            self.map_version = map.version;
        }
        Ok(())
    }

    /// What the access points have done since they were last asked. Latencies are left to the clients' books.
    pub fn report(&mut self) -> Vec<AccessPointReport> {
        let report = |point: &mut AccessPoint| AccessPointReport {
            map_version: Some(self.map_version),
            draining: point.router.is_draining(),
            activity: std::mem::take(&mut point.activity),
        };
        self.access_points.iter_mut().map(report).collect()
    }

    /// Plays out everything that happens before `end`.
    pub fn run_until(&mut self, end: Duration) {
        while let Some((now, event)) = self.first_event_before(end) {
            match event {
                Event::Request => self.take_request(now),
                Event::Read => {
                    let reply =
                        self.reads.pop_front().and_then(|(_, read)| self.nodes.arrive(read, &self.keys, now));
                    self.replies.extend(reply.map(|reply| (now + self.delay, reply)));
                }
                Event::DiskEnd => {
                    self.replies
                        .extend(self.nodes.end_disk_read(&self.keys).map(|reply| (now + self.delay, reply)));
                }
                Event::Reply => self.take_reply(now),
                Event::Release => self.release(now),
                Event::Timeout => self.time_out(now),
            }
        }
    }

    fn first_event_before(&self, end: Duration) -> Option<(Duration, Event)> {
        let timeout = self.access_point_timeout.min(self.client_timeout).max(self.delay);
        let mut first = (end, None);
        let mut consider = |time: Option<Duration>, event| {
            if let Some(time) = time.filter(|time| *time < first.0) {
                first = (time, Some(event));
            }
        };
        consider(self.replies.front().map(|(time, _)| *time), Event::Reply);
        consider(self.nodes.next_disk_end(), Event::DiskEnd);
        consider(self.reads.front().map(|(time, _)| *time), Event::Read);
        consider(self.clients.oldest().map(|(_, flight)| flight.scheduled + timeout), Event::Timeout);
        consider(self.next_release, Event::Release);
        consider(self.clients.next_due().map(|due| due + self.delay), Event::Request);
        Some((first.0, first.1?))
    }

    /// Clients go round the access points.
    fn access_point(&mut self, serial: Serial) -> &mut AccessPoint {
        let index = serial % self.access_points.len() as u64;
        &mut self.access_points[index as usize]
    }

    fn take_request(&mut self, now: Duration) {
        if let Some(serial) = self.clients.send(|key| self.keys.hash(key)) {
            self.access_point(serial).activity.demand.record_arrival(now);
            self.route(serial, now);
        }
    }

    fn route(&mut self, serial: Serial, now: Duration) {
        let Some(flight) = self.clients.flight(serial) else { return };
        (flight.sent, flight.waiting_since) = (None, now);
        let attempt = Attempt {
            key_hash: flight.key_hash,
            deadline: flight.scheduled + self.access_point_timeout,
            tried: Replicas::from_slice(&flight.tried),
        };
        let router = &mut self.access_point(serial).router;
        match router.submit(attempt, serial, now) {
            Some((routed, _)) => self.dispatch(serial, routed, now),
            None => self.next_release = router.next_release().into_iter().chain(self.next_release).min(),
        }
    }

    fn dispatch(&mut self, serial: Serial, routed: Routed, now: Duration) {
        match (routed, self.clients.flight(serial)) {
            (Routed::Send(node), Some(flight)) => {
                flight.sent = Some((node, now));
                flight.backlog += now - flight.waiting_since;
                let is_retry = !flight.tried.is_empty();
                self.reads.push_back((
                    now + self.delay,
                    Read { serial, node, key: flight.key, key_hash: flight.key_hash },
                ));
                if is_retry {
                    self.access_point(serial).activity.retries += 1;
                }
            }
            (Routed::Send(node), None) => {
                self.access_point(serial).router.complete(node, Completion::Cancelled, now)
            }
            (Routed::Refused(refusal), _) => {
                self.clients.end(serial, now + self.delay, Ending::Status(refusal.status()), None);
            }
        }
    }

    fn take_reply(&mut self, now: Duration) {
        let Some((_, Reply { read, answer })) = self.replies.pop_front() else { return };
        let Some(flight) = self.clients.flight(read.serial) else { return };
        let Some((served, feedback)) = answer else {
            flight.tried.push(read.node);
            self.access_point(read.serial).router.complete(read.node, Completion::Failed, now);
            return self.route(read.serial, now);
        };
        let latency = flight.sent.map_or(Duration::ZERO, |(_, sent)| now - sent);
        let (served, size) = (Served { backlog: flight.backlog, ..served }, self.keys.space().size(read.key));
        let AccessPoint { router, activity, reuse } = self.access_point(read.serial);
        router.complete(read.node, Completion::Answered { latency, feedback }, now);
        reuse.record(read.key_hash, size, &mut activity.demand.reuse);
        self.clients.end(read.serial, now + self.delay, Ending::Ok, Some(served));
    }

    fn release(&mut self, now: Duration) {
        for index in 0..self.access_points.len() {
            let router = &mut self.access_points[index].router;
            if router.next_release().is_some_and(|due| due <= now) {
                router
                    .release(now)
                    .into_iter()
                    .for_each(|(routed, serial)| self.dispatch(serial, routed, now));
            }
        }
        self.next_release = self.access_points.iter().filter_map(|point| point.router.next_release()).min();
    }

    fn time_out(&mut self, now: Duration) {
        let Some((serial, sent)) = self.clients.oldest().map(|(serial, flight)| (serial, flight.sent)) else {
            return;
        };
        let (completion, ending) = if self.client_timeout <= self.access_point_timeout {
            (Completion::Cancelled, Ending::Timeout)
        } else {
            (Completion::Failed, Ending::Status(Refusal::Expired.status()))
        };
        if let Some((node, _)) = sent {
            self.access_point(serial).router.complete(node, completion, now);
        }
        self.clients.end(serial, now, ending, None);
    }
}
