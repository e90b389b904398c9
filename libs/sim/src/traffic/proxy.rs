//! What an access point does with a request. Each choice is its router's.

use std::time::Duration;

use sojourn_crds::{Consistency, Selection};
use sojourn_routing::{Answer, Attempt, Ballot, Completion, Locale, Refusal, Replicas, Routed};
use sojourn_stats::{Ending, NodeId, Served, Tier};
use sojourn_storage::Job;
use sojourn_workload::Method;

use super::{Alarm, Place, Traffic};
use crate::clients::{Flight, Serial};
use crate::nodes::{Read, Reply};
use crate::site::{AccessPoint, Site};

/// A request's state at its access point.
#[derive(Default)]
pub(crate) struct Call {
    pub place: Place,
    /// Of a write.
    pub(super) ballot: Option<Box<Ballot>>,
    tried: Replicas,
    declined: Vec<NodeId>,
    under_way: u8,
    /// The first half of a read-modify-write is over.
    is_read: bool,
    /// When it was last sent, or began to wait for rate control.
    since: Duration,
    backlog: Duration,
    /// To the site that serves it, one way; and what a fetch from the origin costs there besides.
    distance: Duration,
    page_in: Duration,
}

fn access_point(sites: &mut [Site], place: Place) -> &mut AccessPoint {
    &mut sites[usize::from(place.site)].access_points[usize::from(place.access_point)]
}

fn attempt(flight: &Flight, timeout: Duration) -> Attempt {
    Attempt {
        key_hash: flight.key_hash,
        deadline: flight.scheduled + timeout,
        tried: Replicas::from_slice(&flight.call.tried),
    }
}

