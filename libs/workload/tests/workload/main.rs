//! Schedules, as a backend sees them.
#![allow(clippy::unwrap_used)]

mod arrivals;
mod formats;
mod keys;
mod loops;
mod mixes;
mod series;
mod traces;

use serde_json::Value;
use sojourn_crds::{Invalid, StorageClusterSpec, from_value};
use sojourn_workload::{Request, Share, Source, Workload};

/// With no warm-up unless `experiment` has one.
fn try_workload(mut experiment: Value, file: Option<Source>) -> Result<Workload, Invalid> {
    experiment.as_object_mut().unwrap().entry("warmup").or_insert(0.into());
    Workload::new(&from_value(experiment, "spec")?, &StorageClusterSpec::default(), file)
}

fn workload(experiment: Value) -> Workload {
    try_workload(experiment, None).unwrap()
}

fn with_file(experiment: Value, bytes: impl Into<Vec<u8>>) -> Result<Workload, Invalid> {
    try_workload(experiment, Some(Source::from_bytes(bytes)))
}

fn requests(workload: &Workload) -> Vec<Request> {
    let requests: Vec<_> = workload.requests(Share::WHOLE).collect();
    assert!(requests.is_sorted_by_key(|request| request.at));
    assert!(requests.last().is_none_or(|last| last.at < workload.timetable().end()));
    requests
}

fn seconds(workload: &Workload) -> Vec<f64> {
    requests(workload).iter().map(|request| request.at.as_secs_f64()).collect()
}

/// The requests in each of `bins` equal parts of the timetable.
fn counts(workload: &Workload, bins: usize) -> Vec<f64> {
    let (mut counts, end) = (vec![0.0; bins], workload.timetable().end().as_secs_f64());
    seconds(workload).iter().for_each(|at| counts[(at / end * bins as f64) as usize] += 1.0);
    counts
}

#[track_caller]
fn assert_near(found: f64, wanted: f64, tolerance: f64) {
    assert!((found - wanted).abs() <= tolerance, "{found} is not within {tolerance} of {wanted}");
}

#[track_caller]
fn assert_refused(result: Result<Workload, Invalid>, phrases: &[&str]) {
    let message = result.map(drop).unwrap_err().to_string();
    assert!(phrases.iter().all(|phrase| message.contains(phrase)), "{message} lacks one of {phrases:?}");
}
