//! The read path: memory, then a disk's queue, then the origin.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;
use sojourn_routing::key_hash;
use sojourn_stats::{Feedback, NodeActivity, NodeId, Tier};
use sojourn_storage::{Cache, Disks, Started, Submitted};
use sojourn_wire::clock::{self, PreciseTimer};
use sojourn_wire::node::{IoStatus, NodeConfig};
use tokio::sync::oneshot;

use crate::engine::{Engine, Probed, probe};
use crate::origin::Origin;
use crate::page_in::Unwritten;
use crate::volume::{Directory, Owner, Stored, Volume, Writer};

/// Making or checking an object larger than this takes long enough to delay other requests.
const INLINE_BYTES: u64 = 1 << 20;

pub struct Store {
    pub id: NodeId,
    pub io: IoStatus,
    pub origin: Origin,
    pub volume: Arc<Volume>,
    pub unwritten: Unwritten,
    pub state: Mutex<State>,
    engine: Engine,
    /// One for each slot that has been busy at the same time as the others.
    idle_timers: Mutex<Vec<PreciseTimer>>,
}

pub struct State {
    pub cache: Cache<Arc<str>, Bytes>,
    pub disks: Disks<DiskRead>,
    pub activity: NodeActivity,
}

pub struct DiskRead {
    key: Arc<str>,
    stored: Stored,
    reply: oneshot::Sender<Found>,
}

pub struct Found {
    pub body: Bytes,
    pub tier: Tier,
    pub wait: Duration,
    pub service: Duration,
}

#[derive(Clone, Copy, Debug)]
pub enum Unserved {
    NoSuchKey,
    QueueFull,
    TooSlow,
    Stopping,
}

impl Store {
    pub async fn open(config: &NodeConfig) -> Result<(Arc<Self>, Writer)> {
        let NodeConfig { node, dataset, .. } = config;
        let id = NodeId(config.launch.index);
        let directory = Directory::claim(&config.data, &Owner { cluster: config.cluster.clone(), node: id })?;
        let Probed { engine, access, status } = probe(&directory.label_path(), node.io).await?;
        let (volume, writer) = Volume::open(directory, access, dataset, node.volume.size.0)?;
        let device_seed = config.seed ^ key_hash(&format!("device-{id}"));
        let state = State {
            cache: Cache::new(node.cache.0),
            disks: Disks::new(node, node.device.as_ref(), device_seed),
            activity: NodeActivity::default(),
        };
        let store = Self {
            id,
            io: status,
            origin: Origin { dataset: dataset.clone() },
            volume,
            unwritten: Unwritten::default(),
            state: Mutex::new(state),
            engine,
            idle_timers: Mutex::default(),
        };
        Ok((Arc::new(store), writer))
    }

    pub fn feedback(&self) -> Feedback {
        self.state.lock().disks.feedback()
    }

    /// Reads an object. A copy of another size than the origin would give it now does not count.
    /// A disk read is declined if it would probably not end `within` that time.
    pub async fn read(
        self: &Arc<Self>,
        key: &str,
        named_bytes: Option<u64>,
        within: Option<Duration>,
    ) -> Result<Found, Unserved> {
        let origin_bytes = self.origin.size_of(key, named_bytes);
        let is_current = |bytes: u64| origin_bytes.is_none_or(|wanted| wanted == bytes);
        if let Some(body) = self.read_memory(key, is_current) {
            return Ok(Found { body, tier: Tier::Memory, wait: Duration::ZERO, service: Duration::ZERO });
        }
        let hash = key_hash(key);
        if let Some(stored) = self.volume.find(hash).filter(|stored| is_current(stored.object_bytes())) {
            let too_slow = |limit| {
                let disks = &self.state.lock().disks;
                disks.would_exceed(disks.disk_of(hash), limit, clock::now())
            };
            if within.is_some_and(too_slow) {
                return Err(Unserved::TooSlow);
            }
            return self.read_disk(key.into(), hash, stored).await;
        }
        let object_bytes = origin_bytes.ok_or(Unserved::NoSuchKey)?;
        self.state.lock().activity.work.origin_reads += 1;
        let (body, service) = self.page_in(key.into(), object_bytes).await.ok_or(Unserved::Stopping)?;
        Ok(Found { body, tier: Tier::Origin, wait: Duration::ZERO, service })
    }

    fn read_memory(&self, key: &str, is_current: impl Fn(u64) -> bool) -> Option<Bytes> {
        let mut state = self.state.lock();
        let usable = |body: &Bytes| is_current(body.len() as u64);
        let cached = state.cache.get(key).cloned().filter(usable);
        let body = cached.or_else(|| self.unwritten.get(key).filter(usable))?;
        state.activity.work.memory_reads += 1;
        Some(body)
    }

