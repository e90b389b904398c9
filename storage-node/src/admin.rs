//! The node's admin routes and metrics.

use std::sync::Arc;

use hyper::{Response, StatusCode};
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;
use sojourn_wire::admin::{Admin, Call, Rejection, json};
use sojourn_wire::metrics::{counter, gauge, histogram};
use sojourn_wire::node::{FAULTS, FILL, INVENTORY, Inventory, NodeStatus, STATUS};
use sojourn_wire::{Body, process};

use crate::faults::Injector;
use crate::fill::Fills;
use crate::store::Store;

/// Requests wait while the cache is listed, so its part is small. Together they fit in an admin message.
const CACHED_LIST_BYTES: usize = 2 << 20;
const PAGED_IN_LIST_BYTES: usize = 48 << 20;

pub struct NodeAdmin {
    store: Arc<Store>,
    fills: Arc<Fills>,
    faults: Injector,
    incarnation: u64,
}

impl NodeAdmin {
    pub fn new(store: Arc<Store>, fills: Arc<Fills>) -> Self {
        Self { faults: Injector::new(store.clone()), store, fills, incarnation: process::new_incarnation() }
    }

    fn status(&self) -> NodeStatus {
        let (progress, faults) = (self.fills.progress(), self.faults.plan_start());
        let state = self.store.state.lock();
        NodeStatus {
            incarnation: self.incarnation,
            io: self.store.io.clone(),
            parallelism: state.disks.parallelism(),
            filled: progress.filled.map(|share| share.map.version),
            fill_error: progress.error,
            faults,
            activity: state.activity.clone(),
        }
    }

    fn inventory(&self) -> Inventory {
        let mut fits = within(CACHED_LIST_BYTES);
        let state = self.store.state.lock();
        let hottest = state.cache.hottest().take_while(|(key, _)| fits(key));
        let cached = hottest.map(|(key, bytes)| (key.to_string(), bytes)).collect();
        drop(state);
        Inventory { cached, paged_in: self.store.volume.paged_in(within(PAGED_IN_LIST_BYTES)) }
    }
}

/// Accepts keys until a JSON list of them with their sizes could be longer than this.
fn within(list_bytes: usize) -> impl FnMut(&str) -> bool {
    let mut used_bytes = 0;
    move |key| {
        let escaped = key.bytes().filter(|byte| matches!(byte, ..b' ' | b'"' | b'\\')).count();
        used_bytes += key.len() + escaped * "u0000".len() + r#"["",67108864],"#.len();
        used_bytes <= list_bytes
    }
}

impl Admin for NodeAdmin {
    /// The ports open only once the volume has, and what the volume lacks comes from the origin.
    fn is_ready(&self) -> bool {
        true
    }

    fn report(&self, registry: &mut Registry) {
        let registry = registry.sub_registry_with_prefix("node");
        let Store { state, volume, unwritten, .. } = &*self.store;
        let NodeStatus { io, activity, .. } = self.status();
        let labels =
            [("engine", io.engine), ("direct", io.direct.to_string()), ("file_system", io.file_system)];
        registry.register("io", "How the volume is read", Info::new(labels));

        let work = &activity.work;
        counter(registry, "memory_reads", "Reads served from memory", work.memory_reads);
        counter(registry, "disk_reads", "Reads sent to a disk's queue", work.disk_reads);
        counter(registry, "origin_reads", "Reads of objects that the node did not hold", work.origin_reads);
        counter(registry, "refused_reads", "Reads turned away by a full disk queue", activity.refused);
        counter(registry, "damaged_reads", "Reads of an unreadable or damaged record", activity.damaged);
        counter(registry, "unstored_objects", "Objects paged in and not stored", unwritten.unstored());
        histogram(registry, "disk_wait", "Time in a disk's queue", &activity.disk_wait);
        histogram(registry, "disk_service", "Time on a disk", &work.disk_service);
        histogram(registry, "origin_service", "Time at the origin", &work.origin_service);

        let outstanding = state.lock().disks.outstanding();
        let cache_bytes = state.lock().cache.used_bytes();
        gauge(registry, "outstanding_reads", "Reads on a disk or in its queue", outstanding as f64);
        gauge(registry, "cache_bytes", "The used part of the memory cache", cache_bytes as f64);
        gauge(registry, "volume_bytes", "The length of all segments", volume.used_bytes() as f64);
        gauge(registry, "volume_objects", "Objects on the volume", volume.objects() as f64);
    }

    async fn call(self: Arc<Self>, call: Call) -> Result<Response<Body>, Rejection> {
        match (call.method.as_str(), call.path.as_str()) {
            ("GET", STATUS) => json(&self.status()),
            ("PUT", FILL) => json(&self.fills.ask(call.json()?).map_err(Rejection::bad_request)?),
            ("PUT", FAULTS) => json(&self.faults.follow(call.json()?)),
            ("GET", INVENTORY) => tokio::task::spawn_blocking(move || json(&self.inventory()))
                .await
                .map_err(|error| Rejection(StatusCode::SERVICE_UNAVAILABLE, error.to_string()))?,
            _ => Err(call.unknown()),
        }
    }
}
