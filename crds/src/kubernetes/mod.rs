//! The custom resources, and the definitions that teach them to an API server.
//!
//! A resource holds its spec as submitted, and types it on request. So one malformed object cannot stop a
//! watch, and it gets the same message as a malformed file.

mod definitions;
mod status;

use kube::{CustomResource, ResourceExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::Value;

pub use self::definitions::definitions;
pub use self::status::*;
use crate::{ExperimentSpec, Invalid, StorageClusterSpec, from_value};

/// Set to `true` on a StorageCluster, this keeps the operator from changing anything in it.
pub const PAUSE_ANNOTATION: &str = "sojourn.dev/paused";

#[derive(CustomResource, Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "sojourn.dev",
    version = "v1alpha1",
    kind = "StorageCluster",
    namespaced,
    status = "ClusterStatus",
    shortname = "stc",
    category = "sojourn",
    doc = "Storage nodes behind access points, which predict their own latency and size themselves to an SLA.",
    scale(
        spec_replicas_path = ".spec.nodes",
        status_replicas_path = ".status.nodes",
        label_selector_path = ".status.selector"
    )
)]
#[serde(transparent)]
pub struct SubmittedCluster(#[schemars(with = "StorageClusterSpec")] pub Value);

#[derive(CustomResource, Clone, Debug, Serialize, Deserialize, JsonSchema)]
#[kube(
    group = "sojourn.dev",
    version = "v1alpha1",
    kind = "Experiment",
    namespaced,
    status = "ExperimentStatus",
    shortname = "exp",
    category = "sojourn",
    doc = "A run of a load against a StorageCluster, or a sweep of several, which sets predicted beside observed latency."
)]
#[serde(transparent)]
pub struct SubmittedExperiment(#[schemars(with = "ExperimentSpec")] pub Value);

impl StorageCluster {
    pub fn valid_spec(&self) -> Result<StorageClusterSpec, Invalid> {
        let spec: StorageClusterSpec = from_value(self.spec.0.clone(), "spec")?;
        spec.validate().and_then(|()| spec.access_points.validate_for_real_processes()).map(|()| spec)
    }

    pub fn is_paused(&self) -> bool {
        self.annotations().get(PAUSE_ANNOTATION).is_some_and(|value| value == "true")
    }
}

impl Experiment {
    /// Still to be validated against its cluster.
    pub fn typed_spec(&self) -> Result<ExperimentSpec, Invalid> {
        from_value(self.spec.0.clone(), "spec")
    }

    /// As [`ExperimentSpec::is_sweep`], even if the rest of the spec is malformed.
    pub fn is_sweep(&self) -> bool {
        let spec = &self.spec.0;
        !spec["sweep"][0].is_null() || spec["repeats"].as_u64().is_some_and(|repeats| repeats != 1)
    }

    pub fn phase(&self) -> ExperimentPhase {
        self.status.as_ref().map(|status| status.phase).unwrap_or_default()
    }
}
