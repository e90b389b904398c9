//! Why windows missed the SLA, and what size the load called for. The rules are the autoscaler's own.

use std::time::Duration;

use sojourn_crds::{ExperimentSpec, Fault, FaultKind, StorageClusterSpec};
use sojourn_model::Calibration;
use sojourn_stats::NodeId;

use super::recorder::Judged;
use super::{Sizing, WindowLatency};
use crate::Bottleneck;
use crate::autoscaler::{is_in_reach, steady_needs};
use crate::compare::Comparison;

/// Queues that hold less than this part of the requests' time are not what made them late.
const SHORT_QUEUES: f64 = 0.1;

/// What one SLA window showed. It is kept only until the window has been explained.
struct Evidence {
    start: Duration,
    end: Duration,
    seen: Comparison,
    /// The requests that spent over half the SLA's latency in the network and the proxy.
    held_up: f64,
    /// The fewest in the map.
    nodes: u32,
    odd_nodes: Option<Bottleneck>,
    has_silent_nodes: bool,
}

/// The busiest window that lacked capacity, or else the busiest of all.
struct Decisive {
    lacked_capacity: bool,
    start: f64,
    rate: f64,
    nodes: u32,
    calibration: Calibration,
}

pub(super) struct Diagnosis {
    cluster: StorageClusterSpec,
    outages: Vec<Fault>,
    warmup: Duration,
    open: Option<Evidence>,
    /// Each with whether it met the SLA.
    closed: Vec<(Evidence, bool)>,
    decisive: Option<Decisive>,
    /// For each window that has been explained.
    pub findings: Vec<(WindowLatency, Option<Bottleneck>)>,
}

impl Diagnosis {
    pub fn new(cluster: &StorageClusterSpec, experiment: &ExperimentSpec, warmup: Duration) -> Self {
        let is_outage = |fault: &&Fault| matches!(fault.kind, FaultKind::Pause | FaultKind::Kill);
        Self {
            cluster: cluster.clone(),
            outages: experiment.faults.iter().filter(is_outage).cloned().collect(),
            warmup,
            open: None,
            closed: Vec::new(),
            decisive: None,
            findings: Vec::new(),
        }
    }

    pub fn add(&mut self, Judged { piece, tally, comparison, .. }: &Judged) {
        let Some((first, last)) = piece.slices.first().zip(piece.slices.last()) else { return };
        let half = self.cluster.sla.latency.seconds() / 2.0;
        let overheads = [&tally.stages.overhead.hit, &tally.stages.overhead.miss];
        let later = Evidence {
            start: first.slice.start - self.warmup,
            end: last.slice.end - self.warmup,
            seen: comparison.clone(),
            held_up: overheads.iter().map(|times| times.count() as f64 - times.count_within(half)).sum(),
            nodes: first.nodes,
            odd_nodes: piece.odd_nodes,
            has_silent_nodes: piece.stretch.has_silent_nodes,
        };
        self.open = Some(match self.open.take() {
            Some(earlier) => earlier.followed_by(later),
            None => later,
        });
    }

    /// Ends the window that the latest pieces were of, unless that has been done.
    pub fn close(&mut self, met: bool) {
        self.closed.extend(self.open.take().map(|window| (window, met)));
    }

    /// To be called soon after a window closes, so that `calibration` describes the cluster as it was then.
    pub fn explain(&mut self, calibration: Option<&Calibration>) {
        for (window, met) in std::mem::take(&mut self.closed) {
            let bottleneck = (!met).then(|| self.bottleneck(&window, calibration));
            let times = &window.seen.latency;
            let latency =
                WindowLatency { mean: times.mean(), p50: times.quantile(0.5), p99: times.quantile(0.99) };
            self.findings.push((latency, bottleneck));

            let lacked_capacity = bottleneck == Some(Bottleneck::Capacity);
            let rate = window.seen.requests as f64 / (window.end - window.start).as_secs_f64();
            let so_far = self.decisive.as_ref().map_or((false, 0.0), |it| (it.lacked_capacity, it.rate));
            if let Some(calibration) = calibration.filter(|_| (lacked_capacity, rate) > so_far).cloned() {
                let (start, nodes) = (window.start.as_secs_f64(), window.nodes);
                self.decisive = Some(Decisive { lacked_capacity, start, rate, nodes, calibration });
            }
        }
    }

    fn bottleneck(&self, window: &Evidence, calibration: Option<&Calibration>) -> Bottleneck {
        let Evidence { seen, .. } = window;
        let sla = &self.cluster.sla;
        if let Some(named) = self.node_out_in(window).map(Bottleneck::Outage).or(window.odd_nodes) {
            return named;
        }
        // Mean times can blame the access points for a tail that they had no part in.
        let late = seen.latency.count() as f64 - seen.latency.count_within(sla.latency.seconds());
        let by_means = Bottleneck::of_window(seen, sla);
        let failed = seen.requests.saturating_sub(seen.latency.count()) as f64;
        let has_queues = seen.queueing > SHORT_QUEUES * seen.latency.sum_seconds();
        match calibration {
            _ if failed > late && by_means != Bottleneck::Capacity => Bottleneck::Failures,
            _ if by_means == Bottleneck::AccessPoint && window.held_up > late / 2.0 => by_means,
            Some(known) if !has_queues || !is_in_reach(&self.cluster, known) => {
                Bottleneck::without_queues(known, sla)
            }
            Some(_) => Bottleneck::Capacity,
            None => by_means,
        }
    }

    /// A killed node is out for as long as some node is silent after it, which the plan cannot tell.
    fn node_out_in(&self, window: &Evidence) -> Option<NodeId> {
        let strikes = |fault: &&Fault| {
            let at = fault.at.unwrap_or_default().0;
            let lasts = match fault.kind {
                FaultKind::Kill => at >= window.start || window.has_silent_nodes,
                _ => fault.duration.is_none_or(|duration| at + duration.0 > window.start),
            };
            at < window.end && lasts
        };
        let latest = self.outages.iter().filter(strikes).max_by_key(|fault| fault.at.map(|at| at.0))?;
        latest.nodes.first().copied().map(NodeId)
    }

    pub fn sizing(&self) -> Option<Sizing> {
        let Decisive { start, rate, nodes, ref calibration, .. } = *self.decisive.as_ref()?;
        let (nodes_needed, highest_rate) = steady_needs(&self.cluster, calibration, rate, nodes);
        Some(Sizing { start, rate, nodes, nodes_needed, highest_rate })
    }
}

impl Evidence {
    fn followed_by(self, later: Self) -> Self {
        Self {
            start: self.start,
            end: later.end,
            seen: self.seen.followed_by(later.seen),
            held_up: self.held_up + later.held_up,
            nodes: self.nodes.min(later.nodes),
            odd_nodes: later.odd_nodes.or(self.odd_nodes),
            has_silent_nodes: self.has_silent_nodes || later.has_silent_nodes,
        }
    }
}
