//! The sending loop: each request leaves when it is due, whatever has become of the earlier ones.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use sojourn_crds::ExperimentSpec;
use sojourn_stats::{Ending, Ledger, Outcome, Served, Tally};
use sojourn_telemetry::Trace;
use sojourn_wire::clock;
use sojourn_workload::log::{self, Answer, Ticket};
use sojourn_workload::{Request, Schedule, Share, Workload};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::feed;
use crate::pacer::Pacer;

/// A generator that is behind starts this many requests, and then lets tokio run its turn of 61 tasks. With more,
/// replies queue up unread, every new request opens a connection, and that cost keeps the generator behind.
const MOST_AT_ONCE: usize = 4;

/// Where requests go.
pub(crate) trait Target: Send + Sync + 'static {
    /// Sends one request, and reads the reply to its last byte.
    fn exchange(&self, request: Request) -> impl Future<Output = Reply> + Send;
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub ending: Ending,
    pub served: Option<Served>,
    pub answer: Option<Answer>,
    /// Why there is no answer.
    pub fault: Option<String>,
}

impl From<Ending> for Reply {
    fn from(ending: Ending) -> Self {
        Self { ending, served: None, answer: None, fault: None }
    }
}

pub(crate) trait Observer {
    /// Every slice of the timetable comes once, in order, when its last request has ended.
    fn slice_closed(&mut self, tally: Tally);

    fn request_ended(&mut self, _request: &Request, _outcome: &Outcome, _reply: &Reply) {}
}

struct Ended {
    request: Request,
    ticket: Option<Ticket>,
    sent: Duration,
    done: Duration,
    reply: Reply,
}

pub(crate) struct Engine<T> {
    workload: Workload,
    target: Arc<T>,
    schedule: Schedule,
    ledger: Ledger,
    log: Option<log::Writer<File>>,
    in_flight: JoinSet<Ended>,
    max_in_flight: usize,
    timeout: Duration,
    /// How many more measured requests may be sent.
    allowed: u64,
}

impl<T: Target> Engine<T> {
    /// Returns once the first requests have been drawn. `bounds` are the latencies at which to count exactly.
    pub fn new(
        workload: &Workload,
        share: Share,
        experiment: &ExperimentSpec,
        bounds: Vec<Duration>,
        target: T,
        log: Option<File>,
    ) -> anyhow::Result<Self> {
        let mut schedule = workload.schedule(share).buffered(feed::ahead);
        schedule.next_due();
        Ok(Self {
            workload: workload.clone(),
            target: Arc::new(target),
            schedule,
            ledger: Ledger::new(workload.timetable().clone(), bounds),
            log: log.map(|file| log::Writer::new(file, workload)).transpose()?,
            in_flight: JoinSet::new(),
            max_in_flight: experiment.max_in_flight as usize,
            timeout: experiment.timeout.0,
            allowed: u64::MAX,
        })
    }

    /// Ends the run early, after this many measured requests.
    pub fn limited_to(self, requests: u64) -> Self {
        Self { allowed: requests, ..self }
    }

    /// Sends the schedule, whose warm-up begins at the Unix time `start`. At `stop` it sends no more, and waits
    /// for the requests in flight. Returns how far into the timetable it has sent.
    pub async fn run(
        mut self,
        start: Duration,
        stop: CancellationToken,
        observer: &mut impl Observer,
    ) -> anyhow::Result<Duration> {
        let mut pacer = Pacer::new()?;
        let timetable = self.workload.timetable().clone();
        let mut slice_ends = timetable.slices().map(|slice| slice.end).peekable();
        pacer.wait_until(start).await?;
        while self.allowed > 0 && !stop.is_cancelled() && !self.ledger.is_finished() {
            // First, so that no request is dropped for want of a place that is free already.
            while let Some(ended) = self.in_flight.try_join_next() {
                self.record(ended?, observer)?;
            }
            let now = clock::now() - start;
            self.send_due(start, now, observer)?;
            let next_due = self.schedule.next_due();
            self.close_slices(next_due.map_or(now, |due| due.min(now)), observer)?;
            while slice_ends.next_if(|end| *end <= now).is_some() {}
            match next_due.into_iter().chain(slice_ends.peek().copied()).min() {
                Some(wake) if wake <= now || self.allowed == 0 => tokio::task::yield_now().await,
                wake => tokio::select! {
                    biased;
                    waited = pacer.wait_until(start + wake.unwrap_or_default()), if wake.is_some() => waited?,
                    Some(ended) = self.in_flight.join_next() => self.record(ended?, observer)?,
                    else => {}
                },
            }
        }
        let reached = (clock::now() - start).min(timetable.end());
        while let Some(ended) = self.in_flight.join_next().await {
            self.record(ended?, observer)?;
        }
        self.close_slices(slice_ends.peek().copied().unwrap_or(timetable.end()), observer)?;
        self.log.map(log::Writer::close).transpose().context("cannot write the requests file")?;
        Ok(reached)
    }

    fn send_due(
        &mut self,
        start: Duration,
        now: Duration,
        observer: &mut impl Observer,
    ) -> anyhow::Result<()> {
        for _ in 0..self.allowed.min(MOST_AT_ONCE as u64) {
            let Some(request) = self.schedule.take_due(now) else { break };
            self.allowed -= u64::from(request.at >= self.workload.timetable().warmup());
            self.ledger.begin(request.at);
            let ticket = self.log.as_mut().map(|log| log.begin(&request));
            let is_warmup = request.at < self.workload.timetable().warmup();
            let trace = Trace::begin(request.method.name(), start + request.at, is_warmup);
            if self.in_flight.len() >= self.max_in_flight || now >= request.at + self.timeout {
                trace.end(start + now, Ending::Dropped, None);
                self.record(
                    Ended { request, ticket, sent: now, done: now, reply: Ending::Dropped.into() },
                    observer,
                )?;
                continue;
            }
            let (target, deadline) = (self.target.clone(), request.at + self.timeout);
            self.in_flight.spawn(async move {
                let sent = clock::now() - start;
                let reply = tokio::time::timeout_at(
                    clock::instant(start + deadline),
                    trace.over(target.exchange(request)),
                )
                .await;
                let done = clock::now() - start;
                let reply = reply.ok().filter(|_| done <= deadline).unwrap_or(Ending::Timeout.into());
                trace.end(start + done, reply.ending, reply.served.as_ref());
                Ended { request, ticket, sent, done, reply }
            });
        }
        Ok(())
    }

    fn record(&mut self, ended: Ended, observer: &mut impl Observer) -> anyhow::Result<()> {
        let Ended { request, ticket, sent, done, reply } = ended;
        let outcome =
            Outcome { scheduled: request.at, sent, done, ending: reply.ending, served: reply.served };
        self.schedule.ended(&request, &outcome);
        self.ledger.finish_for(self.workload.tenant_of(&request).map(|(index, _)| index), &outcome);
        observer.request_ended(&request, &outcome, &reply);
        let Some((log, ticket)) = self.log.as_mut().zip(ticket) else { return Ok(()) };
        log.finish_with(ticket, &outcome, reply.answer).context("cannot write the requests file")
    }

    /// Every request due before `time` has been sent.
    fn close_slices(&mut self, time: Duration, observer: &mut impl Observer) -> anyhow::Result<()> {
        self.ledger.advance(time);
        while let Some(tally) = self.ledger.take_closed() {
            self.workload.failure().map_or(Ok(()), Err)?;
            observer.slice_closed(tally);
        }
        Ok(())
    }
}
