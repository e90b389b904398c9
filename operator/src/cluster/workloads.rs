//! The StatefulSet and the Deployment as they are, with their pods.

use std::sync::Arc;

use k8s_openapi::api::core::v1::Pod;
use kube::api::{DeleteParams, DynamicObject, Preconditions};
use sojourn_crds::kubernetes::StorageCluster;

use crate::conditions::Why;
use crate::context::{Context, is_being_deleted, label, name, namespace};
use crate::error::{Error, Result};
use crate::names::{self, Component};
use crate::{events, pods};

pub const UPDATING: &str = "Updating";
pub const WAITING_FOR_PODS: &str = "WaitingForPods";

pub struct Workloads {
    nodes: Option<Workload>,
    access_points: Option<Workload>,
}

struct Workload {
    object: Arc<DynamicObject>,
    pods: Vec<Arc<Pod>>,
}

impl Workloads {
    pub fn of(context: &Context, cluster: &StorageCluster) -> Self {
        let find = |kind, child: String, component| {
            let object = context.caches.child(kind, namespace(cluster), &child)?;
            let mut pods = pods::of(context, cluster, component);
            pods.retain(|pod| !pods::has_ended(pod));
            Some(Workload { object, pods })
        };
        Self {
            nodes: find("StatefulSet", names::nodes(name(cluster)), Component::Node),
            access_points: find("Deployment", names::access_points(name(cluster)), Component::AccessPoint),
        }
    }

    pub fn has_claims(&self) -> bool {
        self.nodes.is_some()
    }

    /// Why the pods are not yet exactly those asked for, all ready. The gravest cause comes first.
    pub async fn unfinished(&self, context: &Context) -> Option<Why> {
        let (Some(nodes), Some(access_points)) = (&self.nodes, &self.access_points) else {
            return Some(Why::new(WAITING_FOR_PODS, "the StatefulSet and the Deployment are being created"));
        };
        let mut refused = access_points.replica_failure();
        if refused.is_none() && nodes.pods.len() < nodes.wanted() {
            refused = events::refusal_of_pods(context, &*nodes.object).await;
        }
        let trouble = || nodes.pods.iter().chain(&access_points.pods).find_map(|pod| pods::trouble(pod));
        refused
            .or_else(trouble)
            .or_else(|| nodes.lag("storage nodes"))
            .or_else(|| access_points.lag("access points"))
    }

    /// A StatefulSet replaces no pod while one is unready, not even the broken one that the update would mend.
    pub async fn unblock_rollout(&self, context: &Context) -> Result<()> {
        for pod in self.nodes.iter().flat_map(Workload::blocking) {
            let same_pod = Preconditions { uid: pod.metadata.uid.clone(), resource_version: None };
            let parameters = DeleteParams::default().preconditions(same_pod);
            let deleted = context.api::<Pod>(pod).delete(name(pod), &parameters).await;
            deleted.map_err(Error::api(format!("cannot delete pod {}", name(pod))))?;
            tracing::info!("deleted pod {}, which was unready and out of date", name(pod));
        }
        Ok(())
    }
}

impl Workload {
    fn wanted(&self) -> usize {
        self.object.data["spec"]["replicas"].as_u64().unwrap_or_default() as usize
    }

    fn has_seen_its_spec(&self) -> bool {
        self.object.data["status"]["observedGeneration"].as_i64() == self.object.metadata.generation
    }

    fn replica_failure(&self) -> Option<Why> {
        let conditions = self.object.data["status"]["conditions"].as_array()?;
        let failure =
            conditions.iter().find(|it| it["type"] == "ReplicaFailure" && it["status"] == "True")?;
        Some(Why::new("FailedCreate", failure["message"].as_str()?))
    }

    fn lag(&self, what: &str) -> Option<Why> {
        let count = |field: &str| self.object.data["status"][field].as_u64().unwrap_or_default() as usize;
        let (wanted, updated, all) = (self.wanted(), count("updatedReplicas"), self.pods.len());
        let staying = self.pods.iter().filter(|pod| !is_being_deleted(&***pod));
        let ready = staying.clone().filter(|pod| pods::is_ready(pod)).count();
        if updated < count("replicas").min(wanted) {
            Some(Why::new(UPDATING, format!("{updated} of {wanted} {what} are up to date")))
        } else if ready < wanted || !self.has_seen_its_spec() {
            Some(Why::new(WAITING_FOR_PODS, format!("{} of {wanted} {what} are ready", ready.min(wanted))))
        } else {
            (all > wanted).then(|| {
                Why::new(WAITING_FOR_PODS, format!("{} of the {what} have yet to stop", all - wanted))
            })
        }
    }

    /// Unready pods of an old revision, unless the new revision has unready ones too: it may be the broken one.
    fn blocking(&self) -> Vec<&Pod> {
        let latest =
            self.object.data["status"]["updateRevision"].as_str().filter(|_| self.has_seen_its_spec());
        let unready =
            self.pods.iter().map(|pod| &**pod).filter(|pod| !pods::is_ready(pod) && !is_being_deleted(*pod));
        let (new, old): (Vec<_>, Vec<_>) =
            unready.partition(|pod| label(*pod, "controller-revision-hash") == latest);
        if latest.is_some() && new.is_empty() { old } else { Vec::new() }
    }
}

#[cfg(test)]
mod tests {
    use kube::ResourceExt;
    use serde_json::json;

    use super::*;

    fn blocking(pods: &[(&str, bool)]) -> Vec<String> {
        let object = json!({"metadata": {"generation": 2}, "status": {"observedGeneration": 2, "updateRevision": "new"}});
        let pods = pods.iter().zip(0..).map(|((revision, ready), index)| {
            let mut pod = pods::tests::pod(index, *ready, json!({}));
            pod.labels_mut().insert("controller-revision-hash".into(), (*revision).into());
            Arc::new(pod)
        });
        let workload =
            Workload { object: Arc::new(serde_json::from_value(object).unwrap()), pods: pods.collect() };
        workload.blocking().into_iter().map(ResourceExt::name_any).collect()
    }

    #[test]
    fn a_broken_pod_makes_way_for_its_mend_but_not_for_a_broken_revision() {
        assert_eq!(blocking(&[("old", true), ("broken", false), ("new", true)]), ["demo-node-1"]);
        assert!(blocking(&[("old", true), ("old", false), ("new", false)]).is_empty());
    }
}
