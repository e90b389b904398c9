//! Lines an experiment's two streams up: the cluster's counts at each tick, and the generators' tallies, which
//! come later because a slice closes only when its slowest request has ended.

use std::collections::VecDeque;
use std::time::Duration;

use sojourn_crds::{ExperimentSpec, FaultPlan, Sla, StorageClusterSpec};
use sojourn_model::{Calibration, Layout, Prediction};
use sojourn_stats::{Cumulative, Slice, Tally, Timetable};

use super::totals::Totals;
use super::{Mean, Record};
use crate::compare::{BlindPredictor, Comparison};
use crate::observation::Stretch;
use crate::{Bottleneck, Decision, Reading};

pub(crate) struct TickFacts<'a> {
    pub nodes: u32,
    pub running: u32,
    /// Whether the next tick has another size.
    pub resized: bool,
    /// Made before this tick began.
    pub forecast: Option<&'a Prediction>,
    /// A slow node or a hot key, if the control loop has found one.
    pub odd_nodes: Option<Bottleneck>,
}

/// A run of slices in one phase and one SLA window, at one size: the unit that the models predict.
#[derive(Default)]
pub(super) struct Piece {
    pub slices: Vec<SliceFacts>,
    pub stretch: Stretch,
    pub odd_nodes: Option<Bottleneck>,
}

pub(super) struct SliceFacts {
    pub slice: Slice,
    pub nodes: u32,
    pub running: u32,
    /// At each bound.
    pub forecast: Option<Vec<f64>>,
}

/// A piece, with what its requests saw and what was predicted for them.
pub(super) struct Judged {
    pub piece: Piece,
    /// The requests due in each slice.
    pub scheduled: Vec<u64>,
    pub tally: Tally,
    pub predictions: Vec<Prediction>,
    pub comparison: Comparison,
}

impl Judged {
    pub fn forecast(&self, bound: usize) -> Mean {
        let mut mean = Mean::default();
        for (facts, requests) in self.piece.slices.iter().zip(&self.scheduled) {
            facts.forecast.iter().for_each(|shares| mean.add(shares[bound], *requests as f64));
        }
        mean
    }
}

/// How far an experiment has come. The counts leave the warm-up out.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    /// Since the start of the warm-up, of `total`.
    pub elapsed: Duration,
    pub total: Duration,
    /// `None` in the warm-up and after the end.
    pub phase: Option<usize>,
    pub ok: u64,
    /// Failed or corrupt.
    pub bad: u64,
}

pub struct Recorder {
    timetable: Timetable,
    /// When the warm-up begins, on the backend's clock.
    start: Duration,
    sla: Sla,
    faults: FaultPlan,
    /// What the cluster does that no model allows for.
    uncovered: Option<&'static str>,
    predictor: Option<BlindPredictor>,
    /// The first slice that no tick has covered. `None` at the end.
    upcoming: Option<Slice>,
    started: bool,
    open: Piece,
    /// These two wait for each other, for no longer than the request timeout.
    untallied: VecDeque<Piece>,
    tallies: VecDeque<Tally>,
    counted: Option<Slice>,
    progress: Progress,
    reading: Option<Reading>,
    /// Of the pieces judged since the control loop last asked.
    comparisons: Vec<Comparison>,
    totals: Totals,
}

impl Recorder {
    pub fn new(
        cluster: &StorageClusterSpec,
        experiment: &ExperimentSpec,
        timetable: Timetable,
        start: Duration,
    ) -> Self {
        Self {
            start,
            sla: cluster.sla.clone(),
            faults: FaultPlan {
                start,
                warmup: timetable.warmup(),
                length: timetable.end(),
                seed: experiment.seed,
                faults: experiment.faults.clone(),
            },
            uncovered: super::coverage::uncovered(cluster, experiment),
            predictor: Some(BlindPredictor::new(Layout::of(cluster))),
            upcoming: timetable.slice_from(Duration::ZERO),
            started: false,
            open: Piece::default(),
            untallied: VecDeque::new(),
            tallies: VecDeque::new(),
            counted: None,
            progress: Progress {
                elapsed: Duration::ZERO,
                total: timetable.end(),
                phase: None,
                ok: 0,
                bad: 0,
            },
            reading: None,
            comparisons: Vec::new(),
            totals: Totals::new(cluster, experiment, timetable.clone()),
            timetable,
        }
    }

    pub fn progress(&self) -> Progress {
        self.progress
    }

    /// Order: every node should follow this plan, or none.
    pub fn faults(&self) -> Option<&FaultPlan> {
        Some(&self.faults).filter(|plan| !plan.faults.is_empty())
    }

    /// Whether every slice has been observed and tallied.
    pub fn is_complete(&self) -> bool {
        self.upcoming.is_none() && self.untallied.is_empty()
    }

    pub(crate) fn reading(&self) -> Option<Reading> {
        self.reading
    }

    pub(crate) fn take_comparisons(&mut self) -> Vec<Comparison> {
        std::mem::take(&mut self.comparisons)
    }

    pub(crate) fn skip_predictions(&mut self) {
        self.predictor = None;
    }

    pub(crate) fn is_warming_up(&self, now: Duration) -> bool {
        now < self.start + self.timetable.warmup() || !self.started
    }

