//! Adds a run's pieces up by phase, window, node and model, in memory that does not grow with its requests.

mod summary;

use std::collections::BTreeMap;
use std::time::Duration;

use sojourn_crds::{ExperimentSpec, Objective, Sla, Span, StorageClusterSpec};
use sojourn_model::ModelName;
use sojourn_stats::{AccessPointActivity, Cumulative, NodeId, NodeUsage, Slice, Tally, Timetable};

use super::accuracy::ModelSum;
use super::diagnosis::Diagnosis;
use super::recorder::Judged;
use super::series::{Timeline, WindowSum};
use super::{Mean, Moment, Tiers};
use crate::Decision;
use crate::observation::Upkeep;

/// The distributions are kept at these many points a decade, from 10 µs to 100 s.
const CURVE_POINTS_A_DECADE: i32 = 20;
const CURVE_POINTS: usize = 7 * CURVE_POINTS_A_DECADE as usize + 1;

fn curve_seconds(point: usize) -> f64 {
    1e-5 * 10_f64.powf(point as f64 / f64::from(CURVE_POINTS_A_DECADE))
}

pub(super) struct Totals {
    timetable: Timetable,
    sla: Sla,
    bounds: Vec<Duration>,
    thresholds: Vec<Span>,
    tenants: Vec<String>,
    has_closed_loop: bool,
    verifies: bool,
    pub scaling: Vec<Decision>,
    pub recommendations: Vec<Decision>,
    pub diagnosis: Diagnosis,
    phases: Vec<PhaseSum>,
    windows: Vec<WindowSum>,
    timeline: Timeline,
    nodes: BTreeMap<NodeId, WorkSum>,
    waits: BTreeMap<NodeId, Mean>,
    /// In the predictor's order, the default first.
    models: Vec<(ModelName, ModelSum)>,
    curve: Vec<Mean>,
    node_seconds: f64,
    unobserved: Duration,
    upkeep: Upkeep,
}

#[derive(Default)]
struct PhaseSum {
    span: Duration,
    nodes: u32,
    tally: Tally,
    routing: AccessPointActivity,
    writes: u64,
    work: WorkSum,
    /// At each bound.
    forecast: Vec<Mean>,
    predicted: BTreeMap<ModelName, Vec<Mean>>,
}

#[derive(Default)]
struct WorkSum {
    seconds: f64,
    slot_seconds: f64,
    tiers: Tiers,
    writes: u64,
    chores: u64,
    disk_service: Mean,
    origin_seconds: f64,
}

impl WorkSum {
    fn add(&mut self, NodeUsage { parallelism, work }: &NodeUsage, seconds: f64) {
        self.seconds += seconds;
        self.slot_seconds += seconds * f64::from(parallelism.disks * parallelism.slots);
        self.tiers.memory += work.memory_reads;
        self.tiers.disk += work.disk_reads;
        self.tiers.replica += work.replica_reads;
        self.tiers.origin += work.origin_reads.saturating_sub(work.replica_reads);
        self.writes += work.writes;
        self.chores += work.chores;
        self.disk_service
            .merge(Mean { sum: work.disk_service.sum_seconds(), weight: work.disk_service.count() as f64 });
        self.origin_seconds += work.origin_service.sum_seconds();
    }

    fn disk_load(&self) -> Option<f64> {
        (self.slot_seconds > 0.0).then(|| self.disk_service.sum / self.slot_seconds)
    }
}

impl Totals {
    pub fn new(cluster: &StorageClusterSpec, experiment: &ExperimentSpec, timetable: Timetable) -> Self {
        Self {
            diagnosis: Diagnosis::new(cluster, experiment, timetable.warmup()),
            timetable,
            sla: cluster.sla.clone(),
            bounds: experiment.bounds(cluster),
            thresholds: experiment.thresholds.clone(),
            tenants: experiment.tenants.iter().map(|tenant| tenant.name.clone()).collect(),
            has_closed_loop: experiment.has_closed_loop(),
            verifies: cluster.origin.is_none(),
            scaling: Vec::new(),
            recommendations: Vec::new(),
            phases: Vec::new(),
            windows: Vec::new(),
            timeline: Timeline::default(),
            nodes: BTreeMap::new(),
            waits: BTreeMap::new(),
            models: Vec::new(),
            curve: vec![Mean::default(); CURVE_POINTS],
            node_seconds: 0.0,
            unobserved: Duration::ZERO,
            upkeep: Upkeep::default(),
        }
    }

