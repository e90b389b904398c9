//! The access point's admin routes and metrics.

use std::sync::Arc;

use hyper::{Method, Response};
use prometheus_client::registry::Registry;
use sojourn_wire::access_point::{AccessPointStatus, MAP, MapUpdate, STATUS};
use sojourn_wire::admin::{Admin, Call, Rejection, json};
use sojourn_wire::{Body, metrics};

use crate::proxy::Proxy;

impl Admin for Proxy {
    fn is_ready(&self) -> bool {
        self.dispatcher.snapshot().map_version.is_some()
    }

    fn report(&self, registry: &mut Registry) {
        let (activity, routing) = (self.books.activity(), self.dispatcher.snapshot());
        let registry = registry.sub_registry_with_prefix("access_point");
        metrics::counter(registry, "requests", "Requests that arrived", activity.demand.requests);
        metrics::counter(registry, "writes", "Those of them that write or delete", activity.demand.writes);
        metrics::counter(
            registry,
            "failures",
            "Requests that got no node's answer, or no majority's",
            activity.failed,
        );
        metrics::counter(
            registry,
            "retries",
            "Tries on another replica, and writes made again at a later version",
            activity.retries,
        );
        metrics::counter(registry, "extra_reads", "Hedges, probes and second tries", activity.extra_reads);
        metrics::counter(registry, "forwarded", "Reads served by their home site", activity.forwarded);
        metrics::histogram(
            registry,
            "latency",
            "From a read's arrival to the node's last byte",
            &activity.stages.latency,
        );
        metrics::histogram(registry, "backlog", "Time held by rate control", &activity.stages.backlog);
        metrics::gauge(registry, "held", "Reads held by rate control now", routing.held as f64);
        metrics::gauge(registry, "in_flight", "Reads at the nodes now", routing.in_flight.into());
        metrics::gauge(
            registry,
            "map_version",
            "The version of the map in use",
            routing.map_version.unwrap_or(0) as f64,
        );
    }

    async fn call(self: Arc<Self>, call: Call) -> Result<Response<Body>, Rejection> {
        match (&call.method, call.path.as_str()) {
            (&Method::GET, STATUS) => {
                let routing = self.dispatcher.snapshot();
                json(&AccessPointStatus {
                    incarnation: self.incarnation,
                    map_version: routing.map_version,
                    epoch: routing.epoch,
                    draining: routing.draining,
                    activity: self.books.activity(),
                })
            }
            (&Method::PUT, MAP) => {
                let MapUpdate { view, access_points, located, admission } = call.json()?;
                self.dispatcher.set_view(view, Some(access_points)).map_err(Rejection::bad_request)?;
                self.dispatcher.locate(located);
                self.dispatcher.set_admission(admission);
                json(&())
            }
            _ => Err(call.unknown()),
        }
    }
}
