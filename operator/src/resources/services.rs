//! The names by which clients, access points and generators find their next hop.

use k8s_openapi::api::core::v1::{Service, ServicePort, ServiceSpec};
use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::Blueprint;
use crate::names::{self, Component, DATA_PORT};

pub fn for_clients(blueprint: &Blueprint) -> Service {
    let kind = format!("{:?}", blueprint.spec.kubernetes.service_type);
    let dns = blueprint.spec.access_points.dns.iter().map(|_| ServicePort {
        name: Some("dns".into()),
        protocol: Some("UDP".into()),
        port: 53,
        target_port: Some(IntOrString::Int(DATA_PORT.into())),
        ..ServicePort::default()
    });
    let spec = ServiceSpec { type_: Some(kind), ports: Some(dns.collect()), ..ServiceSpec::default() };
    service(blueprint, Component::AccessPoint, blueprint.name().into(), 80, spec)
}

/// The map, and not readiness, says which nodes serve, so a node's name must resolve from its start.
pub fn for_nodes(blueprint: &Blueprint) -> Service {
    let spec = ServiceSpec { publish_not_ready_addresses: Some(true), ..headless() };
    service(blueprint, Component::Node, names::nodes(blueprint.name()), DATA_PORT, spec)
}

/// Generators take its addresses in turn. A cluster IP would balance connections, not requests.
pub fn for_access_points(blueprint: &Blueprint) -> Service {
    service(blueprint, Component::AccessPoint, names::access_points(blueprint.name()), DATA_PORT, headless())
}

fn headless() -> ServiceSpec {
    ServiceSpec { cluster_ip: Some("None".into()), ..ServiceSpec::default() }
}

fn service(
    blueprint: &Blueprint,
    component: Component,
    name: String,
    port: u16,
    mut spec: ServiceSpec,
) -> Service {
    let port = ServicePort {
        name: Some("http".into()),
        port: port.into(),
        target_port: Some(IntOrString::String("data".into())),
        ..ServicePort::default()
    };
    spec.ports.get_or_insert_default().insert(0, port);
    spec.selector = Some(component.selector(blueprint.name()));
    Service { metadata: blueprint.metadata(component, name), spec: Some(spec), status: None }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn only_nodes_are_published_before_they_are_ready() {
        let blueprint = fixtures::blueprint(json!({"kubernetes": {"serviceType": "NodePort"}}));
        let specs = [for_clients, for_nodes, for_access_points].map(|build| build(&blueprint).spec.unwrap());
        assert_eq!(specs.each_ref().map(|spec| spec.publish_not_ready_addresses), [None, Some(true), None]);
        assert_eq!(specs.each_ref().map(|spec| spec.type_.as_deref()), [Some("NodePort"), None, None]);
    }
}
