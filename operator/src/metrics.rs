//! The operator's admin port.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use hyper::Response;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use sojourn_wire::admin::{Admin, Call, Rejection};
use sojourn_wire::{Body, metrics};

use crate::context::{Context, name, namespace};
use crate::control::View;

type Reader = fn(&View) -> Option<f64>;

/// A figure that is not known is left out, so that nothing alerts on it.
const CLUSTER_GAUGES: [(&str, &str, Reader); 9] = [
    ("ready", "1 if every node answers and every access point routes", |view| Some(view.ready.into())),
    ("nodes", "Storage nodes that serve", |view| Some(view.outlook.nodes.into())),
    ("recommended_nodes", "The size aimed for, or in recommend mode advised", |view| {
        Some(view.outlook.recommended.unwrap_or(view.outlook.target).into())
    }),
    ("request_rate", "Requests a second", |view| view.outlook.rate),
    ("objective_ratio", "The share that the SLA wants within its latency", |view| Some(view.objective)),
    ("observed_ratio", "The share within it in the latest window", |view| {
        Some(view.outlook.reading?.observed)
    }),
    ("predicted_ratio", "The share predicted for that window", |view| view.outlook.reading?.predicted),
    ("forecast_ratio", "The share forecast at the present rate and size", |view| view.outlook.forecast),
    ("sla_in_reach", "1 if some allowed size would meet the SLA", |view| {
        view.outlook.in_reach.map(f64::from)
    }),
];

#[derive(Default)]
pub struct Metrics {
    leading: OnceLock<Arc<Context>>,
}

impl Metrics {
    pub fn lead(&self, context: Arc<Context>) {
        self.leading.get_or_init(|| context);
    }
}

impl Admin for Metrics {
    /// Also while it waits for the Lease, or an update would wait for ever.
    fn is_ready(&self) -> bool {
        true
    }

    fn report(&self, registry: &mut Registry) {
        let leading = self.leading.get();
        metrics::gauge(
            registry,
            "operator_leader",
            "1 if this operator holds the Lease",
            leading.is_some().into(),
        );
        let Some(context) = leading else { return };
        let failures = context.failed_reconciliations.load(Ordering::Relaxed);
        metrics::counter(registry, "operator_reconcile_errors", "Reconciliations that failed", failures);

        let views: Vec<_> =
            context.loops.all().into_iter().filter_map(|one| Some((one.view()?, one))).collect();
        let registry = registry.sub_registry_with_prefix("cluster");
        for (metric, help, read) in CLUSTER_GAUGES {
            let family = Family::<[(&str, String); 2], Gauge<f64, AtomicU64>>::default();
            for (view, control) in &views {
                let cluster = &*control.cluster;
                let labels =
                    [("namespace", namespace(cluster).into()), ("storage_cluster", name(cluster).into())];
                if let Some(value) = read(view) {
                    family.get_or_create(&labels).set(value);
                }
            }
            registry.register(metric, help, family);
        }
    }

    async fn call(self: Arc<Self>, call: Call) -> Result<Response<Body>, Rejection> {
        Err(call.unknown())
    }
}
