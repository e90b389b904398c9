//! What a comparison keeps of one run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sojourn_control::record::{Record, WindowOutcome};

const FEWEST_BEYOND: f64 = 10.0;

/// A figure of a whole run. Times are in seconds, and shares run from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Metric {
    /// The share of requests within the SLA's latency.
    WithinSla,
    ViolationSeconds,
    /// The share of requests that failed or came back corrupt.
    Failed,
    Mean,
    P50,
    P99,
    P999,
    NodeSeconds,
    /// The default model's mean error.
    PredictionError,
}

impl Metric {
    pub const ALL: [Self; 9] = [
        Self::WithinSla,
        Self::ViolationSeconds,
        Self::Failed,
        Self::Mean,
        Self::P50,
        Self::P99,
        Self::P999,
        Self::NodeSeconds,
        Self::PredictionError,
    ];

    fn of(self, record: &Record) -> Option<f64> {
        let Record { requests, latency, sla, .. } = record;
        match self {
            Self::WithinSla => sla.fraction,
            Self::ViolationSeconds => Some(sla.violation_seconds),
            Self::Failed => (requests.scheduled > 0)
                .then(|| (requests.failed + requests.corrupt) as f64 / requests.scheduled as f64),
            Self::Mean => latency.mean,
            Self::P50 => latency.p50,
            Self::P99 => latency.p99,
            Self::P999 => latency.p999,
            Self::NodeSeconds => Some(record.node_seconds),
            Self::PredictionError => record.prediction.as_ref().map(|accuracy| accuracy.errors.mean_error),
        }
    }

    /// A percentile counts only where enough requests lie beyond it, or its scatter would be understated.
    fn of_window(self, window: &WindowOutcome) -> Option<f64> {
        let has_beyond = |share: f64| window.requests as f64 * share >= FEWEST_BEYOND;
        match self {
            Self::WithinSla => window.observed,
            Self::Mean => window.latency.mean,
            Self::P50 => window.latency.p50.filter(|_| has_beyond(0.5)),
            Self::P99 => window.latency.p99.filter(|_| has_beyond(0.01)),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub struct Sample {
    pub(crate) folder: String,
    pub(crate) seed: u64,
    /// All that two runs must share to be repeats of each other.
    pub(crate) circumstances: Value,
    pub(crate) complete: bool,
    pub(crate) figures: BTreeMap<Metric, f64>,
    /// The figure and the requests of each SLA window that had any, for the metrics that all of those have.
    pub(crate) windows: BTreeMap<Metric, Vec<(f64, f64)>>,
    /// Latencies, and the share within each.
    pub(crate) distribution: Vec<(f64, f64)>,
    pub(crate) warnings: Vec<String>,
}

impl Sample {
    /// `circumstances` holds the specs under `cluster` and `experiment`, without names or the seed.
    pub fn new(folder: String, seed: u64, circumstances: Value, record: &Record) -> Self {
        let windows = record.windows.iter().filter(|window| window.requests > 0);
        let by_window = |metric: Metric| {
            let figures =
                windows.clone().map(|window| Some((metric.of_window(window)?, window.requests as f64)));
            Some((metric, figures.collect::<Option<_>>()?))
        };
        Self {
            folder,
            seed,
            circumstances,
            complete: record.complete,
            figures: Metric::ALL
                .into_iter()
                .filter_map(|metric| Some((metric, metric.of(record)?)))
                .collect(),
            windows: Metric::ALL.into_iter().filter_map(by_window).collect(),
            distribution: record.distribution.iter().map(|point| (point.seconds, point.observed)).collect(),
            warnings: record.warnings.clone(),
        }
    }
}
