//! The access points.

use std::path::Path;

use k8s_openapi::api::apps::v1::{Deployment, DeploymentSpec, DeploymentStrategy, RollingUpdateDeployment};
use k8s_openapi::api::core::v1::{ConfigMapVolumeSource, Lifecycle, LifecycleHandler, SleepAction, Volume};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::json;
use sojourn_crds::ByteSize;
use sojourn_wire::access_point::AccessPointConfig;
use sojourn_wire::process::Launch;

use super::pod::{self, Role};
use super::{Blueprint, map};
use crate::names::{self, Component};

const VOLUME: &str = "map";
const VOLUME_PATH: &str = "/map";
/// A leaving pod serves on until its clients have moved: cluster DNS may be cached for 30 s, and generators
/// look the name up every 2 s.
const LINGER_SECONDS: i64 = 35;
const DRAIN_SECONDS: i64 = 20;

pub fn build(blueprint: &Blueprint) -> Deployment {
    let spec = &blueprint.spec;
    let config = AccessPointConfig {
        launch: Launch::default(),
        access_points: spec.access_points.clone(),
        map_file: Some(Path::new(VOLUME_PATH).join(map::MAP_KEY)),
        seed: None,
        require_token: spec.require_token,
        site: spec.site.clone(),
        // Each peer's Service for clients, in this namespace.
        peers: spec
            .site
            .iter()
            .flat_map(|site| &site.peers)
            .map(|peer| (peer.name.clone(), vec![format!("{}:80", peer.name)]))
            .collect(),
    };
    let role = Role {
        blueprint,
        component: Component::AccessPoint,
        settings: &spec.kubernetes.access_points,
        config: json!(config),
        index_label: None,
        cache: ByteSize(0),
    };
    let template = role.template(|pod, container| {
        let source = ConfigMapVolumeSource {
            name: names::map(blueprint.name()),
            optional: Some(true),
            ..Default::default()
        };
        pod.volumes =
            Some(vec![Volume { name: VOLUME.into(), config_map: Some(source), ..Volume::default() }]);
        container.volume_mounts = Some(vec![pod::mount(VOLUME, VOLUME_PATH)]);
        let linger =
            LifecycleHandler { sleep: Some(SleepAction { seconds: LINGER_SECONDS }), ..Default::default() };
        container.lifecycle = Some(Lifecycle { pre_stop: Some(linger), ..Lifecycle::default() });
        pod.termination_grace_period_seconds = Some(LINGER_SECONDS + DRAIN_SECONDS);
    });
    let new_before_old = RollingUpdateDeployment {
        max_surge: Some(IntOrString::String("100%".into())),
        max_unavailable: Some(IntOrString::Int(0)),
    };
    let spec = DeploymentSpec {
        replicas: Some(spec.access_points.replicas.cast_signed()),
        selector: blueprint.selector(Component::AccessPoint),
        strategy: Some(DeploymentStrategy {
            type_: Some("RollingUpdate".into()),
            rolling_update: Some(new_before_old),
        }),
        template,
        ..DeploymentSpec::default()
    };
    let metadata = blueprint.metadata(Component::AccessPoint, names::access_points(blueprint.name()));
    Deployment { metadata, spec: Some(spec), status: None }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn access_points_start_from_the_stored_map() {
        let deployment = json!(build(&fixtures::blueprint(json!({"accessPoints": {"replicas": 2}}))));
        let pod = &deployment["spec"]["template"]["spec"];
        let folder = pod["containers"][0]["volumeMounts"][0]["mountPath"].as_str().unwrap();
        let config: AccessPointConfig = fixtures::config(&deployment);
        assert_eq!(config.map_file, Some(Path::new(folder).join("map.json")));
        assert_eq!(pod["volumes"][0]["configMap"]["name"], "demo-map");
        assert_eq!(deployment["spec"]["replicas"], 2);
    }
}
