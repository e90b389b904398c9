//! The pod template that the three roles share. It passes the `restricted` Pod Security level.

use std::collections::BTreeMap;

use k8s_openapi::api::core::v1::{
    Affinity, Capabilities, Container, ContainerPort, EnvVar, EnvVarSource, HTTPGetAction,
    LocalObjectReference, ObjectFieldSelector, PodAffinityTerm, PodAntiAffinity, PodSecurityContext, PodSpec,
    PodTemplateSpec, Probe, ResourceRequirements, SeccompProfile, SecretKeySelector, SecurityContext,
    Toleration, TopologySpreadConstraint, VolumeMount, WeightedPodAffinityTerm,
};
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use serde_json::Value;
use sojourn_crds::{Amount, ByteSize, Firmness, PodSettings, Variable, VariableSource};
use sojourn_wire::admin::Token;

use super::{Blueprint, secret};
use crate::names::{self, ADMIN_PORT, Component, DATA_PORT};

/// The same as the image's.
const USER: i64 = 65_532;
const BASE_MEMORY: ByteSize = ByteSize::mebibytes(64);

pub struct Role<'a> {
    pub blueprint: &'a Blueprint,
    pub component: Component,
    pub settings: &'a PodSettings,
    pub config: Value,
    /// The pod's label that holds the process's index.
    pub index_label: Option<&'a str>,
    pub cache: ByteSize,
}

