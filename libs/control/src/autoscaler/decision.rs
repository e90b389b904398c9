//! A change of size, with what it was based on.

use serde::{Deserialize, Serialize};
use sojourn_crds::ScalingPolicy;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Decision {
    /// Seconds: since the backend's epoch, and in a result since the end of the warm-up.
    pub at: f64,
    pub from: u32,
    pub to: u32,
    pub reason: String,
    /// The requests a second that it was sized for, headroom included.
    pub rate: Option<f64>,
    /// The share forecast to be within the SLA's latency at that rate: at the new size, and at one node fewer.
    pub forecast: Option<f64>,
    pub forecast_one_fewer: Option<f64>,
    /// `None` if an edit of the spec made the change.
    #[serde(default)]
    pub basis: Option<Basis>,
}

/// What the autoscaler knew when it decided.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Basis {
    pub policy: ScalingPolicy,
    /// The nodes in the map.
    pub serving: u32,
    /// Requests a second: now, and the most expected before a new node could serve.
    pub current_rate: f64,
    pub expected_rate: f64,
    /// The standard deviation of that expectation's errors on the high side.
    pub rate_deviation: f64,
    /// From a decision until its nodes serve.
    pub lead_seconds: f64,
    /// The share of the time that the disks were busy.
    pub utilization: f64,
    /// Disk jobs a request, which writes can take above 1, and a job's mean service time.
    pub disk_ratio: f64,
    pub service_seconds: Option<f64>,
    /// The queues behave as the model says they would at this multiple of the rate.
    pub correction: f64,
}
