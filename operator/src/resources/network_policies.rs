//! Who may connect to a cluster's pods. Where they connect to is not limited.

use k8s_openapi::api::networking::v1::{
    IPBlock, NetworkPolicy, NetworkPolicyIngressRule, NetworkPolicyPeer, NetworkPolicyPort, NetworkPolicySpec,
};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::LabelSelector;
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;
use sojourn_crds::{Admitted, Caller};

use super::Blueprint;
use crate::names::{self, ADMIN_PORT, Component, DATA_PORT};

const NAMESPACE_LABEL: &str = "kubernetes.io/metadata.name";
/// As the chart labels them.
const OPERATOR_PODS: [(&str, &str); 2] =
    [("app.kubernetes.io/name", "sojourn"), (names::COMPONENT, "operator")];

pub fn build(blueprint: &Blueprint, admitted: &Admitted) -> [NetworkPolicy; 2] {
    let [internal, for_clients] = names::network_policies(blueprint.name());
    let own_pods = selector([(names::CLUSTER, blueprint.name())]);
    let operator = NetworkPolicyPeer {
        namespace_selector: Some(selector([(NAMESPACE_LABEL, &*blueprint.defaults.operator_namespace)])),
        ..pods(selector(OPERATOR_PODS))
    };
    let administrators = [operator].into_iter().chain(admitted.monitors.iter().map(peer)).collect();
    let internal_rules = vec![
        rule(Some(vec![pods(own_pods.clone())]), &[]),
        rule(Some(administrators), &[("TCP", ADMIN_PORT)]),
    ];

    let sites = blueprint.spec.site.iter().flat_map(|site| &site.peers);
    let sites = sites.map(|site| pods(selector([(names::CLUSTER, &*site.name)])));
    let clients =
        admitted.clients.as_ref().map(|clients| clients.iter().map(peer).chain(sites).collect::<Vec<_>>());
    // To Kubernetes, a rule with an empty list admits everyone.
    let is_nobody = clients.as_ref().is_some_and(Vec::is_empty);
    let client_rule = (!is_nobody).then(|| rule(clients, &[("TCP", DATA_PORT), ("UDP", DATA_PORT)]));

    let policy = |component, name, pod_selector, rules| NetworkPolicy {
        metadata: blueprint.metadata(component, name),
        spec: Some(NetworkPolicySpec {
            pod_selector: Some(pod_selector),
            policy_types: Some(vec!["Ingress".into()]),
            ingress: Some(rules),
            egress: None,
        }),
    };
    [
        policy(Component::Control, internal, own_pods, internal_rules),
        policy(
            Component::AccessPoint,
            for_clients,
            blueprint.selector(Component::AccessPoint),
            Vec::from_iter(client_rule),
        ),
    ]
}

fn rule(from: Option<Vec<NetworkPolicyPeer>>, ports: &[(&str, u16)]) -> NetworkPolicyIngressRule {
    let port = |(protocol, number): &(&str, u16)| NetworkPolicyPort {
        protocol: Some((*protocol).into()),
        port: Some(IntOrString::Int((*number).into())),
        end_port: None,
    };
    NetworkPolicyIngressRule { from, ports: (!ports.is_empty()).then(|| ports.iter().map(port).collect()) }
}

fn selector<'a>(labels: impl IntoIterator<Item = (&'a str, &'a str)>) -> LabelSelector {
    let labels = labels.into_iter().map(|(key, value)| (key.into(), value.into()));
    LabelSelector { match_labels: Some(labels.collect()), match_expressions: None }
}

fn pods(selector: LabelSelector) -> NetworkPolicyPeer {
    NetworkPolicyPeer { pod_selector: Some(selector), ..NetworkPolicyPeer::default() }
}

fn peer(Caller { namespace, pod_labels, cidr }: &Caller) -> NetworkPolicyPeer {
    let has_pods = cidr.is_none() || !pod_labels.is_empty();
    NetworkPolicyPeer {
        ip_block: cidr.clone().map(|cidr| IPBlock { cidr, except: None }),
        namespace_selector: namespace.as_deref().map(|name| selector([(NAMESPACE_LABEL, name)])),
        pod_selector: has_pods.then(|| selector(pod_labels.iter().map(|(key, value)| (&**key, &**value)))),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::resources::fixtures;

    fn rules(policy: Value) -> [Value; 2] {
        let mut blueprint = fixtures::blueprint(json!({"kubernetes": {"networkPolicy": policy}}));
        blueprint.defaults.operator_namespace = "system".into();
        build(&blueprint, blueprint.spec.kubernetes.network_policy.as_ref().unwrap())
            .map(|policy| json!(policy)["spec"]["ingress"].take())
    }

    #[test]
    fn no_list_of_clients_admits_everyone_and_an_empty_one_nobody() {
        assert_eq!(rules(json!({}))[1][0].as_object().unwrap().keys().collect::<Vec<_>>(), ["ports"]);
        assert_eq!(rules(json!({"clients": []}))[1], json!([]));
        assert_eq!(
            rules(json!({"clients": [{"cidr": "192.0.2.0/24"}]}))[1][0]["from"],
            json!([{"ipBlock": {"cidr": "192.0.2.0/24"}}])
        );
    }

    #[test]
    fn the_operator_and_the_monitors_reach_the_admin_port_alone() {
        let [internal, _] = rules(json!({"monitors": [{"namespace": "watch"}]}));
        let namespace =
            |index: usize| &internal[1]["from"][index]["namespaceSelector"]["matchLabels"][NAMESPACE_LABEL];
        assert_eq!([namespace(0), namespace(1)], ["system", "watch"]);
        assert_eq!(internal[1]["ports"], json!([{"protocol": "TCP", "port": 9090}]));
        assert_eq!(
            internal[0],
            json!({"from": [{"podSelector": {"matchLabels": {names::CLUSTER: "demo"}}}]})
        );
    }
}