    pub(crate) fn next_tick(&self) -> Option<Duration> {
        if self.started { self.upcoming.map(|slice| self.start + slice.end) } else { Some(self.start) }
    }

    pub(crate) fn note(&mut self, decision: &Decision, carried_out: bool) {
        let at = decision.at - (self.start + self.timetable.warmup()).as_secs_f64();
        if self.upcoming.is_some() && at >= -1e-6 {
            let list = if carried_out { &mut self.totals.scaling } else { &mut self.totals.recommendations };
            list.push(Decision { at: at.max(0.0), ..decision.clone() });
        }
    }

    pub(crate) fn observe(&mut self, tick: &Stretch, facts: &TickFacts<'_>) {
        // The first tick ends at the start, and holds only what came before.
        if !std::mem::replace(&mut self.started, true) || self.upcoming.is_none() {
            return;
        }
        self.open.stretch.extend(tick);
        self.open.odd_nodes = facts.odd_nodes;
        let elapsed = tick.usage.end.saturating_sub(self.start);
        self.progress.elapsed = elapsed.min(self.progress.total);
        self.progress.phase = self.timetable.phase_at(elapsed);
        let shares =
            |forecast: &Prediction| self.totals.bounds().map(|seconds| forecast.within(seconds)).collect();
        let forecast: Option<Vec<f64>> = facts.forecast.map(shares);
        while let Some(slice) = self.upcoming.filter(|slice| slice.end <= elapsed) {
            self.upcoming = self.timetable.slice_from(slice.end);
            self.open.slices.push(SliceFacts {
                slice,
                nodes: facts.nodes,
                running: facts.running,
                forecast: forecast.clone(),
            });
            let late = self.upcoming.is_some_and(|next| next.end <= elapsed);
            if self.ends_piece(slice) || facts.resized && !late {
                // A tick so late that it spans two pieces cannot be divided between them.
                self.open.stretch.has_gaps |= late;
                self.untallied.push_back(std::mem::take(&mut self.open));
                self.open.stretch.has_gaps = late;
            }
        }
        self.judge();
    }

    fn ends_piece(&self, slice: Slice) -> bool {
        let Some(next) = self.upcoming else { return true };
        // The first piece has no earlier overhead to go by, so it is kept short.
        slice.start.is_zero()
            || next.phase != slice.phase
            || self.totals.window_of(next) != self.totals.window_of(slice)
    }

    pub(crate) fn tally(&mut self, tally: Tally) {
        let Some(slice) = self.timetable.slice_from(self.counted.map_or(Duration::ZERO, |slice| slice.end))
        else {
            return;
        };
        self.counted = Some(slice);
        if slice.phase.is_some() {
            self.progress.ok += tally.ok;
            self.progress.bad += tally.scheduled() - tally.ok;
        }
        self.tallies.push_back(tally);
        self.judge();
    }

    fn judge(&mut self) {
        while let Some(piece) = self.untallied.pop_front_if(|piece| piece.slices.len() <= self.tallies.len())
        {
            let (mut tally, mut scheduled) = (Tally::default(), Vec::new());
            for of_slice in self.tallies.drain(..piece.slices.len()) {
                scheduled.push(of_slice.scheduled());
                tally.merge(&of_slice);
            }
            let mut predictions = Vec::new();
            if let Some(predictor) = self.predictor.as_mut().filter(|_| !piece.stretch.usage.span().is_zero())
            {
                predictions = predictor.predict(&piece.stretch.usage, &tally.stages.overhead);
                // No model can know of requests that a generator never sent.
                let sent = 1.0 - tally.dropped as f64 / tally.scheduled().max(1) as f64;
                predictions = predictions.into_iter().map(|prediction| prediction.of_sent(sent)).collect();
            }
            let (stretch, prediction) = (&piece.stretch, predictions.first());
            let comparison = Comparison::of(&self.sla, stretch, &tally.stages, tally.scheduled(), prediction);
            for (prediction, why) in predictions.iter_mut().zip(self.uncovered.iter().cycle()) {
                (prediction.valid, prediction.why_not) = (false, Some((*why).to_owned()));
            }
            if let Some(observed) = tally.share_within(self.totals.sla_bound()) {
                let predicted =
                    predictions.first().map(|prediction| prediction.within(self.sla.latency.seconds()));
                self.reading = Some(Reading { observed, predicted });
            }
            let judged = Judged { piece, scheduled, tally, predictions, comparison };
            self.totals.add(&judged);
            self.comparisons.push(judged.comparison);
        }
    }

    /// Names the bottleneck of each window that has ended since the last call.
    pub(crate) fn explain(&mut self, calibration: Option<&Calibration>) {
        self.totals.diagnosis.explain(calibration);
    }

    pub(crate) fn finish(mut self, calibration: Option<&Calibration>) -> Record {
        let complete = self.is_complete();
        if !self.open.slices.is_empty() {
            self.untallied.push_back(std::mem::take(&mut self.open));
        }
        self.judge();
        // Of a run that was cut short, keep every slice that was tallied.
        if let Some(piece) = self.untallied.front_mut().filter(|_| !self.tallies.is_empty()) {
            piece.slices.truncate(self.tallies.len());
            self.judge();
        }
        self.totals.close_window();
        self.explain(calibration);
        self.totals.finish(complete, self.uncovered.is_none())
    }
}
