//! The `result.json` of a load. Times are in seconds, and shares run from 0 to 1.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use sojourn_control::record::{Observed, Quantiles, Requests, TenantOutcome, generator_warnings};
use sojourn_crds::{Dataset, ExperimentSpec};
use sojourn_loadgen::server::{Load, Measured};
use sojourn_report::Machine;
use sojourn_stats::Tally;
use sojourn_workload::TraceSummary;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct LoadResult {
    format: u32,
    /// Tells this file from a run's.
    kind: &'static str,
    version: &'static str,
    pub url: String,
    pub seed: u64,
    pub complete: bool,
    #[serde(flatten)]
    pub whole: Part,
    /// From when each request really left. Tools that wait for the server before they send report this.
    pub uncorrected_latency: Quantiles,
    pub send_lag: Quantiles,
    /// Of bodies, in both directions.
    pub bytes: u64,
    pub statuses: BTreeMap<u16, u64>,
    /// Why requests got no answer.
    pub faults: BTreeMap<String, u64>,
    pub methods: BTreeMap<String, OfMethod>,
    pub phases: Vec<Part>,
    pub tenants: Vec<TenantOutcome>,
    pub timeline: Vec<Moment>,
    pub warnings: Vec<String>,
    pub trace: Option<TraceSummary>,
    /// Headers are left out, since they may hold secrets.
    pub spec: Spec,
    machine: Machine,
}

/// The whole run, or one phase.
#[derive(Serialize)]
pub struct Part {
    pub seconds: f64,
    /// The requests that were due in a second.
    pub rate: f64,
    pub requests: Requests,
    /// Of the requests that succeeded, from when each was due.
    pub latency: Quantiles,
    pub within: Vec<Observed>,
}

#[derive(Serialize)]
pub struct OfMethod {
    pub scheduled: u64,
    pub ok: u64,
    pub latency: Quantiles,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Moment {
    pub start: f64,
    pub seconds: f64,
    pub rate: f64,
    pub ok_rate: f64,
    pub latency: Quantiles,
}

#[derive(Serialize)]
pub struct Spec {
    experiment: ExperimentSpec,
    dataset: Option<Dataset>,
}

impl Part {
    fn of(tally: &Tally, span: Duration, bounds: &[Duration]) -> Self {
        Self {
            seconds: span.as_secs_f64(),
            rate: if span.is_zero() { 0.0 } else { tally.scheduled() as f64 / span.as_secs_f64() },
            requests: Requests::of(tally, &Default::default()),
            latency: Quantiles::of(&tally.stages.latency),
            within: Observed::all(tally, bounds),
        }
    }
}

impl LoadResult {
    pub fn new(url: &str, load: &Load, dataset: Dataset, measured: &Measured) -> Self {
        let (total, bounds, details) = (measured.total(), load.bounds(), &measured.details);
        let mut left = measured.span;
        let phases = measured.phases.iter().zip(load.workload.timetable().phases()).map(|(tally, plan)| {
            let span = plan.duration.min(left);
            left -= span;
            Part::of(tally, span, &bounds)
        });
        let methods = details.methods.iter().map(|(method, (scheduled, latency))| {
            let name = load.fixed.as_ref().map_or(method.name(), |(fixed, _)| fixed.as_str());
            (
                name.to_owned(),
                OfMethod { scheduled: *scheduled, ok: latency.count(), latency: Quantiles::of(latency) },
            )
        });
        let cut_short = (!measured.complete)
            .then(|| "The run was cut short. These figures cover only the part that was sent.".to_owned());
        let has_objects = load.url.has_keys() && load.experiment.trace.is_none();
        Self {
            format: 1,
            kind: "load",
            version: env!("CARGO_PKG_VERSION"),
            url: url.to_owned(),
            seed: load.experiment.seed,
            complete: measured.complete,
            whole: Part::of(&total, measured.span, &bounds),
            uncorrected_latency: Quantiles::of(&details.uncorrected),
            send_lag: Quantiles::of(&total.send_lag),
            bytes: details.bytes,
            statuses: details.statuses.clone(),
            faults: details.faults.clone(),
            methods: methods.collect(),
            phases: phases.collect(),
            tenants: TenantOutcome::all(
                load.experiment.tenants.iter().map(|tenant| &tenant.name),
                &total,
                &bounds,
            ),
            timeline: timeline(measured),
            warnings: cut_short.into_iter().chain(generator_warnings(&total, &bounds)).collect(),
            trace: load.workload.trace_summary().cloned(),
            spec: Spec { experiment: load.experiment.clone(), dataset: has_objects.then_some(dataset) },
            machine: Machine::here(),
        }
    }
}

fn timeline(measured: &Measured) -> Vec<Moment> {
    let mut reached = Duration::ZERO;
    let moment = |stretch: &sojourn_loadgen::server::Stretch| {
        let start = std::mem::replace(&mut reached, stretch.end.min(measured.span));
        let seconds = Some(reached.saturating_sub(start).as_secs_f64()).filter(|seconds| *seconds > 0.0)?;
        let (rate, ok_rate) = (stretch.scheduled as f64 / seconds, stretch.latency.count() as f64 / seconds);
        Some(Moment {
            start: start.as_secs_f64(),
            seconds,
            rate,
            ok_rate,
            latency: Quantiles::of(&stretch.latency),
        })
    };
    measured.timeline.iter().filter_map(moment).collect()
}
