//! The objects of one run of a sweep.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::Resource;
use serde_json::json;
use sojourn_crds::kubernetes::{Experiment, StorageCluster, SubmittedCluster, SubmittedExperiment};
use sojourn_crds::{ClaimRetention, ExperimentSpec, ServiceType};
use sojourn_sweep::Run;

use crate::context::name;
use crate::names;

/// A copy lasts for one run, so it leaves no claims behind and orders no load balancer.
pub fn cluster(sweep: &Experiment, run: &Run<'_>) -> StorageCluster {
    let mut spec = run.cluster.clone();
    (spec.kubernetes.claim_retention, spec.kubernetes.service_type) =
        (ClaimRetention::default(), ServiceType::ClusterIP);
    StorageCluster { metadata: metadata(sweep, run), spec: SubmittedCluster(json!(spec)), status: None }
}

pub fn experiment(sweep: &Experiment, run: &Run<'_>, cluster: &str) -> Experiment {
    let spec = ExperimentSpec { cluster: cluster.into(), ..run.experiment.clone() };
    Experiment { metadata: metadata(sweep, run), spec: SubmittedExperiment(json!(spec)), status: None }
}

fn metadata(sweep: &Experiment, run: &Run<'_>) -> ObjectMeta {
    let labels =
        [(names::MANAGED_BY, names::OPERATOR), (names::SWEEP, name(sweep)), (names::RUN, &run.name())]
            .map(|(key, value)| (key.to_owned(), value.to_owned()));
    ObjectMeta {
        name: Some(names::run(name(sweep), &run.name())),
        namespace: sweep.metadata.namespace.clone(),
        labels: Some(labels.into()),
        owner_references: Some(sweep.controller_owner_ref(&()).into_iter().collect()),
        ..ObjectMeta::default()
    }
}

#[cfg(test)]
mod tests {
    use sojourn_crds::{MAX_RUNS, Named, Retention};
    use sojourn_sweep::Plan;

    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn a_copy_has_the_swept_value_and_leaves_no_claims() {
        let original =
            fixtures::blueprint(json!({"kubernetes": {"claimRetention": {"whenDeleted": "Retain"}}})).spec;
        let swept = json!([{"field": "cluster.nodes", "values": [5]}]);
        let sweep =
            fixtures::experiment("sizes", json!({"sweep": swept, "phases": [{"duration": "1s", "rate": 1}]}));
        let plan = Plan::new(&original, &sweep.typed_spec().unwrap()).unwrap();
        let run = plan.runs().next().unwrap();
        let copy = cluster(&sweep, &run).valid_spec().unwrap();
        assert_eq!((copy.nodes, copy.kubernetes.claim_retention.when_deleted), (5, Retention::Delete));
        assert!(sweep.is_sweep() && !experiment(&sweep, &run, "sizes-run-1").is_sweep());
    }

    #[test]
    fn the_runs_of_sweeps_with_long_names_have_valid_and_distinct_ones() {
        let [first, second] =
            ["a", "b"].map(|end| names::run(&("x".repeat(39) + end), &format!("run-{MAX_RUNS}")));
        assert!(first != second && Named::<()>::check_name(&first).is_ok(), "{first}");
    }
}