impl Role<'_> {
    /// `adjust` adds what is particular to the role.
    pub fn template(&self, adjust: impl FnOnce(&mut PodSpec, &mut Container)) -> PodTemplateSpec {
        let (mut pod, mut container) = (self.pod(), self.container());
        adjust(&mut pod, &mut container);
        pod.containers = vec![container];
        let (mut labels, mut annotations) = (self.settings.labels.clone(), self.settings.annotations.clone());
        labels.extend(self.component.labels(self.blueprint.name()));
        annotations.insert(names::TOKEN_DIGEST.into(), secret::digest(&self.blueprint.token));
        let metadata =
            ObjectMeta { labels: Some(labels), annotations: Some(annotations), ..ObjectMeta::default() };
        PodTemplateSpec { metadata: Some(metadata), spec: Some(pod) }
    }

    fn pod(&self) -> PodSpec {
        let settings = self.settings;
        let secrets = self.blueprint.spec.kubernetes.image_pull_secrets.iter();
        let tolerations = settings.tolerations.iter().cloned().map(|it| Toleration {
            key: it.key,
            operator: it.operator,
            value: it.value,
            effect: it.effect,
            toleration_seconds: it.toleration_seconds,
        });
        PodSpec {
            automount_service_account_token: Some(false),
            // A Service named `sojourn` would otherwise set variables that the binary reads.
            enable_service_links: Some(false),
            image_pull_secrets: Some(
                secrets.map(|it| LocalObjectReference { name: it.name.clone() }).collect(),
            ),
            node_selector: Some(settings.node_selector.clone()),
            tolerations: Some(tolerations.collect()),
            priority_class_name: settings.priority_class_name.clone(),
            affinity: Some(self.preferred_spread()),
            topology_spread_constraints: Some(self.required_spread()),
            security_context: Some(PodSecurityContext {
                run_as_non_root: Some(true),
                run_as_user: Some(USER),
                run_as_group: Some(USER),
                fs_group: Some(USER),
                fs_group_change_policy: Some("OnRootMismatch".into()),
                seccomp_profile: Some(seccomp("RuntimeDefault")),
                ..PodSecurityContext::default()
            }),
            ..PodSpec::default()
        }
    }

    fn topologies(&self, firmness: Firmness) -> impl Iterator<Item = String> {
        let spread = self.settings.spread;
        [(spread.hosts, "kubernetes.io/hostname"), (spread.zones, "topology.kubernetes.io/zone")]
            .into_iter()
            .filter(move |(wanted, _)| *wanted == firmness)
            .map(|(_, key)| key.into())
    }

    /// Not a soft spread constraint: the scheduler would pass over every host that has no zone.
    fn preferred_spread(&self) -> Affinity {
        let term = |topology_key| WeightedPodAffinityTerm {
            weight: 100,
            pod_affinity_term: PodAffinityTerm {
                topology_key,
                label_selector: Some(self.blueprint.selector(self.component)),
                ..PodAffinityTerm::default()
            },
        };
        let apart = PodAntiAffinity {
            preferred_during_scheduling_ignored_during_execution: Some(
                self.topologies(Firmness::Preferred).map(term).collect(),
            ),
            ..PodAntiAffinity::default()
        };
        Affinity { pod_anti_affinity: Some(apart), ..Affinity::default() }
    }

    fn required_spread(&self) -> Vec<TopologySpreadConstraint> {
        let constraint = |topology_key| TopologySpreadConstraint {
            topology_key,
            max_skew: 1,
            when_unsatisfiable: "DoNotSchedule".into(),
            label_selector: Some(self.blueprint.selector(self.component)),
            // Otherwise a control-plane host, which takes no pods, would hold every other host to one.
            node_taints_policy: Some("Honor".into()),
            ..TopologySpreadConstraint::default()
        };
        self.topologies(Firmness::Required).map(constraint).collect()
    }

    fn container(&self) -> Container {
        let Blueprint { spec, defaults, .. } = self.blueprint;
        // The kubelet expands $(NAME) in arguments, and reads $$ as one $.
        let config = self.config.to_string().replace('$', "$$");
        let mut arguments = vec![self.component.name().into(), "--config".into(), config];
        let mut ports = Vec::new();
        let data = (self.component != Component::Generator).then_some(("data", "--listen", DATA_PORT));
        for (name, flag, port) in data.into_iter().chain([("admin", "--admin-listen", ADMIN_PORT)]) {
            arguments.extend([flag.into(), format!("0.0.0.0:{port}")]);
            ports.push(ContainerPort {
                name: Some(name.into()),
                container_port: port.into(),
                ..ContainerPort::default()
            });
        }
        let pull_policy = spec.kubernetes.image_pull_policy.or(defaults.image_pull_policy);
        Container {
            name: self.component.name().into(),
            image: Some(spec.kubernetes.image.as_ref().unwrap_or(&defaults.image).clone()),
            image_pull_policy: pull_policy.map(|policy| format!("{policy:?}")),
            args: Some(arguments),
            env: Some(self.environment()),
            ports: Some(ports),
            resources: Some(self.resources()),
            // There is no liveness probe: it would restart overloaded pods, when the cluster most needs them.
            readiness_probe: Some(readiness()),
            termination_message_policy: Some("FallbackToLogsOnError".into()),
            security_context: Some(SecurityContext {
                allow_privilege_escalation: Some(false),
                read_only_root_filesystem: Some(true),
                capabilities: Some(Capabilities { drop: Some(vec!["ALL".into()]), add: None }),
                ..SecurityContext::default()
            }),
            ..Container::default()
        }
    }

    fn environment(&self) -> Vec<EnvVar> {
        let variable =
            |name: &str, source| EnvVar { name: name.into(), value_from: Some(source), value: None };
        let token = SecretKeySelector {
            name: names::token(self.blueprint.name()),
            key: secret::KEY.into(),
            optional: None,
        };
        let token = variable(
            Token::VARIABLE,
            EnvVarSource { secret_key_ref: Some(token), ..EnvVarSource::default() },
        );
        let index = self.index_label.map(|label| {
            let field = pod_field(format!("metadata.labels['{label}']"));
            variable("SOJOURN_INDEX", EnvVarSource { field_ref: Some(field), ..EnvVarSource::default() })
        });
        let Blueprint { spec, defaults, .. } = self.blueprint;
        let mut variables: Vec<EnvVar> = Vec::new();
        for next in defaults.env.iter().chain(&spec.kubernetes.env).map(given).chain([token]).chain(index) {
            // Server-side apply refuses a name that is there twice.
            variables.retain(|earlier| earlier.name != next.name);
            variables.push(next);
        }
        variables
    }

    fn resources(&self) -> ResourceRequirements {
        let quantities = |amounts: &BTreeMap<String, Amount>| {
            Some(amounts.iter().map(|(name, amount)| (name.clone(), Quantity(amount.0.clone()))).collect())
        };
        let (requests, limits) = match &self.settings.resources {
            Some(given) => (quantities(&given.requests), quantities(&given.limits)),
            None => {
                let memory = ByteSize(BASE_MEMORY.0.saturating_add(self.cache.0)).to_string();
                (
                    Some(
                        [("cpu".into(), Quantity("100m".into())), ("memory".into(), Quantity(memory))].into(),
                    ),
                    None,
                )
            }
        };
        ResourceRequirements { requests, limits, claims: None }
    }
}