    async fn read_disk(
        self: &Arc<Self>,
        key: Arc<str>,
        hash: u64,
        stored: Stored,
    ) -> Result<Found, Unserved> {
        let (reply, found) = oneshot::channel();
        let submitted = {
            let State { disks, activity, .. } = &mut *self.state.lock();
            disks.submit(disks.disk_of(hash), DiskRead { key, stored, reply }, clock::now(), activity)
        };
        match submitted {
            Submitted::Started(read) => drop(tokio::spawn(self.clone().occupy_slot(read))),
            Submitted::Queued => {}
            Submitted::Refused(_) => return Err(Unserved::QueueFull),
        }
        found.await.map_err(|_| Unserved::Stopping)
    }

    /// Serves reads in one slot of a disk until none waits. This is a task of its own, and not the
    /// request's, so a client that leaves can neither keep the slot nor free it early.
    async fn occupy_slot(self: Arc<Self>, first: Started<DiskRead>) {
        let mut next = Some(first);
        while let Some(Started { job, disk, wait, start, hold_until }) = next {
            let DiskRead { key, stored, reply } = job;
            let object_bytes = stored.object_bytes();
            let (body, read_end) = self.read_record(&key, stored).await;
            let end = hold_until.max(read_end);
            self.sleep_until(end).await;
            next = {
                let State { cache, disks, activity } = &mut *self.state.lock();
                match &body {
                    Some(body) => cache.insert(key.clone(), body.clone(), object_bytes),
                    None => activity.damaged += 1,
                }
                disks.finish(disk, start, end, activity)
            };
            let service = end - start;
            match body {
                Some(body) => drop(reply.send(Found { body, tier: Tier::Disk, wait, service })),
                None => {
                    let store = self.clone();
                    tokio::spawn(async move {
                        if let Some((body, fetching)) = store.page_in(key, object_bytes).await {
                            drop(reply.send(Found {
                                body,
                                tier: Tier::Origin,
                                wait,
                                service: service + fetching,
                            }));
                        }
                    });
                }
            }
        }
    }

    /// The object, unless its record is unreadable or damaged, and the time when the disk was done.
    async fn read_record(&self, key: &Arc<str>, stored: Stored) -> (Option<Bytes>, Duration) {
        let record = self.engine.read(stored.extent()).await;
        let read_end = clock::now();
        let (key, object_bytes) = (key.clone(), stored.object_bytes());
        let will_be_cached = self.state.lock().cache.admits(object_bytes);
        let check = move || match record.map(|record| stored.verify(&key, &record)) {
            // A slice would keep the whole blocks around it alive, which the cache does not count.
            Ok(Some(body)) if will_be_cached => Some(Bytes::copy_from_slice(&body)),
            Ok(Some(body)) => Some(body),
            failure => {
                let why = failure.err().map_or("it fails its checksum".into(), |error| error.to_string());
                tracing::warn!("fetching {key:?} from the origin again: {why}");
                None
            }
        };
        (in_proportion(object_bytes, check).await.flatten(), read_end)
    }

    async fn sleep_until(&self, deadline: Duration) {
        if clock::now() >= deadline {
            return;
        }
        let idle = self.idle_timers.lock().pop();
        if let Ok(mut timer) = idle.map_or_else(PreciseTimer::new, Ok)
            && timer.sleep_until(deadline).await.is_ok()
        {
            self.idle_timers.lock().push(timer);
        } else {
            // Out of descriptors. A late reply is better than an early one, or none.
            tokio::time::sleep_until(clock::instant(deadline)).await;
        }
    }

    /// Fetches an object from the origin, caches it and has it stored. Gives the time that the fetch took too.
    async fn page_in(self: &Arc<Self>, key: Arc<str>, object_bytes: u64) -> Option<(Bytes, Duration)> {
        let (store, start) = (self.clone(), clock::now());
        in_proportion(object_bytes, move || {
            let body = store.origin.fetch(&key, object_bytes);
            let service = clock::now() - start;
            store.unwritten.offer(key.clone(), body.clone());
            let mut state = store.state.lock();
            state.activity.work.origin_service.record(service);
            state.cache.insert(key, body.clone(), object_bytes);
            (body, service)
        })
        .await
    }
}

/// Does work that grows with an object: here if it is small, else on another thread. `None` if the runtime stops.
async fn in_proportion<T: Send + 'static>(
    object_bytes: u64,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    if object_bytes <= INLINE_BYTES { Some(work()) } else { tokio::task::spawn_blocking(work).await.ok() }
}
