//! What all parts of a node share.

use std::sync::Arc;

use allocator_api2::alloc::System;
use anyhow::Result;
use bytes::Bytes;
use parking_lot::Mutex;
use sojourn_crds::Node;
use sojourn_routing::{ObjectId, Versions, key_hash};
use sojourn_stats::{Feedback, NodeActivity, NodeId};
use sojourn_storage::{Cache, Disks};
use sojourn_wire::admin::Door;
use sojourn_wire::intake::Budget;
use sojourn_wire::node::{IoStatus, NodeConfig};
use sojourn_wire::{clock, process, shelf};
use tokio::sync::Semaphore;

use crate::disk::{Timers, Waiter};
use crate::engine::{Engine, Probed, probe};
use crate::event_loop::Workers;
use crate::object::{Contents, Object};
use crate::origin::Origin;
use crate::page_in::PageIns;
use crate::peers::Peers;
use crate::repair::Repairs;
use crate::volume::{Committer, Directory, Owner, Volume};

/// Making or checking an object larger than this takes long enough to delay other requests.
pub const INLINE_BYTES: u64 = (1 << 20) + 4096;

/// Of large objects on their way out. Further ones wait.
const CHUNKS_IN_MEMORY: usize = 256;

pub struct Store {
    pub id: NodeId,
    pub incarnation: u64,
    pub spec: Node,
    pub io: IoStatus,
    pub door: Door,
    pub origin: Origin,
    pub volume: Arc<Volume>,
    pub committer: Committer,
    pub engine: Engine,
    pub peers: Peers,
    pub page_ins: PageIns,
    pub repairs: Repairs,
    pub budget: Budget,
    pub chunk_budget: Arc<Semaphore>,
    pub timers: Timers,
    /// Under `execution: eventLoop`.
    pub workers: Option<Workers>,
    /// For writes that come from no access point.
    pub versions: Mutex<Versions>,
    pub state: Mutex<State>,
    /// The one that serves requests, and that the engine belongs to.
    pub runtime: tokio::runtime::Handle,
}

pub struct State {
    /// An entry counts only while the index has its version, so no write needs to remove one.
    pub cache: Cache<ObjectId, Object>,
    pub disks: Disks<Waiter>,
    pub activity: NodeActivity,
}

impl Store {
    pub async fn open(config: &NodeConfig) -> Result<Arc<Self>> {
        let NodeConfig { node, launch, .. } = config;
        let (id, origin) = (NodeId(launch.index), Origin::new(&config.dataset, config.origin.as_ref())?);
        let owner = Owner { cluster: config.cluster.clone(), node: id };
        let directory = Directory::claim(&config.data, &owner, node.volume.count)?;
        let Probed { engine, access, status } = probe(&directory.label_path(), node.io).await?;
        let (volume, writer) = Volume::open(directory, access, &origin, node.volume.capacity())?;
        let device_seed = config.seed ^ key_hash(&format!("device-{id}"));
        let state = State {
            cache: Cache::new(node.cache.0),
            disks: Disks::new(node, node.device.as_ref(), device_seed),
            activity: NodeActivity::default(),
        };
        Ok(Arc::new(Self {
            id,
            incarnation: process::new_incarnation(),
            spec: node.clone(),
            io: status,
            door: Door::new(&launch.token, config.require_token),
            origin,
            repairs: Repairs::new(volume.roster().is_none()),
            chunk_budget: Arc::new(Semaphore::new(CHUNKS_IN_MEMORY)),
            volume,
            committer: Committer::start(writer)?,
            engine,
            peers: Peers::new(launch.token.clone()),
            page_ins: PageIns::default(),
            budget: Budget::default(),
            timers: Timers::default(),
            workers: node.event_loop().map(Workers::new),
            versions: Mutex::default(),
            state: Mutex::new(state),
            runtime: tokio::runtime::Handle::current(),
        }))
    }

    pub fn feedback(&self) -> Feedback {
        self.state.lock().disks.feedback()
    }

    pub fn count(&self, update: impl FnOnce(&mut NodeActivity)) {
        update(&mut self.state.lock().activity);
    }

    /// Keeps a copy: a slice would keep the whole blocks around it alive, which the cache does not count.
    pub fn cache(&self, id: ObjectId, object: &Object) {
        let Contents::Whole(body) = &object.contents else { return };
        let will_stay = match &mut self.state.lock().cache {
            cache if !cache.admits(object.bytes()) => return cache.remove(&id),
            cache => cache.stays.evicted == 0 && !cache.contains(&id),
        };
        // The shelf's pages are always new, which costs more than it saves unless an object stays.
        let shelved = will_stay.then(|| shelf::copy_of(body)).flatten();
        let copy = Object {
            contents: Contents::Whole(shelved.unwrap_or_else(|| exact_copy(body))),
            ..object.clone()
        };
        self.state.lock().cache.insert(id, copy, object.bytes(), clock::now());
    }
}

/// The program's own allocator rounds sizes up by as much as a quarter, which the cache would not count either.
fn exact_copy(body: &[u8]) -> Bytes {
    Bytes::from_owner(allocator_api2::boxed::Box::<[u8], System>::from(body))
}

/// Does work that grows with an object: here if it is small, else on another thread. `None` if the runtime stops.
pub async fn in_proportion<T: Send + 'static>(
    bytes: u64,
    work: impl FnOnce() -> T + Send + 'static,
) -> Option<T> {
    if bytes <= INLINE_BYTES { Some(work()) } else { tokio::task::spawn_blocking(work).await.ok() }
}
