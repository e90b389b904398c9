//! The load generators, as one: the schedule, the requests in flight, and the books.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::time::Duration;

use sojourn_crds::{ExperimentSpec, StorageClusterSpec};
use sojourn_stats::{Ending, Ledger, NodeId, Outcome, Served, Tally};
use sojourn_storage::Job;
use sojourn_workload::log::{Ticket, Writer};
use sojourn_workload::{KeyId, Method, Request, Schedule, Share, Workload};

use crate::nodes::Read;
use crate::traffic::Call;

/// A request's place in the schedule.
pub(crate) type Serial = u64;

pub(crate) struct Flight {
    /// On the simulation's clock.
    pub scheduled: Duration,
    pub key: KeyId,
    pub key_hash: u64,
    pub call: Call,
    request: Request,
    ticket: Option<Ticket>,
}

impl Flight {
    pub fn method(&self) -> Method {
        self.request.method
    }

    /// What its access point sends to a node for it.
    pub fn message(&self, serial: Option<Serial>, node: NodeId, job: Job, sent: Duration) -> Read {
        let Self { key, key_hash, .. } = *self;
        let deletes = self.request.method == Method::Delete;
        Read {
            serial,
            from: self.call.place,
            sent,
            node,
            key,
            key_hash,
            limit: None,
            job,
            deletes,
            worker: None,
        }
    }
}

pub(crate) struct Clients<'a> {
    workload: Workload,
    schedule: Schedule,
    upcoming: Option<Duration>,
    /// When the warm-up begins.
    start: Duration,
    /// From the oldest request that has not ended; `None` for later ones that have.
    flights: VecDeque<Option<Flight>>,
    oldest: Serial,
    in_flight: u64,
    max_in_flight: u64,
    ledger: Ledger,
    log: Option<Writer<&'a mut dyn Write>>,
    log_error: Option<io::Error>,
}

impl<'a> Clients<'a> {
    pub fn new(
        cluster: &StorageClusterSpec,
        experiment: &ExperimentSpec,
        workload: &Workload,
        start: Duration,
        log: Option<&'a mut dyn Write>,
    ) -> io::Result<Self> {
        let mut schedule = workload.schedule(Share::WHOLE);
        Ok(Self {
            workload: workload.clone(),
            upcoming: schedule.next_due(),
            schedule,
            start,
            flights: VecDeque::new(),
            oldest: 0,
            in_flight: 0,
            max_in_flight: u64::from(experiment.max_in_flight) * u64::from(experiment.generators),
            ledger: Ledger::new(workload.timetable().clone(), experiment.bounds(cluster)),
            log: log.map(|out| Writer::new(out, workload)).transpose()?,
            log_error: None,
        })
    }

    pub fn next_due(&self) -> Option<Duration> {
        self.upcoming.map(|due| self.start + due)
    }

    /// Sends the next request, unless too many are in flight.
    pub fn send(&mut self, hash: impl FnOnce(KeyId) -> u64) -> Option<Serial> {
        let request = self.schedule.take_due(self.upcoming?);
        self.upcoming = self.schedule.next_due();
        let request = request?;
        self.ledger.begin(request.at);
        let (serial, scheduled) = (self.oldest + self.flights.len() as u64, self.start + request.at);
        self.flights.push_back(Some(Flight {
            scheduled,
            key: request.key,
            request,
            key_hash: hash(request.key),
            call: Call::default(),
            ticket: self.log.as_mut().map(|log| log.begin(&request)),
        }));
        self.in_flight += 1;
        if self.in_flight > self.max_in_flight {
            self.end(serial, scheduled, Ending::Dropped, None);
            return None;
        }
        Some(serial)
    }

    /// `None` once the request has ended.
    pub fn flight(&mut self, serial: Serial) -> Option<&mut Flight> {
        self.flights.get_mut(serial.checked_sub(self.oldest)? as usize)?.as_mut()
    }

    pub fn oldest(&self) -> Option<(Serial, &Flight)> {
        Some((self.oldest, self.flights.front()?.as_ref()?))
    }

    pub fn end(&mut self, serial: Serial, done: Duration, ending: Ending, served: Option<Served>) {
        let place = serial.checked_sub(self.oldest).and_then(|index| self.flights.get_mut(index as usize));
        let Some(flight) = place.and_then(Option::take) else { return };
        self.in_flight -= 1;
        while self.flights.pop_front_if(|flight| flight.is_none()).is_some() {
            self.oldest += 1;
        }
        let scheduled = flight.scheduled - self.start;
        let outcome = Outcome { scheduled, sent: scheduled, done: done - self.start, ending, served };
        self.ledger.finish_for(self.workload.tenant_of(&flight.request).map(|(index, _)| index), &outcome);
        if self.schedule.ended(&flight.request, &outcome) {
            self.upcoming = self.schedule.next_due();
        }
        if let Some((log, ticket)) = self.log.as_mut().zip(flight.ticket)
            && let Err(error) = log.finish(ticket, &outcome)
        {
            self.log_error.get_or_insert(error);
        }
    }

    /// The next slice whose requests have all ended.
    pub fn take_closed(&mut self, now: Duration) -> Option<Tally> {
        self.ledger.advance(self.next_due().map_or(now, |due| due.min(now)).saturating_sub(self.start));
        self.ledger.take_closed()
    }

    pub fn check_log(&mut self) -> io::Result<()> {
        self.log_error.take().map_or(Ok(()), Err)
    }

    pub fn close(mut self) -> io::Result<()> {
        self.check_log()?;
        self.log.map_or(Ok(()), |log| log.close().map(drop))
    }
}
