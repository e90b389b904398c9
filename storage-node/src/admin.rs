//! The node's admin routes and metrics.

use std::sync::Arc;

use hyper::{Response, StatusCode};
use parking_lot::Mutex;
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;
use sojourn_stats::NodeActivity;
use sojourn_wire::Body;
use sojourn_wire::admin::{Admin, Call, Rejection, json};
use sojourn_wire::metrics::{counter, gauge, histogram};
use sojourn_wire::node::{FAULTS, FILL, NodeStatus, STATUS, VIEW};

use crate::failure::Unserved;
use crate::faults::Injector;
use crate::fill;
use crate::store::Store;

pub struct NodeAdmin {
    store: Arc<Store>,
    fills: Arc<Mutex<fill::Progress>>,
    faults: Injector,
}

impl NodeAdmin {
    pub fn new(store: Arc<Store>, fills: Arc<Mutex<fill::Progress>>) -> Self {
        Self { faults: Injector::new(store.clone()), store, fills }
    }

    fn status(&self) -> NodeStatus {
        let store = &self.store;
        let (fills, repairs) = (self.fills.lock().clone(), store.repairs.progress.borrow().clone());
        let (roster, refusal) = (store.volume.roster(), store.peers.refusal());
        let filling = roster.as_ref().and_then(|roster| roster.view.filling()).map(|map| map.version);
        let fill_error = fills.error.filter(|(version, _)| Some(*version) == filling).map(|(_, error)| error);
        let (disk_stays, written) = (store.volume.usage().stays, store.volume.is_written());
        let (faults, state) = (self.faults.plan_start(), store.state.lock());
        let status = NodeStatus {
            incarnation: store.incarnation,
            io: store.io.clone(),
            parallelism: state.disks.parallelism(),
            filled: fills.filled,
            fill_error: fill_error
                .or(repairs.error.map(|cause| format!("cannot copy what was written to its peers: {cause}"))),
            epoch: roster.map_or(0, |roster| roster.view.epoch),
            synced: repairs.synced,
            written,
            is_foreign: false,
            faults,
            activity: NodeActivity {
                memory_stays: state.cache.stays.clone(),
                disk_stays,
                ..state.activity.clone()
            },
        };
        match refusal {
            Some((epoch, cause)) => NodeStatus {
                filled: None,
                fill_error: Some(cause),
                epoch,
                synced: 0,
                written: false,
                is_foreign: true,
                ..status
            },
            None => status,
        }
    }
}

impl Admin for NodeAdmin {
    /// The ports open only once the volume has, and what the volume lacks comes from the origin.
    fn is_ready(&self) -> bool {
        true
    }

    fn report(&self, registry: &mut Registry) {
        let registry = registry.sub_registry_with_prefix("node");
        let Store { state, volume, page_ins, .. } = &*self.store;
        let NodeStatus { io, activity, .. } = self.status();
        let labels =
            [("engine", io.engine), ("direct", io.direct.to_string()), ("file_system", io.file_system)];
        registry.register("io", "How the volume is read", Info::new(labels));

        let work = &activity.work;
        counter(registry, "memory_reads", "Reads served from memory", work.memory_reads);
        counter(registry, "disk_reads", "Reads sent to a disk's queue", work.disk_reads);
        counter(
            registry,
            "origin_reads",
            "Reads that waited for the origin",
            work.origin_reads - work.replica_reads,
        );
        counter(registry, "replica_reads", "Reads that another node served", work.replica_reads);
        counter(registry, "writes", "Writes and deletes sent to a disk's queue", work.writes);
        counter(
            registry,
            "chores",
            "Disk jobs for compaction, transfers and the chunks of large objects",
            work.chores,
        );
        counter(
            registry,
            "compacted_bytes",
            "Live bytes that compaction has copied",
            activity.compacted_bytes,
        );
        counter(
            registry,
            "transferred_objects",
            "Written objects and tombstones taken from peers",
            activity.transferred,
        );
        for (tier, stays) in [("memory", &activity.memory_stays), ("disk", &activity.disk_stays)] {
            counter(registry, &format!("{tier}_evictions"), "Objects evicted from this tier", stays.evicted);
            counter(
                registry,
                &format!("{tier}_stay_seconds"),
                "The time that they had spent in it",
                stays.millis / 1000,
            );
        }
        counter(registry, "refused_reads", "Jobs turned away by a full disk queue", activity.refused);
        counter(registry, "damaged_reads", "Records found unreadable or damaged", activity.damaged);
        counter(registry, "unstored_objects", "Objects paged in and not stored", page_ins.unstored());
        histogram(registry, "disk_wait", "Time in a disk's queue", &activity.disk_wait);
        histogram(registry, "disk_service", "Time on a disk", &work.disk_service);
        histogram(registry, "origin_service", "Time at the origin", &work.origin_service);

        let outstanding = state.lock().disks.outstanding();
        let cache_bytes = state.lock().cache.used_bytes();
        gauge(registry, "outstanding_reads", "Reads on a disk or in its queue", outstanding as f64);
        gauge(registry, "cache_bytes", "The used part of the memory cache", cache_bytes as f64);
        let usage = volume.usage();
        gauge(
            registry,
            "volume_garbage_bytes",
            "The part of the segments that is no longer needed",
            usage.garbage_bytes as f64,
        );
        gauge(registry, "volume_bytes", "The length of all segments", usage.bytes as f64);
        gauge(registry, "volume_objects", "Objects and tombstones on the volume", usage.objects as f64);
    }

    async fn call(self: Arc<Self>, call: Call) -> Result<Response<Body>, Rejection> {
        match (call.method.as_str(), call.path.as_str()) {
            ("GET", STATUS) => json(&self.status()),
            ("PUT", FILL) => match self.store.follow(call.json()?).await {
                Err(Unserved::Body(invalid)) => Err(Rejection::bad_request(invalid)),
                Err(failure) => Err(Rejection(StatusCode::INTERNAL_SERVER_ERROR, failure.to_string())),
                Ok(()) => json(&()),
            },
            ("PUT", FAULTS) => json(&self.faults.follow(call.json()?)),
            ("GET", VIEW) => json(&self.store.volume.roster().map(|roster| roster.view.clone())),
            _ => Err(call.unknown()),
        }
    }
}
