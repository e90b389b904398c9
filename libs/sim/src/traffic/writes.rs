//! What an access point does with a write: it goes to all replicas, and ends when a majority have it.

use std::time::Duration;

use sojourn_routing::{Completion, Refusal};
use sojourn_stats::{Ending, NodeId};
use sojourn_storage::Job;

use super::Traffic;
use crate::clients::Serial;
use crate::nodes::Reply;
use crate::site::Site;

impl Traffic<'_> {
    pub(super) fn write(&mut self, serial: Serial, now: Duration) {
        let Some(flight) = self.clients.flight(serial) else { return };
        let Site { access_points, roster, .. } = &mut self.sites[0];
        let point = &mut access_points[usize::from(flight.call.place.access_point)];
        point.activity.demand.record_arrival(now);
        point.activity.demand.writes += 1;
        if !point.router.admits(now) {
            return self.clients.end(serial, now + self.delay, Ending::Status(Refusal::STATUS), None);
        }
        let quorum = roster.quorum(flight.key_hash);
        let nodes = point.router.send_to_all(&quorum, now);
        let write = |node: &NodeId| (now + self.delay, flight.message(Some(serial), *node, Job::Write, now));
        self.reads.extend(nodes.iter().map(write));
        flight.call.ballot = Some(Box::new(quorum.ballot(nodes)));
    }

    pub(super) fn take_written(&mut self, Reply { read, answer }: Reply, now: Duration) {
        let point = &mut self.sites[0].access_points[usize::from(read.from.access_point)];
        point.router.complete(
            read.node,
            answer.map_or(Completion::Failed, |(_, feedback)| Completion::Heard(Some(feedback))),
            now,
        );
        let Some(serial) = read.serial else { return };
        let Some(ballot) = self.clients.flight(serial).and_then(|flight| flight.call.ballot.as_mut()) else {
            return;
        };
        ballot.count(read.node, answer.is_some());
        let ending = match ballot.outcome() {
            None => return,
            Some(true) => Ending::Ok,
            Some(false) => Ending::Status(Refusal::STATUS),
        };
        point.reuse.record(read.key_hash, self.keys.space().size(read.key), &mut point.activity.demand.reuse);
        self.clients.end(serial, now + self.delay, ending, answer.and_then(|(served, _)| served));
    }
}
