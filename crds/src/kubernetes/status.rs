//! What the operator reports. Shares run from 0 to 1, and are of requests within the SLA's latency.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// The cluster as the operator last saw it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct ClusterStatus {
    /// The generation of the spec that this status describes.
    pub observed_generation: Option<i64>,
    /// The storage nodes that serve.
    pub nodes: u32,
    /// The number of nodes aimed for: the autoscaler's choice, or else spec.nodes.
    pub target_nodes: Option<u32>,
    /// The number that an autoscaler in `recommend` mode would choose.
    pub recommended_nodes: Option<u32>,
    /// Selects the storage nodes' pods.
    pub selector: Option<String>,
    /// Where clients inside Kubernetes send requests.
    pub endpoint: Option<String>,
    /// How the nodes read their volumes: io_uring, threads, or mixed.
    pub io_engine: Option<String>,
    /// Requests a second.
    pub rate: Option<u64>,
    /// The share of requests within the SLA's latency, in the latest window that had any.
    pub observed: Option<f64>,
    /// The share that the model predicted for that window.
    pub predicted: Option<f64>,
    /// The share forecast at the present rate and size.
    pub forecast: Option<f64>,
    /// Accepted, Ready, Settled, IoUring, SlaMet, ModelAccurate, ScalingActive and ScalingLimited.
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

/// How far the experiment has come, and in the end a summary of its result.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct ExperimentStatus {
    /// The generation of the spec that this status describes.
    pub observed_generation: Option<i64>,
    /// Succeeded means that the run was measured to its end, whether or not it met the SLA.
    pub phase: ExperimentPhase,
    /// The StorageCluster that it runs on.
    pub cluster: Option<String>,
    /// How often it has been started. A run that loses its operator starts again from the beginning.
    pub attempts: u32,
    /// The time run, of the whole, warm-up included. For a sweep, the runs that have ended.
    pub progress: Option<String>,
    /// When the latest attempt's generators were asked for.
    pub start_time: Option<Time>,
    /// When it succeeded or failed.
    pub completion_time: Option<Time>,
    /// The requests measured so far.
    pub requests: Option<u64>,
    /// Those of them that failed or came back corrupt.
    pub failed_requests: Option<u64>,
    /// The share of requests within the SLA's latency: of the latest window, and in the end of the whole run.
    pub observed: Option<f64>,
    /// The share that the model predicted for the same time.
    pub predicted: Option<f64>,
    /// The mean difference between predicted and observed shares, over every phase and threshold.
    pub mean_error: Option<f64>,
    /// The ConfigMap that holds the result's files. `sojourn results` fetches them.
    pub results: Option<String>,
    /// For a sweep, the StorageCluster's spec as it was at the start.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(schema_with = "any_object")]
    pub swept_cluster: Option<Value>,
    /// Accepted and Complete; in the end also Failed, or SlaMet and ModelAccurate.
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

fn any_object(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "object", "x-kubernetes-preserve-unknown-fields": true})
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum ExperimentPhase {
    #[default]
    Pending,
    Running,
    Succeeded,
    Failed,
}

impl ExperimentPhase {
    pub fn is_final(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed)
    }
}
