//! What a comparison keeps of one run.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value;
use sojourn_control::record::Record;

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
}

#[derive(Clone, Debug)]
pub struct Sample {
    pub(crate) folder: String,
    pub(crate) seed: u64,
    /// All that two runs must share to be repeats of each other.
    pub(crate) circumstances: Value,
    pub(crate) complete: bool,
    pub(crate) figures: BTreeMap<Metric, f64>,
    /// The share within the SLA's latency, and the requests, of each SLA window that had any.
    pub(crate) windows: Vec<(f64, f64)>,
    pub(crate) warnings: Vec<String>,
}

impl Sample {
    /// `circumstances` holds the specs under `cluster` and `experiment`, without names or the seed.
    pub fn new(folder: String, seed: u64, circumstances: Value, record: &Record) -> Self {
        let windows = record.windows.iter().filter(|window| window.requests > 0);
        Self {
            folder,
            seed,
            circumstances,
            complete: record.complete,
            figures: Metric::ALL
                .into_iter()
                .filter_map(|metric| Some((metric, metric.of(record)?)))
                .collect(),
            windows: windows.filter_map(|window| Some((window.observed?, window.requests as f64))).collect(),
            warnings: record.warnings.clone(),
        }
    }
}
