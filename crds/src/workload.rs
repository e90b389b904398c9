//! The parts of an Experiment that describe its load.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Dataset, ExperimentSpec, Invalid, Span};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Keys {}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Arrivals {}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Phase {
    /// How long the phase lasts.
    pub duration: Span,
    /// The mean number of requests a second, over all generators.
    pub rate: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Trace {
    /// The file, relative to the spec's. On Kubernetes, its last part is a key of `configMap`.
    pub path: String,
    /// On Kubernetes, the ConfigMap that holds the file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub config_map: Option<String>,
}

impl ExperimentSpec {
    pub(crate) fn validate_load(&self, _dataset: &Dataset) -> Result<(), Invalid> {
        Ok(())
    }
}
