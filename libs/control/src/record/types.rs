//! The measured part of `result.json`. Times are in seconds from the end of the warm-up, which is left out
//! of everything here; shares and errors run from 0 to 1. A figure that could not be had is `null`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sojourn_model::ModelName;
use sojourn_stats::NodeId;

use crate::{Bottleneck, Decision};

/// Gives each type the derives and the field names of the result file.
macro_rules! result_types {
    ($($item:item)*) => {
        $(#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)] #[serde(rename_all = "camelCase")] $item)*
    };
}

result_types! {
    pub struct Record {
        /// False if the run was cut short; then this covers the time up to `seconds`.
        pub complete: bool,
        pub seconds: f64,
        pub requests: Requests,
        /// Of the requests that succeeded.
        pub latency: Quantiles,
        pub send_lag: Quantiles,
        pub sla: SlaOutcome,
        /// Nodes count from when they are asked for until they are stopped.
        pub node_seconds: f64,
        /// The default model's accuracy. It is also the first of `models`.
        pub prediction: Option<Accuracy>,
        pub models: Vec<Accuracy>,
        /// The accuracy of the forecasts, which were made before each tick.
        pub forecast: Option<Errors>,
        /// `None` if the model does not cover the run.
        pub sizing: Option<Sizing>,
        pub phases: Vec<PhaseOutcome>,
        /// Empty unless the experiment has tenants.
        #[serde(default)]
        pub tenants: Vec<TenantOutcome>,
        pub scaling: Vec<Decision>,
        /// What an autoscaler in `recommend` mode would have done.
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        pub recommendations: Vec<Decision>,
        pub tiers: Tiers,
        #[serde(default)]
        pub storage: Storage,
        pub stages: Option<StageSeconds>,
        pub nodes: Vec<NodeOutcome>,
        pub windows: Vec<WindowOutcome>,
        pub timeline: Vec<Moment>,
        pub distribution: Vec<CurvePoint>,
        /// What a reader must know before trusting the numbers.
        pub warnings: Vec<String>,
    }

    pub struct Requests {
        pub scheduled: u64,
        pub ok: u64,
        /// Errors, timeouts and drops together.
        pub failed: u64,
        pub corrupt: u64,
        pub errors: u64,
        pub timed_out: u64,
        pub dropped: u64,
        /// Second tries by the access points.
        pub retries: u64,
        /// Hedges, probes, and second tries while a node was silent.
        pub extra_reads: u64,
        /// Reads that a node declined under `sojourn` selection, at the cost of a round trip.
        pub declined: u64,
        /// Served by their home site.
        pub forwarded: u64,
    }

    pub struct Quantiles {
        pub mean: Option<f64>,
        pub p50: Option<f64>,
        pub p90: Option<f64>,
        pub p95: Option<f64>,
        pub p99: Option<f64>,
        pub p999: Option<f64>,
        pub max: Option<f64>,
    }

    pub struct SlaOutcome {
        /// Whether every window met it.
        pub met: bool,
        /// The share of all requests that were within the SLA's latency.
        pub fraction: Option<f64>,
        /// The total length of the windows that missed it.
        pub violation_seconds: f64,
    }

    /// Differences between predicted and observed shares, over every phase and threshold.
    #[derive(Copy)]
    pub struct Errors {
        pub mean_error: f64,
        pub max_error: f64,
    }

    pub struct Accuracy {
        pub model: ModelName,
        #[serde(flatten)]
        pub errors: Errors,
        pub verdict: Verdict,
        /// The share of requests that came in windows inside the model's range.
        pub in_range: f64,
        /// Why the first window outside the range was outside it.
        pub why_not: Option<String>,
        pub stages: Option<StageSeconds>,
        pub gap: Option<Gap>,
    }

    #[derive(Copy, Eq)]
    pub enum Verdict {
        Close,
        Rough,
        FarOff,
    }

    /// The stage whose mean time is furthest from a model's.
    pub struct Gap {
        pub stage: Stage,
        pub observed: f64,
        pub predicted: f64,
        /// The node that accounts for most of a gap in the disk queues, if one does.
        pub node: Option<NodeId>,
    }

    #[derive(Copy, Eq)]
    pub enum Stage {
        Backlog,
        DiskQueue,
        Service,
        Overhead,
    }

    /// Mean seconds a request.
    #[derive(Copy)]
    pub struct StageSeconds {
        /// Held at an access point by rate control.
        pub backlog: f64,
        pub disk_queue: f64,
        /// On a disk, or at the origin.
        pub service: f64,
        /// Network, proxy and scheduling.
        pub overhead: f64,
    }

    pub struct PhaseOutcome {
        pub start: f64,
        pub seconds: f64,
        /// The mean rate asked for; with a closed loop, the rate reached.
        pub rate: f64,
        /// At the phase's end.
        pub nodes: u32,
        pub requests: Requests,
        pub latency: Quantiles,
        pub tiers: Tiers,
        /// The share of the time that the disks' slots were busy.
        pub disk_load: Option<f64>,
        pub within: Vec<Within>,
    }

    /// The share of requests within one threshold.
    pub struct Within {
        pub seconds: f64,
        pub observed: Option<f64>,
        pub predicted: Option<f64>,
        pub forecast: Option<f64>,
        pub models: BTreeMap<ModelName, f64>,
    }

    /// One tenant's requests over the whole run. Retries are not counted by tenant.
    pub struct TenantOutcome {
        pub name: String,
        pub requests: Requests,
        pub latency: Quantiles,
        pub within: Vec<Observed>,
    }

    /// The share of requests within one latency.
    pub struct Observed {
        pub seconds: f64,
        pub observed: Option<f64>,
    }

    /// Reads by where the node found the object.
    #[derive(Copy, Default)]
    pub struct Tiers {
        pub memory: u64,
        pub disk: u64,
        #[serde(default)]
        pub replica: u64,
        pub origin: u64,
    }

    /// What it took to keep the objects, over all nodes.
    #[derive(Default)]
    pub struct Storage {
        /// Writes and deletes that the access points took, and the copies of them that went to a disk.
        pub writes: u64,
        pub disk_writes: u64,
        /// The disks' other jobs: compaction, transfers between nodes, and the chunks of large objects.
        pub chores: u64,
        pub compacted_bytes: u64,
        /// Written objects that a node took from another, to join or to catch up.
        pub transferred: u64,
        pub damaged: u64,
        pub memory: TierOutcome,
        pub disk: TierOutcome,
        pub replica: TierOutcome,
    }

    #[derive(Default)]
    pub struct TierOutcome {
        /// Of the reads that got as far as this tier.
        pub hit_ratio: Option<f64>,
        pub evicted: u64,
        /// The mean time that those objects had spent in it.
        pub stay_seconds: Option<f64>,
    }

    pub struct NodeOutcome {
        pub id: NodeId,
        /// Its time in the map.
        pub seconds: f64,
        pub tiers: Tiers,
        pub disk_load: Option<f64>,
        /// Mean seconds a job of its disks.
        pub disk_service: Option<f64>,
        pub disk_queue: Option<f64>,
        pub predicted_disk_queue: Option<f64>,
    }

    /// One SLA window, with shares within the SLA's latency. A window with no requests meets the SLA.
    pub struct WindowOutcome {
        pub start: f64,
        pub seconds: f64,
        pub requests: u64,
        pub observed: Option<f64>,
        pub predicted: Option<f64>,
        pub forecast: Option<f64>,
        /// Whether it met every objective.
        pub met: bool,
        #[serde(default)]
        pub latency: WindowLatency,
        /// Why it did not.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub bottleneck: Option<Bottleneck>,
    }

    /// Of the requests that succeeded.
    #[derive(Copy, Default)]
    pub struct WindowLatency {
        pub mean: Option<f64>,
        pub p50: Option<f64>,
        pub p99: Option<f64>,
    }

    /// What the model makes of the busiest window that lacked capacity, or else of the busiest of all.
    #[derive(Copy)]
    pub struct Sizing {
        pub start: f64,
        pub rate: f64,
        /// The fewest that served in it.
        pub nodes: u32,
        /// The size that the `model` policy would take if that rate lasted.
        pub nodes_needed: Option<u32>,
        /// The highest lasting rate at which that policy would be content with `nodes`.
        pub highest_rate: Option<f64>,
    }

    /// One tick, or in a long run several.
    #[derive(Copy)]
    pub struct Moment {
        pub start: f64,
        pub seconds: f64,
        pub rate: f64,
        /// The mean number in the map.
        pub nodes: f64,
    }

    /// The share of all requests within `seconds`.
    pub struct CurvePoint {
        pub seconds: f64,
        pub observed: f64,
        pub predicted: Option<f64>,
    }
}
