//! Lets a drain take one pod of a component at a time, so that an object's other replicas stay up.

use k8s_openapi::api::policy::v1::{PodDisruptionBudget, PodDisruptionBudgetSpec};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::Blueprint;
use crate::names::Component;

pub fn build(blueprint: &Blueprint, component: Component, name: String) -> PodDisruptionBudget {
    let spec = PodDisruptionBudgetSpec {
        selector: Some(blueprint.selector(component)),
        max_unavailable: Some(IntOrString::Int(1)),
        // A pod that serves nothing must not hold a drain up.
        unhealthy_pod_eviction_policy: Some("AlwaysAllow".into()),
        min_available: None,
    };
    PodDisruptionBudget { metadata: blueprint.metadata(component, name), spec: Some(spec), status: None }
}