    pub fn bounds(&self) -> impl Iterator<Item = f64> + '_ {
        self.bounds.iter().map(Duration::as_secs_f64)
    }

    pub fn sla_bound(&self) -> usize {
        self.bounds.partition_point(|bound| *bound < self.sla.latency.0)
    }

    /// The SLA window that a slice lies in; `None` in the warm-up. A last window of under half the length would be
    /// judged on few requests, so it joins the one before.
    pub fn window_of(&self, slice: Slice) -> Option<usize> {
        let windows_in =
            |time: Duration| (time - self.timetable.warmup()).div_duration_f64(self.sla.window.0);
        let last = (windows_in(self.timetable.end()).round() as usize).saturating_sub(1);
        slice.phase.map(|_| (windows_in((slice.start + slice.end) / 2) as usize).min(last))
    }

    pub fn add(&mut self, judged: &Judged) {
        let Some(first) = judged.piece.slices.first().map(|facts| facts.slice) else { return };
        let (Some(phase), Some(window)) = (first.phase, self.window_of(first)) else { return };
        let mut span = Duration::ZERO;
        for (facts, requests) in judged.piece.slices.iter().zip(&judged.scheduled) {
            let length = facts.slice.end - facts.slice.start;
            let (start, seconds) =
                ((facts.slice.start - self.timetable.warmup()).as_secs_f64(), length.as_secs_f64());
            self.timeline.push(Moment {
                start,
                seconds,
                rate: *requests as f64 / seconds,
                nodes: f64::from(facts.nodes),
            });
            self.node_seconds += seconds * f64::from(facts.running);
            span += length;
        }
        if judged.piece.stretch.has_gaps || judged.piece.stretch.has_silent_nodes {
            self.unobserved += span;
        }
        self.upkeep.add(&judged.piece.stretch.upkeep);
        self.add_to_phase(phase, span, judged);
        self.add_to_window(window, span, judged);
        self.add_to_nodes(judged);
        self.add_to_models(judged);
        self.diagnosis.add(judged);
        let next = judged.piece.slices.last().and_then(|facts| self.timetable.slice_from(facts.slice.end));
        if next.and_then(|slice| self.window_of(slice)) != Some(window) {
            self.close_window();
        }
    }

    pub fn close_window(&mut self) {
        self.diagnosis.close(self.windows.last().is_none_or(|window| window.meets(&self.sla)));
    }

    fn add_to_phase(&mut self, index: usize, span: Duration, judged: &Judged) {
        let Judged { piece, tally, predictions, .. } = judged;
        self.phases.resize_with(index + 1, PhaseSum::default);
        let phase = &mut self.phases[index];
        phase.span += span;
        phase.nodes = piece.slices.last().map_or(0, |facts| facts.nodes);
        phase.tally.merge(tally);
        phase.routing.merge(&piece.stretch.access_points);
        let usage = &piece.stretch.usage;
        phase.writes += usage.demand.writes;
        usage.nodes.values().for_each(|node| phase.work.add(node, usage.span().as_secs_f64()));
        phase.forecast.resize(self.bounds.len(), Mean::default());
        phase.forecast.iter_mut().enumerate().for_each(|(bound, mean)| mean.merge(judged.forecast(bound)));
        for prediction in predictions {
            let means = phase
                .predicted
                .entry(prediction.model)
                .or_insert_with(|| vec![Mean::default(); self.bounds.len()]);
            for (mean, bound) in means.iter_mut().zip(&self.bounds) {
                mean.add(prediction.within(bound.as_secs_f64()), tally.scheduled() as f64);
            }
        }
    }

    fn add_to_window(&mut self, index: usize, span: Duration, judged: &Judged) {
        let (bound, requests) = (self.sla_bound(), judged.tally.scheduled());
        self.windows.resize(index + 1, WindowSum::default());
        let window = &mut self.windows[index];
        window.span += span;
        window.requests += requests;
        let within = |objective: Objective| {
            let bound = self.bounds.partition_point(|bound| *bound < objective.latency.0);
            judged.tally.within.get(bound).copied().unwrap_or(0)
        };
        window.within.merge(&self.sla.objectives().map(within).collect());
        window.forecast.merge(judged.forecast(bound));
        if let Some(prediction) = judged.predictions.first() {
            window.predicted.add(prediction.within(self.sla.latency.seconds()), requests as f64);
        }
    }

    fn add_to_nodes(&mut self, judged: &Judged) {
        let stretch = &judged.piece.stretch;
        for (id, node) in &stretch.usage.nodes {
            self.nodes.entry(*id).or_default().add(node, stretch.usage.span().as_secs_f64());
            let waited = stretch.waits.get(id).copied().unwrap_or(0.0);
            self.waits
                .entry(*id)
                .or_default()
                .merge(Mean { sum: waited, weight: node.work.disk_jobs() as f64 });
        }
    }

    fn add_to_models(&mut self, judged: &Judged) {
        let requests = judged.tally.scheduled() as f64;
        for prediction in &judged.predictions {
            let index =
                self.models.iter().position(|(name, _)| *name == prediction.model).unwrap_or_else(|| {
                    self.models.push((prediction.model, ModelSum::default()));
                    self.models.len() - 1
                });
            self.models[index].1.add(prediction, &judged.piece.stretch.usage, requests);
        }
        if let Some(prediction) = judged.predictions.first() {
            let points = self.curve.iter_mut().enumerate();
            points.for_each(|(point, mean)| mean.add(prediction.within(curve_seconds(point)), requests));
        }
    }
}
