//! The open loop: each request leaves when it is due, whatever has become of the earlier ones.

use std::fs::File;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use sojourn_crds::ExperimentSpec;
use sojourn_stats::{Ending, Ledger, Outcome, Served, Tally};
use sojourn_wire::clock;
use sojourn_workload::log::{self, Ticket};
use sojourn_workload::{Request, Share, Workload};
use tokio::task::JoinSet;

use crate::feed::{self, Feed};
use crate::pacer::Pacer;

/// A generator that is behind starts this many requests, and then lets them run.
const MOST_AT_ONCE: usize = 32;

/// Where requests go.
pub(crate) trait Target: Send + Sync + 'static {
    /// Sends one request, and reads the reply to its last byte.
    fn exchange(&self, request: Request) -> impl Future<Output = Reply> + Send;
}

#[derive(Debug)]
pub(crate) struct Reply {
    pub ending: Ending,
    pub served: Option<Served>,
}

impl From<Ending> for Reply {
    fn from(ending: Ending) -> Self {
        Self { ending, served: None }
    }
}

pub(crate) trait Observer {
    /// Every slice of the timetable comes once, in order, when its last request has ended.
    fn slice_closed(&mut self, tally: Tally);
}

struct Ended {
    ticket: Option<Ticket>,
    outcome: Outcome,
}

pub(crate) struct Engine<T> {
    workload: Workload,
    target: Arc<T>,
    feed: Feed,
    ledger: Ledger,
    log: Option<log::Writer<File>>,
    in_flight: JoinSet<Ended>,
    max_in_flight: usize,
    timeout: Duration,
}

impl<T: Target> Engine<T> {
    /// `bounds` are the latencies at which to count exactly.
    pub fn new(
        workload: &Workload,
        share: Share,
        experiment: &ExperimentSpec,
        bounds: Vec<Duration>,
        target: T,
        log: Option<File>,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            workload: workload.clone(),
            target: Arc::new(target),
            feed: feed::start(workload, share)?,
            ledger: Ledger::new(workload.timetable().clone(), bounds),
            log: log.map(|file| log::Writer::new(file, workload)).transpose()?,
            in_flight: JoinSet::new(),
            max_in_flight: experiment.max_in_flight as usize,
            timeout: experiment.timeout.0,
        })
    }

    /// Sends the schedule, whose warm-up begins at the Unix time `start`.
    pub async fn run(mut self, start: Duration, observer: &mut impl Observer) -> anyhow::Result<()> {
        let mut pacer = Pacer::new()?;
        let timetable = self.workload.timetable().clone();
        let mut slice_ends = timetable.slices().map(|slice| slice.end).peekable();
        pacer.wait_until(start).await?;
        loop {
            // First, so that no request is dropped for want of a place that is free already.
            while let Some(ended) = self.in_flight.try_join_next() {
                self.record(ended?)?;
            }
            let now = clock::now().saturating_sub(start);
            self.send_due(start, now)?;
            let next_due = self.feed.peek().map(|request| request.at);
            if next_due.is_none()
                && let Some(failure) = self.workload.failure()
            {
                return Err(failure.into());
            }
            self.ledger.advance(next_due.map_or(now, |due| due.min(now)));
            while let Some(tally) = self.ledger.take_closed() {
                observer.slice_closed(tally);
            }
            if self.ledger.is_finished() {
                break;
            }
            while slice_ends.next_if(|end| *end <= now).is_some() {}
            match next_due.into_iter().chain(slice_ends.peek().copied()).min() {
                Some(wake) if wake <= now => tokio::task::yield_now().await,
                wake => tokio::select! {
                    biased;
                    waited = pacer.wait_until(start + wake.unwrap_or_default()), if wake.is_some() => waited?,
                    Some(ended) = self.in_flight.join_next() => self.record(ended?)?,
                },
            }
        }
        self.log.map(log::Writer::close).transpose().context("cannot write the requests file")?;
        Ok(())
    }

    fn send_due(&mut self, start: Duration, now: Duration) -> anyhow::Result<()> {
        for _ in 0..MOST_AT_ONCE {
            let Some(request) = self.feed.next_if(|request| request.at <= now) else { break };
            self.ledger.begin(request.at);
            let ticket = self.log.as_mut().map(|log| log.begin(&request));
            let end = move |sent, done, Reply { ending, served }| Ended {
                ticket,
                outcome: Outcome { scheduled: request.at, sent, done, ending, served },
            };
            if self.in_flight.len() >= self.max_in_flight {
                self.record(end(now, now, Ending::Dropped.into()))?;
                continue;
            }
            let (target, deadline) = (self.target.clone(), request.at + self.timeout);
            self.in_flight.spawn(async move {
                let sent = clock::now() - start;
                let reply =
                    tokio::time::timeout_at(clock::instant(start + deadline), target.exchange(request)).await;
                let done = clock::now() - start;
                end(sent, done, reply.ok().filter(|_| done <= deadline).unwrap_or(Ending::Timeout.into()))
            });
        }
        Ok(())
    }

    fn record(&mut self, Ended { ticket, outcome }: Ended) -> anyhow::Result<()> {
        self.ledger.finish(&outcome);
        let Some((log, ticket)) = self.log.as_mut().zip(ticket) else { return Ok(()) };
        log.finish(ticket, &outcome).context("cannot write the requests file")
    }
}
