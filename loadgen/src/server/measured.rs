//! What the generators of a load saw, merged, in memory that does not grow with its length.

use std::collections::BTreeMap;
use std::time::Duration;

use parking_lot::Mutex;
use sojourn_stats::{Cumulative, Ending, Histogram, Outcome, Slice, Tally, Timetable};
use sojourn_workload::{Method, Request};

use crate::engine::{Observer, Reply};

const MOST_STRETCHES: usize = 512;
const MOST_FAULTS: usize = 8;

/// The warm-up is left out.
#[derive(Clone, Debug, Default)]
pub struct Measured {
    /// How long requests were sent for.
    pub span: Duration,
    /// False if the run was interrupted.
    pub complete: bool,
    pub phases: Vec<Tally>,
    pub details: Details,
    /// Equal stretches of time, each of two to the power `doublings` slices.
    pub timeline: Vec<Stretch>,
    doublings: u32,
}

#[derive(Clone, Debug, Default)]
pub struct Stretch {
    /// From the end of the warm-up.
    pub end: Duration,
    pub scheduled: u64,
    /// Of the requests that succeeded.
    pub latency: Histogram,
}

/// What a tally does not hold.
#[derive(Clone, Debug, Default)]
pub struct Details {
    /// From when a request really left, which hides any wait inside the generator.
    pub uncorrected: Histogram,
    pub methods: BTreeMap<Method, (u64, Histogram)>,
    pub statuses: BTreeMap<u16, u64>,
    /// Why requests got no answer: the first few causes.
    pub faults: BTreeMap<String, u64>,
    /// Of bodies, in both directions.
    pub bytes: u64,
}

impl Stretch {
    fn merge(&mut self, other: &Self) {
        self.end = self.end.max(other.end);
        self.scheduled += other.scheduled;
        self.latency.merge(&other.latency);
    }
}

impl Details {
    fn record(&mut self, method: Method, outcome: &Outcome, reply: &Reply) {
        let (scheduled, latency) = self.methods.entry(method).or_default();
        *scheduled += 1;
        if outcome.ending == Ending::Ok {
            latency.record(outcome.done - outcome.scheduled);
            self.uncorrected.record(outcome.done - outcome.sent);
        }
        if let Some(answer) = reply.answer {
            *self.statuses.entry(answer.status).or_default() += 1;
            self.bytes += answer.bytes;
        }
        let room = self.faults.len() < MOST_FAULTS;
        if let Some(fault) = reply.fault.as_ref().filter(|fault| room || self.faults.contains_key(*fault)) {
            *self.faults.entry(fault.clone()).or_default() += 1;
        }
    }

    fn merge(&mut self, other: Self) {
        self.uncorrected.merge(&other.uncorrected);
        self.bytes += other.bytes;
        for (method, (scheduled, latency)) in other.methods {
            let ours = self.methods.entry(method).or_default();
            ours.0 += scheduled;
            ours.1.merge(&latency);
        }
        other
            .statuses
            .into_iter()
            .for_each(|(status, count)| *self.statuses.entry(status).or_default() += count);
        other.faults.into_iter().for_each(|(fault, count)| *self.faults.entry(fault).or_default() += count);
    }
}

impl Measured {
    pub fn total(&self) -> Tally {
        let mut total = Tally::default();
        self.phases.iter().for_each(|phase| total.merge(phase));
        total
    }

    /// `index` counts the measured slices.
    fn add(&mut self, index: usize, phase: usize, end: Duration, tally: Tally) {
        self.phases.resize_with(self.phases.len().max(phase + 1), Tally::default);
        self.phases[phase].merge(&tally);
        if index >> self.doublings >= MOST_STRETCHES {
            let join = |pair: &[Stretch]| {
                let mut first = pair[0].clone();
                pair[1..].iter().for_each(|second| first.merge(second));
                first
            };
            self.timeline = self.timeline.chunks(2).map(join).collect();
            self.doublings += 1;
        }
        let place = index >> self.doublings;
        self.timeline.resize_with(self.timeline.len().max(place + 1), Stretch::default);
        self.timeline[place].merge(&Stretch {
            end,
            scheduled: tally.scheduled(),
            latency: tally.stages.latency,
        });
    }
}

/// One generator's way into the shared figures. It takes their lock once a slice, never for a request.
pub(super) struct Collector<'a> {
    shared: &'a Mutex<Measured>,
    timetable: &'a Timetable,
    upcoming: Option<Slice>,
    measured_slices: usize,
    details: Details,
}

impl<'a> Collector<'a> {
    pub fn new(shared: &'a Mutex<Measured>, timetable: &'a Timetable) -> Self {
        Self {
            shared,
            timetable,
            upcoming: timetable.slice_from(Duration::ZERO),
            measured_slices: 0,
            details: Details::default(),
        }
    }

    /// `reached` is how far into the timetable the generator has sent.
    pub fn finish(self, reached: Duration) {
        let mut shared = self.shared.lock();
        shared.details.merge(self.details);
        shared.span = shared.span.max(reached.saturating_sub(self.timetable.warmup()));
    }
}

impl Observer for Collector<'_> {
    fn slice_closed(&mut self, tally: Tally) {
        let Some(slice) = self.upcoming else { return };
        self.upcoming = self.timetable.slice_from(slice.end);
        if let Some(phase) = slice.phase {
            self.shared.lock().add(self.measured_slices, phase, slice.end - self.timetable.warmup(), tally);
            self.measured_slices += 1;
        }
    }

    fn request_ended(&mut self, request: &Request, outcome: &Outcome, reply: &Reply) {
        if request.at >= self.timetable.warmup() {
            self.details.record(request.method, outcome, reply);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_timeline_is_coarsened_and_loses_no_request() {
        let mut measured = Measured::default();
        for slice in (0..3000).chain(0..3000) {
            measured.add(
                slice,
                0,
                Duration::from_secs(slice as u64 + 1),
                Tally { ok: 1, ..Tally::default() },
            );
        }
        assert_eq!(measured.timeline.len(), 375);
        assert!(
            measured
                .timeline
                .iter()
                .zip(1..)
                .all(|(stretch, place)| (stretch.scheduled, stretch.end.as_secs()) == (16, 8 * place))
        );
    }
}
