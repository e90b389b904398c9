//! The storage nodes.

use k8s_openapi::api::apps::v1::{
    RollingUpdateStatefulSetStrategy, StatefulSet, StatefulSetPersistentVolumeClaimRetentionPolicy,
    StatefulSetSpec, StatefulSetUpdateStrategy,
};
use k8s_openapi::api::core::v1::{
    PersistentVolumeClaim, PersistentVolumeClaimSpec, SeccompProfile, VolumeResourceRequirements,
};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use serde_json::json;
use sojourn_crds::{IoMode, Seccomp};
use sojourn_wire::node::NodeConfig;

use super::pod::{self, Role};
use super::{Blueprint, Circumstances};
use crate::names::{self, Component};

const VOLUME: &str = "data";
const VOLUME_PATH: &str = "/data";
/// In an update, the time for a restarted node to warm its cache and be let back in by the access points,
/// before the next one stops.
const MIN_READY_SECONDS: i32 = 10;

pub fn build(
    blueprint: &Blueprint,
    Circumstances { running_nodes, restricted }: Circumstances,
) -> StatefulSet {
    let (spec, name) = (&blueprint.spec, names::nodes(blueprint.name()));
    let config = NodeConfig::new(blueprint.name(), spec, VOLUME_PATH.into(), spec.dataset.seed);
    let role = Role {
        blueprint,
        component: Component::Node,
        settings: &spec.kubernetes.nodes,
        config: json!(config),
        index_label: Some(names::POD_INDEX),
        cache: spec.node.cache,
    };
    let template = role.template(|pod, container| {
        pod.security_context.get_or_insert_default().seccomp_profile = seccomp(blueprint, restricted);
        container.volume_mounts =
            Some(volumes(blueprint).map(|(name, path)| pod::mount(&name, &path)).collect());
    });
    let retention = spec.kubernetes.claim_retention;
    let spec = StatefulSetSpec {
        replicas: Some(running_nodes.cast_signed()),
        service_name: Some(name.clone()),
        selector: blueprint.selector(Component::Node),
        pod_management_policy: Some("Parallel".into()),
        min_ready_seconds: Some(MIN_READY_SECONDS),
        update_strategy: Some(StatefulSetUpdateStrategy {
            type_: Some("RollingUpdate".into()),
            // Without a partition, a deleted pod may come back at the old revision.
            rolling_update: Some(RollingUpdateStatefulSetStrategy {
                partition: Some(0),
                max_unavailable: None,
            }),
        }),
        persistent_volume_claim_retention_policy: Some(StatefulSetPersistentVolumeClaimRetentionPolicy {
            when_deleted: Some(format!("{:?}", retention.when_deleted)),
            when_scaled: Some(format!("{:?}", retention.when_scaled)),
        }),
        volume_claim_templates: Some(volumes(blueprint).map(|(name, _)| claim(blueprint, name)).collect()),
        template,
        ..StatefulSetSpec::default()
    };
    StatefulSet { metadata: blueprint.metadata(Component::Node, name), spec: Some(spec), status: None }
}

/// Container runtimes' default profiles forbid io_uring. A pod that names no profile usually runs without one.
fn seccomp(blueprint: &Blueprint, restricted: bool) -> Option<SeccompProfile> {
    let needs_ring = blueprint.spec.node.io != IoMode::Threads;
    match (blueprint.spec.kubernetes.seccomp, &blueprint.defaults.seccomp_profile) {
        (Seccomp::Unconfined, _) => Some(pod::seccomp("Unconfined")),
        (Seccomp::Auto, Some(profile)) if needs_ring => {
            Some(SeccompProfile { localhost_profile: Some(profile.clone()), ..pod::seccomp("Localhost") })
        }
        (Seccomp::Auto, None) if needs_ring && !restricted => None,
        _ => Some(pod::seccomp("RuntimeDefault")),
    }
}

/// Each volume's name, and where it is mounted.
fn volumes(blueprint: &Blueprint) -> impl Iterator<Item = (String, String)> {
    let count = blueprint.spec.node.volume.count;
    (0..count).map(move |number| match count {
        1 => (VOLUME.into(), VOLUME_PATH.into()),
        _ => (format!("{VOLUME}{number}"), format!("{VOLUME_PATH}/{number}")),
    })
}

fn claim(blueprint: &Blueprint, name: String) -> PersistentVolumeClaim {
    let volume = &blueprint.spec.node.volume;
    let requests = Some([("storage".into(), Quantity(volume.size.to_string()))].into());
    PersistentVolumeClaim {
        metadata: ObjectMeta { name: Some(name), ..ObjectMeta::default() },
        spec: Some(PersistentVolumeClaimSpec {
            access_modes: Some(vec!["ReadWriteOnce".into()]),
            storage_class_name: volume.storage_class.clone(),
            resources: Some(VolumeResourceRequirements { requests, limits: None }),
            ..PersistentVolumeClaimSpec::default()
        }),
        status: None,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::Value;

    use super::*;
    use crate::resources::fixtures;

    fn built(spec: Value, running_nodes: u32) -> Value {
        json!(build(&fixtures::blueprint(spec), Circumstances { running_nodes, restricted: false }))
    }

    #[test]
    fn the_size_is_the_control_loops_and_changing_it_restarts_no_pod() {
        let (small, large) =
            (built(json!({"nodes": 3}), 3), built(json!({"nodes": 4, "sla": {"latency": "1s"}}), 6));
        assert_eq!(large["spec"]["replicas"], 6);
        assert_eq!(small["spec"]["template"], large["spec"]["template"]);
    }

    #[test]
    fn the_node_gets_its_spec_and_a_claim_of_the_volumes_size() {
        let set =
            built(json!({"node": {"cache": "2Mi", "volume": {"size": "3Gi", "storageClass": "fast"}}}), 3);
        assert_eq!(fixtures::config::<NodeConfig>(&set).node.cache.0, 2 << 20);
        let claim = &set["spec"]["volumeClaimTemplates"][0]["spec"];
        assert_eq!([&claim["resources"]["requests"]["storage"], &claim["storageClassName"]], ["3Gi", "fast"]);
    }

    #[test]
    fn several_volumes_are_the_numbered_folders_of_the_nodes_own() {
        let set = built(json!({"node": {"volume": {"count": 2}}}), 3);
        assert_eq!(set["spec"]["volumeClaimTemplates"][1]["metadata"]["name"], "data1");
        let mount = &set["spec"]["template"]["spec"]["containers"][0]["volumeMounts"][1];
        assert_eq!([&mount["name"], &mount["mountPath"]], ["data1", "/data/1"]);
    }

    #[test]
    fn auto_takes_a_profile_that_allows_io_uring_wherever_one_is_admitted() {
        let profile = |spec, installed: bool, restricted| {
            let mut blueprint = fixtures::blueprint(spec);
            blueprint.defaults.seccomp_profile = installed.then(|| "sojourn/io-uring.json".into());
            seccomp(&blueprint, restricted).map_or("none".into(), |profile| profile.type_)
        };
        assert_eq!(profile(json!({}), false, false), "none");
        assert_eq!(profile(json!({}), false, true), "RuntimeDefault");
        assert_eq!(profile(json!({}), true, true), "Localhost");
        assert_eq!(profile(json!({"node": {"io": "threads"}}), true, false), "RuntimeDefault");
        assert_eq!(
            profile(json!({"kubernetes": {"seccomp": "runtimeDefault"}}), true, false),
            "RuntimeDefault"
        );
    }
}