fn given(variable: &Variable) -> EnvVar {
    let Variable { name, value, value_from } = variable.clone();
    let source = |VariableSource { secret_key_ref, field_ref }| EnvVarSource {
        secret_key_ref: secret_key_ref.map(|it| SecretKeySelector {
            name: it.name,
            key: it.key,
            optional: None,
        }),
        field_ref: field_ref.map(|it| pod_field(it.field_path)),
        ..EnvVarSource::default()
    };
    EnvVar { name, value, value_from: value_from.map(source) }
}

fn pod_field(field_path: String) -> ObjectFieldSelector {
    ObjectFieldSelector { field_path, api_version: Some("v1".into()) }
}

/// Quick to pass, and slow to fail, so that a busy pod stays in service.
fn readiness() -> Probe {
    let get = HTTPGetAction {
        path: Some("/readyz".into()),
        port: IntOrString::String("admin".into()),
        ..HTTPGetAction::default()
    };
    Probe {
        http_get: Some(get),
        period_seconds: Some(2),
        timeout_seconds: Some(5),
        failure_threshold: Some(5),
        ..Probe::default()
    }
}

pub fn seccomp(kind: &str) -> SeccompProfile {
    SeccompProfile { type_: kind.into(), localhost_profile: None }
}

pub fn mount(volume: &str, path: &str) -> VolumeMount {
    VolumeMount { name: volume.into(), mount_path: path.into(), ..VolumeMount::default() }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use crate::resources::{deployment, fixtures};

    #[test]
    fn a_clusters_variables_win_over_the_operators_but_not_over_the_token() {
        let plain = |name, value| json!({"name": name, "value": value});
        let secret =
            json!({"name": "HEADERS", "valueFrom": {"secretKeyRef": {"name": "otel", "key": "headers"}}});
        let own = json!([plain("ENDPOINT", "own"), secret, plain("SOJOURN_TOKEN", "guessed")]);
        let mut blueprint = fixtures::blueprint(json!({"kubernetes": {"env": own}}));
        blueprint.defaults.env =
            serde_json::from_value(json!([plain("ENDPOINT", "usual"), plain("LOG", "json")])).unwrap();
        let env =
            json!(deployment::build(&blueprint))["spec"]["template"]["spec"]["containers"][0]["env"].take();
        let [given @ .., token] = &env.as_array().unwrap()[..] else { panic!("no variables") };
        assert_eq!(given, [plain("LOG", "json"), plain("ENDPOINT", "own"), secret]);
        assert_eq!(token["valueFrom"]["secretKeyRef"]["name"], "demo-token");
    }

    #[test]
    fn pod_settings_reach_the_pod_but_cannot_displace_its_selector() {
        let blueprint = fixtures::blueprint(json!({"kubernetes": {
            "image": "mirror/sojourn:2",
            "imagePullSecrets": [{"name": "mirror"}],
            "accessPoints": {
                "labels": {"team": "storage", "sojourn.dev/cluster": "other"},
                "resources": {"limits": {"cpu": 2, "memory": "1Gi"}},
                "tolerations": [{"key": "fast", "operator": "Exists"}],
                "spread": {"hosts": "ignored", "zones": "required"},
            },
        }}));
        let template = &json!(deployment::build(&blueprint))["spec"]["template"];
        let (labels, pod) = (&template["metadata"]["labels"], &template["spec"]);
        assert_eq!([&labels["team"], &labels["sojourn.dev/cluster"]], ["storage", "demo"]);
        assert_eq!(pod["containers"][0]["image"], "mirror/sojourn:2");
        assert_eq!(pod["imagePullSecrets"], json!([{"name": "mirror"}]));
        assert_eq!(
            pod["containers"][0]["resources"],
            json!({"limits": {"cpu": "2", "memory": "1Gi"}, "requests": {}})
        );
        assert_eq!(pod["tolerations"], json!([{"key": "fast", "operator": "Exists"}]));
        assert_eq!(pod["topologySpreadConstraints"][0]["topologyKey"], "topology.kubernetes.io/zone");
        assert_eq!(
            pod["affinity"]["podAntiAffinity"]["preferredDuringSchedulingIgnoredDuringExecution"],
            json!([])
        );
    }
}
