//! A volume: append-only segment files, and an index of them in memory.
//!
//! Any thread reads through [`Volume`]. One thread changes it, through the [`Writer`].

mod committer;
mod contents;
mod directory;
mod format;
mod index;
mod listing;
mod open;
mod reclaim;
mod record;
mod scan;
#[cfg(test)]
mod tests;
mod uploads;
mod writer;

use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::{Mutex, RwLock};
use sojourn_crds::Compaction;
use sojourn_routing::{ObjectId, Roster};
use sojourn_stats::{NodeId, Stays};
use sojourn_wire::peer::Holds;
use tokio::sync::{Notify, watch};

pub use self::committer::Committer;
use self::contents::Contents;
pub use self::directory::{Directory, Owner};
pub use self::format::{Kind, Position, RECORD_HEADER_BYTES};
use self::index::Index;
pub use self::index::{Location, SHARDS};
pub use self::reclaim::Evict;
pub use self::record::{Labels, Manifest, Record};
pub use self::writer::{Writer, is_full};
use crate::engine::{Access, Extent};

pub struct Volume {
    pub node: NodeId,
    /// The stored view, whose epoch fences writes.
    pub roster: watch::Sender<Option<Arc<Roster>>>,
    /// Told whenever there may be more garbage.
    pub changed: Notify,
    directory: Directory,
    access: Access,
    opened: Instant,
    index: Index,
    contents: Mutex<Contents>,
    /// Each segment, opened as the engine reads it. Locked after any shard of the index.
    files: RwLock<HashMap<u32, Arc<File>>>,
    has_writes: AtomicBool,
    unreported_damage: AtomicU64,
}

/// A stored record. It stays readable even if its segment is rewritten meanwhile.
#[derive(Clone)]
pub struct Stored {
    file: Arc<File>,
    pub location: Location,
}

pub struct Usage {
    pub objects: u64,
    /// The length of all segments, and how much of that is garbage.
    pub bytes: u64,
    pub garbage_bytes: u64,
    pub stays: Stays,
}

impl Stored {
    pub fn extent(&self) -> Extent {
        let (offset, bytes) = (self.location.position.offset.into(), self.location.bytes() as usize);
        Extent { file: self.file.clone(), offset, bytes }
    }

    /// The record, if what was read from [`Stored::extent`] is intact.
    pub fn decode(&self, bytes: &Bytes) -> Option<Record> {
        Record::decode(self.location.position, bytes)
    }
}

impl Volume {
    fn age(&self) -> Duration {
        self.opened.elapsed()
    }

    fn stored(&self, location: Location) -> Option<Stored> {
        Some(Stored { file: self.files.read().get(&location.position.segment)?.clone(), location })
    }

    /// Looks an object up for a client, which counts as a use.
    pub fn touch(&self, id: ObjectId) -> Option<Location> {
        let mut shard = self.index.shard_of(id);
        let location = shard.get_mut(&id)?;
        location.touch(self.age());
        Some(*location)
    }

    pub fn location(&self, id: ObjectId) -> Option<Location> {
        self.index.get(id)
    }

    pub fn holds(&self, id: ObjectId) -> Holds {
        self.location(id).map_or(Holds::Nothing, |location| location.holds())
    }

    pub fn find(&self, id: ObjectId) -> Option<Stored> {
        // With the shard locked, the segment cannot go.
        let shard = self.index.shard_of(id);
        self.stored(*shard.get(&id)?)
    }

    /// A record with the chunks that it names, if any, as they were at one moment.
    pub fn find_with_chunks(&self, id: ObjectId) -> Option<(Stored, Vec<Stored>)> {
        let contents = self.contents.lock();
        let chunks = contents.uploads.manifest(id).and_then(|manifest| contents.uploads.chunks_of(manifest));
        Some((self.find(id)?, chunks.into_iter().flatten().filter_map(|chunk| self.stored(chunk)).collect()))
    }

    pub fn find_chunk(&self, upload: u64, number: u32) -> Option<Stored> {
        let contents = self.contents.lock();
        self.stored(contents.uploads.chunk(upload, number)?)
    }

    /// Takes note that the record of an object, or one of its chunks, failed to read.
    pub fn report_damage(&self, id: ObjectId, position: Position) {
        let mut contents = self.contents.lock();
        self.lose(&mut contents, id, position);
        contents.expire_uploads(self.age());
    }

    /// How many damaged records rewrites have met since the last call.
    pub fn take_damage(&self) -> u64 {
        self.unreported_damage.swap(0, Ordering::Relaxed)
    }

    /// Lets go of a written object that its replicas have.
    pub fn hand_off(&self, id: ObjectId, position: Position) {
        self.forget(&mut self.contents.lock(), id, position);
        self.changed.notify_one();
    }

    pub fn report_damaged_chunk(&self, upload: u64, number: u32) {
        let mut contents = self.contents.lock();
        contents.lose_chunk(upload, number);
        self.lose_incomplete(&mut contents);
    }

    pub fn expire_uploads(&self) {
        self.contents.lock().expire_uploads(self.age());
    }

    pub fn roster(&self) -> Option<Arc<Roster>> {
        self.roster.borrow().clone()
    }

    /// Whether this volume holds written data, or has since the node started.
    pub fn has_writes(&self) -> bool {
        self.has_writes.load(Ordering::Relaxed)
    }

    /// Whether the cluster is known to have taken a write.
    pub fn is_written(&self) -> bool {
        self.has_writes() || self.roster.borrow().as_ref().is_some_and(|roster| roster.view.written)
    }

    pub fn compaction_due(&self, spec: &Compaction) -> Option<u32> {
        self.contents.lock().segments.due(spec)
    }

    pub fn compaction_yields(&self, spec: &Compaction) -> bool {
        self.contents.lock().segments.yields(spec)
    }

    pub fn usage(&self) -> Usage {
        let Contents { segments, stays, .. } = &*self.contents.lock();
        let (bytes, garbage_bytes) = (segments.used_bytes(), segments.garbage_bytes());
        Usage { objects: self.index.len() as u64, bytes, garbage_bytes, stays: stays.clone() }
    }
}
