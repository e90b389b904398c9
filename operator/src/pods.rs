//! What pods say: where their processes are, and why one is not running.

use std::net::SocketAddr;
use std::sync::Arc;

use k8s_openapi::api::core::v1::{ContainerStatus, Pod, PodCondition};
use kube::ResourceExt;
use sojourn_crds::kubernetes::StorageCluster;
use sojourn_driver::{Endpoints, NodeEndpoint};
use sojourn_stats::NodeId;
use sojourn_wire::admin::Token;

use crate::conditions::Why;
use crate::context::{Context, is_being_deleted, label, name, namespace};
use crate::names::{self, Component};
use crate::resources::secret;

/// A cluster's pods of one component, by name.
pub fn of(context: &Context, cluster: &StorageCluster, component: Component) -> Vec<Arc<Pod>> {
    let mut pods = context.caches.pods.state_filter(|pod| {
        label(pod, names::CLUSTER) == Some(name(cluster))
            && label(pod, names::COMPONENT) == Some(component.name())
            && namespace(pod) == namespace(cluster)
    });
    pods.sort_by(|a, b| a.metadata.name.cmp(&b.metadata.name));
    pods
}

pub fn holds_token(pod: &Pod, token: &Token) -> bool {
    pod.annotations().get(names::TOKEN_DIGEST) == Some(&secret::digest(token))
}

pub fn endpoints(cluster: &str, nodes: &[Arc<Pod>], access_points: &[Arc<Pod>]) -> Endpoints {
    let node = |pod: &Arc<Pod>| {
        let id = NodeId(label(&**pod, names::POD_INDEX)?.parse().ok()?);
        let admin = admin_address(pod).filter(|_| !is_being_deleted(&**pod))?;
        Some((id, NodeEndpoint { data: names::node_address(cluster, id), admin }))
    };
    // One that is leaving serves on for a while, so it needs maps and its requests count. Its host may be dead, though.
    let serving = access_points.iter().filter(|pod| !is_being_deleted(&***pod) || is_ready(pod));
    Endpoints {
        nodes: nodes.iter().filter_map(node).collect(),
        access_points: serving.filter_map(|pod| admin_address(pod)).collect(),
    }
}

/// Of a pod whose process is running.
pub fn admin_address(pod: &Pod) -> Option<String> {
    container(pod)?.state.as_ref()?.running.as_ref()?;
    let address = pod.status.as_ref()?.pod_ip.as_ref()?.parse().ok()?;
    Some(SocketAddr::new(address, names::ADMIN_PORT).to_string())
}

pub fn is_ready(pod: &Pod) -> bool {
    condition(pod, "Ready").is_some_and(|ready| ready.status == "True")
}

/// Whether it has run to its end, well or badly. An evicted pod may stay so for days.
pub fn has_ended(pod: &Pod) -> bool {
    matches!(pod.status.as_ref().and_then(|status| status.phase.as_deref()), Some("Succeeded" | "Failed"))
}

/// What keeps a pod from running, beyond the time that it takes to start.
pub fn trouble(pod: &Pod) -> Option<Why> {
    let why = |reason: &str, message: &str| {
        Some(Why::new(reason, format!("pod {}: {}", name(pod), message.trim())))
    };
    if is_being_deleted(pod) || is_ready(pod) {
        return None;
    }
    if let Some(refused) =
        condition(pod, "PodScheduled").filter(|it| it.reason.as_deref() == Some("Unschedulable"))
    {
        return why("Unschedulable", refused.message.as_deref().unwrap_or_default());
    }
    let container = container(pod)?;
    let mut ends = [&container.state, &container.last_state]
        .into_iter()
        .filter_map(|state| state.as_ref()?.terminated.as_ref());
    if let Some(crash) = ends.find(|end| end.exit_code != 0) {
        let cause = crash
            .message
            .as_deref()
            .and_then(|log| log.trim().lines().next_back())
            .or(crash.reason.as_deref());
        return why("Crashed", &format!("exit code {}: {}", crash.exit_code, cause.unwrap_or("no message")));
    }
    let waiting = container.state.as_ref()?.waiting.as_ref()?;
    match waiting.reason.as_deref()? {
        "ContainerCreating" | "PodInitializing" => None,
        // The kubelet goes back and forth between the first two, and a status that followed would never rest.
        "ErrImagePull" | "ImagePullBackOff" | "ErrImageNeverPull" | "InvalidImageName" => {
            let cure = "check its name and the pull secrets, in spec.kubernetes";
            why("ImageUnavailable", &format!("cannot get the image {}; {cure}", container.image))
        }
        other => why(other, waiting.message.as_deref().unwrap_or(other)),
    }
}

/// Ours, and not a sidecar that something has injected.
fn container(pod: &Pod) -> Option<&ContainerStatus> {
    let ours = label(pod, names::COMPONENT)?;
    pod.status.as_ref()?.container_statuses.as_ref()?.iter().find(|container| container.name == ours)
}

fn condition<'a>(pod: &'a Pod, kind: &str) -> Option<&'a PodCondition> {
    pod.status.as_ref()?.conditions.as_ref()?.iter().find(|condition| condition.type_ == kind)
}

#[cfg(test)]
pub mod tests {
    use serde_json::{Value, json};

    use super::*;

    pub fn pod(index: u32, ready: bool, state: Value) -> Pod {
        let container = json!({"name": "storage-node", "image": "no/such:1", "state": state});
        serde_json::from_value(json!({
            "metadata": {
                "name": format!("demo-node-{index}"),
                "labels": {names::POD_INDEX: index.to_string(), names::COMPONENT: "storage-node"},
            },
            "status": {
                "podIP": format!("10.0.0.{index}"),
                "conditions": [{"type": "Ready", "status": if ready { "True" } else { "False" }}],
                "containerStatuses": [{"name": "sidecar", "state": {"running": {}}}, container],
            },
        }))
        .unwrap()
    }

    #[test]
    fn a_leaving_access_point_is_still_driven_but_a_leaving_node_is_not() {
        let leaving = |mut pod: Pod| {
            pod.metadata.deletion_timestamp = Some(crate::conditions::now());
            pod
        };
        let running = || json!({"running": {}});
        let pods = [
            pod(0, false, running()),
            pod(1, false, json!({"waiting": {}})),
            leaving(pod(2, true, running())),
            leaving(pod(3, false, running())),
        ]
        .map(Arc::new);
        let found = endpoints("demo", &pods, &pods);
        let node = NodeEndpoint { data: "demo-node-0.demo-node:8080".into(), admin: "10.0.0.0:9090".into() };
        assert_eq!(found.nodes, [(NodeId(0), node)].into());
        assert_eq!(found.access_points, ["10.0.0.0:9090", "10.0.0.2:9090"]);
    }

    #[test]
    fn trouble_names_the_cause_and_holds_still_while_the_kubelet_retries() {
        let waiting =
            |reason| trouble(&pod(0, false, json!({"waiting": {"reason": reason, "message": reason}})));
        assert_eq!(waiting("ContainerCreating"), None);
        assert_eq!(waiting("ErrImagePull"), waiting("ImagePullBackOff"));
        assert!(waiting("ErrImagePull").unwrap().message.contains("no/such:1"));
        let crashed =
            pod(0, false, json!({"terminated": {"exitCode": 1, "message": "starting\nerror: disk full\n"}}));
        assert_eq!(
            trouble(&crashed),
            Some(Why::new("Crashed", "pod demo-node-0: exit code 1: error: disk full"))
        );
    }
}
