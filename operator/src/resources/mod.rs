//! One builder for each kind of object. They take no client, and the same input gives the same object.

pub mod deployment;
pub mod disruption_budget;
pub mod job;
pub mod map;
mod network_policies;
mod pod;
pub mod requests;
pub mod results;
pub mod secret;
pub mod services;
pub mod stateful_set;
pub mod sweep;

use std::sync::Arc;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{LabelSelector, ObjectMeta};
use kube::Resource;
use sojourn_crds::StorageClusterSpec;
use sojourn_crds::kubernetes::{Experiment, StorageCluster};
use sojourn_wire::admin::Token;

use crate::PodDefaults;
use crate::children::Child;
use crate::context::name;
use crate::names::{self, Component};

/// All that a cluster's objects are built from.
#[derive(Clone)]
pub struct Blueprint {
    pub cluster: Arc<StorageCluster>,
    pub spec: StorageClusterSpec,
    pub defaults: PodDefaults,
    pub token: Token,
}

/// What the control loop and the namespace add to a blueprint.
#[derive(Clone, Copy, Debug)]
pub struct Circumstances {
    pub running_nodes: u32,
    /// Whether the namespace enforces the `restricted` Pod Security level.
    pub restricted: bool,
}

impl Blueprint {
    pub fn name(&self) -> &str {
        name(&*self.cluster)
    }

    /// The policies and the Services come first, so that no pod starts unguarded, or with a name that would not resolve.
    pub fn children(&self, circumstances: Circumstances) -> Vec<Child> {
        let policies =
            self.spec.kubernetes.network_policy.iter().flat_map(|it| network_policies::build(self, it));
        let always = [
            Child::new(&services::for_clients(self)),
            Child::new(&services::for_nodes(self)),
            Child::new(&services::for_access_points(self)),
            Child::new(&stateful_set::build(self, circumstances)),
            Child::new(&deployment::build(self)),
            Child::new(&disruption_budget::build(self, Component::Node, names::nodes(self.name()))),
            Child::new(&disruption_budget::build(
                self,
                Component::AccessPoint,
                names::access_points(self.name()),
            )),
        ];
        policies.map(|policy| Child::new(&policy)).chain(always).collect()
    }

    fn metadata(&self, component: Component, name: String) -> ObjectMeta {
        owned_by(&*self.cluster, self.name(), component, name)
    }

    fn selector(&self, component: Component) -> LabelSelector {
        LabelSelector { match_labels: Some(component.selector(self.name())), match_expressions: None }
    }
}

fn owned_by(
    owner: &impl Resource<DynamicType = ()>,
    cluster: &str,
    component: Component,
    name: String,
) -> ObjectMeta {
    ObjectMeta {
        name: Some(name),
        namespace: owner.meta().namespace.clone(),
        labels: Some(component.labels(cluster)),
        owner_references: Some(owner.controller_owner_ref(&()).into_iter().collect()),
        ..ObjectMeta::default()
    }
}

fn owned_by_experiment(
    experiment: &Experiment,
    cluster: &str,
    component: Component,
    child: String,
) -> ObjectMeta {
    let mut metadata = owned_by(experiment, cluster, component, child);
    metadata.labels.get_or_insert_default().insert(names::EXPERIMENT.into(), name(experiment).into());
    metadata
}

#[cfg(test)]
pub mod fixtures {
    use serde_json::{Value, json};

    use super::*;

    fn object<K: serde::de::DeserializeOwned>(name: &str, spec: Value) -> K {
        let metadata =
            json!({"name": name, "namespace": "lab", "uid": format!("uid-{name}"), "generation": 1});
        serde_json::from_value(json!({"metadata": metadata, "spec": spec})).unwrap()
    }

    pub fn blueprint(spec: Value) -> Blueprint {
        let cluster: Arc<StorageCluster> = Arc::new(object("demo", spec));
        Blueprint {
            spec: cluster.valid_spec().unwrap(),
            cluster,
            defaults: PodDefaults { image: "sojourn:1".into(), ..PodDefaults::default() },
            token: Token::new("secret").unwrap(),
        }
    }

    pub fn experiment(name: &str, spec: Value) -> Experiment {
        object(name, spec)
    }

    /// The `--config` of a workload's pods, as the kubelet hands it over.
    pub fn config<T: serde::de::DeserializeOwned>(workload: &Value) -> T {
        let argument = workload["spec"]["template"]["spec"]["containers"][0]["args"][2].as_str().unwrap();
        serde_json::from_str(&argument.replace("$$", "$")).unwrap()
    }
}