impl Traffic<'_> {
    pub(super) fn take_request(&mut self, now: Duration) {
        let Some(serial) = self.clients.send(|key| self.keys.hash(key)) else { return };
        let Some(Flight { key_hash, call, .. }) = self.clients.flight(serial) else { return };
        let (index, locale) = self.front_door.enter(serial, *key_hash, now);
        call.place = Place { site: 0, access_point: index };
        match locale {
            Locale::Here { page_in } => {
                call.page_in = page_in;
                self.admit(serial, now);
            }
            Locale::There { peer, delay } => {
                access_point(&mut self.sites, call.place).activity.forwarded += 1;
                let index = serial % self.sites[peer + 1].access_points.len() as u64;
                (call.place, call.distance) =
                    (Place { site: peer as u16 + 1, access_point: index as u16 }, delay + self.delay);
                self.set_alarm(now + delay + self.delay, Alarm::Forwarded(serial));
            }
        }
    }

    pub(super) fn admit(&mut self, serial: Serial, now: Duration) {
        let Some(flight) = self.clients.flight(serial) else { return };
        if matches!(flight.method(), Method::Put | Method::Delete) {
            return self.write(serial, now);
        }
        let place = flight.call.place;
        access_point(&mut self.sites, place).activity.demand.record_arrival(now);
        match self.sites[usize::from(place.site)].controller.spec().access_points.reads {
            Consistency::One => self.route(serial, now),
            Consistency::Quorum => self.set_alarm(now + 2 * self.delay, Alarm::Asked(serial)),
        }
    }

    pub(super) fn route(&mut self, serial: Serial, now: Duration) {
        let Some(flight) = self.clients.flight(serial) else { return };
        flight.call.since = now;
        let place = flight.call.place;
        let Site { controller, nodes, access_points, .. } = &mut self.sites[usize::from(place.site)];
        let router = &mut access_points[usize::from(place.access_point)].router;
        if controller.spec().access_points.selection == Selection::Oracle {
            router.reveal(flight.key_hash, |node| nodes.true_cost(node, flight.key_hash, now));
        }
        match router.submit(attempt(flight, self.access_point_timeout), serial, now) {
            Some((routed, _)) => self.dispatch(serial, place, routed, now),
            None if router.held() == 1 => self.plan_release(place),
            None => {}
        }
    }

    fn plan_release(&mut self, place: Place) {
        if let Some(due) = access_point(&mut self.sites, place).router.next_release() {
            self.set_alarm(due, Alarm::Release(place));
        }
    }

    pub(super) fn release(&mut self, place: Place, now: Duration) {
        let released = access_point(&mut self.sites, place).router.release(now);
        self.plan_release(place);
        released.into_iter().for_each(|(routed, serial)| self.dispatch(serial, place, routed, now));
    }

    fn dispatch(&mut self, serial: Serial, place: Place, routed: Routed, now: Duration) {
        let point = access_point(&mut self.sites, place);
        match (routed, self.clients.flight(serial)) {
            (Routed::Send(node), Some(flight)) => {
                let call = &mut flight.call;
                call.backlog += now - call.since;
                if !call.tried.is_empty() {
                    point.activity.retries += 1;
                } else if call.declined.is_empty() {
                    for other in point.router.probes(flight.key_hash, node, now) {
                        point.activity.extra_reads += 1;
                        let probe = flight.message(None, other, Job::Read, now);
                        self.reads.push_back((now + self.delay, probe));
                    }
                }
                self.send(serial, node, now);
            }
            (Routed::Send(node), None) => point.router.complete(node, Completion::Cancelled, now),
            (Routed::Refused(_), flight) => {
                let done = now + self.delay + flight.map_or(Duration::ZERO, |flight| flight.call.distance);
                self.clients.end(serial, done, Ending::Status(Refusal::STATUS), None);
            }
        }
    }

    fn send(&mut self, serial: Serial, node: NodeId, now: Duration) {
        let Some(flight) = self.clients.flight(serial) else { return };
        let router = &mut access_point(&mut self.sites, flight.call.place).router;
        let limit =
            router.limit(&attempt(flight, self.access_point_timeout), node, &flight.call.declined, now);
        let call = &mut flight.call;
        call.tried.push(node);
        (call.since, call.under_way) = (now, call.under_way + 1);
        let read = Read { limit, ..flight.message(Some(serial), node, Job::Read, now) };
        self.reads.push_back((now + self.delay, read));
        if self.takes_second_looks {
            let patience = router.patience(Duration::ZERO);
            self.set_alarm(now + patience, Alarm::SecondLook(serial, now));
        }
    }

    pub(super) fn look_again(&mut self, serial: Serial, sent: Duration, now: Duration) {
        let is_latest_try = |flight: &&mut Flight| flight.call.under_way > 0 && flight.call.since == sent;
        let Some(flight) = self.clients.flight(serial).filter(is_latest_try) else {
            return;
        };
        let point = access_point(&mut self.sites, flight.call.place);
        if let Some(node) = point.router.second_try(&attempt(flight, self.access_point_timeout), now) {
            point.activity.extra_reads += 1;
            return self.send(serial, node, now);
        }
        let patience = point.router.patience(now - flight.call.since);
        self.set_alarm(now + patience, Alarm::SecondLook(serial, sent));
    }

    pub(super) fn take_reply(&mut self, Reply { read, answer }: Reply, now: Duration) {
        if read.job == Job::Write {
            return self.take_written(Reply { read, answer }, now);
        }
        let AccessPoint { router, activity, reuse } = access_point(&mut self.sites, read.from);
        let completion = answer.map_or(Completion::Failed, |(served, feedback)| {
            let answer = Answer {
                key_hash: read.key_hash,
                latency: now - read.sent,
                tier: served.map(|served| served.tier),
                feedback,
            };
            if served.is_some() { Completion::Answered(answer) } else { Completion::Declined(answer) }
        });
        router.complete(read.node, completion, now);
        let Some((serial, flight)) = read.serial.and_then(|serial| {
            Some((serial, self.clients.flight(serial).filter(|flight| !flight.call.is_read)?))
        }) else {
            return;
        };
        let call = &mut flight.call;
        call.under_way -= 1;
        let Some((served, _)) = answer else {
            if call.under_way == 0 {
                self.route(serial, now);
            }
            return;
        };
        let Some(served) = served else {
            activity.declined += 1;
            call.tried.retain(|node| *node != read.node);
            call.declined.push(read.node);
            if call.under_way == 0 {
                call.since = now;
                let routed = router.after_decline(&attempt(flight, self.access_point_timeout), now);
                self.dispatch(serial, read.from, routed, now);
            }
            return;
        };
        reuse.record(read.key_hash, self.keys.space().size(read.key), &mut activity.demand.reuse);
        if flight.method() == Method::ReadModifyWrite {
            (flight.call.is_read, flight.call.under_way) = (true, 0);
            return self.set_alarm(now + 2 * self.delay, Alarm::Modified(serial));
        }
        let call = &flight.call;
        let page_in = if served.tier == Tier::Origin { call.page_in } else { Duration::ZERO };
        let back = now + page_in + call.distance;
        let served = match call.place.site {
            0 => Served { backlog: call.backlog, service: served.service + page_in, ..served },
            _ => served.seen_from_afar(back - flight.scheduled - self.delay),
        };
        self.clients.end(serial, back + self.delay, Ending::Ok, Some(served));
    }

    /// Its reads go on, and stop counting as in flight when they are answered.
    pub(super) fn time_out(&mut self, now: Duration) {
        let Some((serial, _)) = self.clients.oldest() else { return };
        let client_first = self.client_timeout <= self.access_point_timeout;
        self.clients.end(
            serial,
            now,
            if client_first { Ending::Timeout } else { Ending::Status(Refusal::STATUS) },
            None,
        );
    }
}
