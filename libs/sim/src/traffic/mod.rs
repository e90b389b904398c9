//! Requests on their way: from the clients through the access points to the nodes, and back.
//!
//! The network's delay is constant, so messages arrive in the order sent and need a queue, not a heap.

mod front_door;
mod proxy;
mod writes;

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use sojourn_crds::{ExperimentSpec, FaultKind};

use sojourn_storage::Job;

use self::front_door::FrontDoor;
pub(crate) use self::proxy::Call;
use crate::clients::{Clients, Serial};
use crate::keys::Keys;
use crate::nodes::{Read, Reply};
use crate::site::Site;

/// The access point that a request is at. Site 0 is the one that the clients talk to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Place {
    pub site: u16,
    pub access_point: u16,
}

#[derive(Clone, Copy)]
enum Event {
    Request,
    Read,
    DiskEnd { site: usize },
    Reply,
    Alarm,
    Timeout,
}

/// The rarer events, which come in no particular order.
enum Alarm {
    /// Held up by a pause.
    Read(Read),
    Reply(Reply),
    /// A request reaches its home site.
    Forwarded(Serial),
    /// A quorum read has the replicas' versions.
    Asked(Serial),
    /// A read-modify-write comes back to write.
    Modified(Serial),
    /// At the try that was sent at this time.
    SecondLook(Serial, Duration),
    Release(Place),
    Deaths,
}

pub(crate) struct Traffic<'a> {
    pub clients: Clients<'a>,
    pub sites: Vec<Site>,
    pub keys: Keys,
    front_door: FrontDoor,
    delay: Duration,
    /// From a request's scheduled time until its access point gives up, and until its client does.
    access_point_timeout: Duration,
    client_timeout: Duration,
    /// Without hedges or pauses no second look could send anything, and an alarm for each request is dear.
    takes_second_looks: bool,
    /// Each with its time. No longer than the reads in flight.
    reads: VecDeque<(Duration, Read)>,
    replies: VecDeque<(Duration, Reply)>,
    alarms: BTreeMap<(Duration, u64), Alarm>,
    alarms_set: u64,
}

impl<'a> Traffic<'a> {
    pub fn new(experiment: &ExperimentSpec, clients: Clients<'a>, sites: Vec<Site>, keys: Keys) -> Self {
        let (delay, entry) = (experiment.simulation.network_delay.0, sites[0].controller.spec());
        let hedges = sites.iter().any(|site| site.controller.spec().access_points.hedge.is_some());
        let mut traffic = Self {
            clients,
            keys,
            front_door: FrontDoor::new(entry, experiment),
            delay,
            access_point_timeout: delay + entry.access_points.timeout.0,
            client_timeout: experiment.timeout.0,
            takes_second_looks: hedges
                || experiment.faults.iter().any(|fault| fault.kind == FaultKind::Pause),
            reads: VecDeque::new(),
            replies: VecDeque::new(),
            alarms: BTreeMap::new(),
            alarms_set: 0,
            sites,
        };
        if let Some(plan) =
            traffic.sites[0].controller.recorder().and_then(|recorder| recorder.faults()).cloned()
        {
            for at in
                plan.faults.iter().filter(|fault| fault.kind == FaultKind::Kill).filter_map(|fault| fault.at)
            {
                traffic.set_alarm(plan.start + plan.warmup + at.0, Alarm::Deaths);
            }
        }
        traffic
    }

    /// Plays out everything that happens before `end`.
    pub fn run_until(&mut self, end: Duration) {
        while let Some((now, event)) = self.first_event_before(end) {
            match event {
                Event::Request => self.take_request(now),
                Event::Read => {
                    self.reads.pop_front().into_iter().for_each(|(_, read)| self.deliver(read, now))
                }
                Event::DiskEnd { site } => {
                    let reply = self.sites[site].nodes.end_next(&self.keys);
                    reply.into_iter().for_each(|reply| self.send_back(reply, now));
                }
                Event::Reply => {
                    self.replies.pop_front().into_iter().for_each(|(_, reply)| self.take_reply(reply, now))
                }
                Event::Alarm => {
                    self.alarms.pop_first().into_iter().for_each(|(_, alarm)| self.ring(alarm, now))
                }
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
        for (site, Site { nodes, .. }) in self.sites.iter().enumerate() {
            consider(nodes.next_end(), Event::DiskEnd { site });
        }
        consider(self.reads.front().map(|(time, _)| *time), Event::Read);
        consider(self.clients.oldest().map(|(_, flight)| flight.scheduled + timeout), Event::Timeout);
        consider(self.alarms.first_key_value().map(|((time, _), _)| *time), Event::Alarm);
        consider(self.clients.next_due().map(|due| due + self.delay), Event::Request);
        Some((first.0, first.1?))
    }

    fn set_alarm(&mut self, time: Duration, alarm: Alarm) {
        self.alarms_set += 1;
        self.alarms.insert((time, self.alarms_set), alarm);
    }

    fn ring(&mut self, alarm: Alarm, now: Duration) {
        match alarm {
            Alarm::Read(read) => self.deliver(read, now),
            Alarm::Reply(reply) => self.send_back(reply, now),
            Alarm::Forwarded(serial) => self.admit(serial, now),
            Alarm::Asked(serial) => self.route(serial, now),
            Alarm::Modified(serial) => self.write(serial, now),
            Alarm::SecondLook(serial, sent) => self.look_again(serial, sent, now),
            Alarm::Release(place) => self.release(place, now),
            Alarm::Deaths => {
                self.sites[0].nodes.kill_those_due(now);
                self.fail_abandoned(now);
            }
        }
    }

    /// Tells the access points of the reads that were waiting in nodes that are gone.
    pub fn fail_abandoned(&mut self, now: Duration) {
        let abandoned = self.sites.iter_mut().flat_map(|site| site.nodes.take_abandoned());
        self.replies.extend(
            abandoned
                .filter(|read| read.job != Job::Chore)
                .map(|read| (now + self.delay, Reply { read, answer: None })),
        );
    }

    fn deliver(&mut self, read: Read, now: Duration) {
        let nodes = &mut self.sites[usize::from(read.from.site)].nodes;
        match nodes.resumes_at(read.node, now) {
            later if later > now => self.set_alarm(later, Alarm::Read(read)),
            _ => self
                .replies
                .extend(nodes.arrive(read, &self.keys, now).map(|reply| (now + self.delay, reply))),
        }
    }

    fn send_back(&mut self, reply: Reply, now: Duration) {
        match self.sites[usize::from(reply.read.from.site)].nodes.resumes_at(reply.read.node, now) {
            later if later > now => self.set_alarm(later, Alarm::Reply(reply)),
            _ => self.replies.push_back((now + self.delay, reply)),
        }
    }
}
