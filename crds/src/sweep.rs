//! The fields that an experiment varies. `sojourn_sweep` expands them.

use schemars::{JsonSchema, Schema, SchemaGenerator, json_schema};
use serde::{Deserialize, Serialize};
use serde_json::Value;

/// Of one experiment, over all its variants and repeats.
pub const MAX_RUNS: u32 = 1000;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct SweptField {
    /// A path into either spec, such as cluster.accessPoints.selection or `experiment.phases[0].rate`.
    pub field: String,
    /// Each takes the field's place in turn. null gives the field its default.
    #[schemars(schema_with = "any_values")]
    pub values: Vec<Value>,
}

fn any_values(_: &mut SchemaGenerator) -> Schema {
    json_schema!({"type": "array", "minItems": 1, "items": {"x-kubernetes-preserve-unknown-fields": true}})
}

pub(crate) fn is_once(repeats: &u32) -> bool {
    *repeats == 1
}
