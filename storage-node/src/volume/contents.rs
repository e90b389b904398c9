//! Keeps the index, the chunks and the accounts of room in step as records come and go.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::time::Duration;

use sojourn_routing::ObjectId;
use sojourn_stats::Stays;
use sojourn_storage::Segments;

use super::format::{Head, Kind, Position};
use super::index::Location;
use super::uploads::Uploads;
use super::{Manifest, Volume};

/// A peer that is further behind than this lists the whole index.
const REMEMBERED_CHANGES: usize = 1 << 16;

/// What a record stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Object(ObjectId),
    Chunk { upload: u64, number: u32 },
}

/// What the index learns of one record.
pub struct Entry {
    pub owner: Owner,
    pub location: Location,
    pub manifest: Option<Manifest>,
    /// If compaction has copied it.
    pub moved_from: Option<Position>,
}

impl Entry {
    pub fn new(position: Position, head: &Head, age: Duration) -> Self {
        let owner = match head.kind {
            Kind::CHUNK => {
                Owner::Chunk { upload: head.version, number: head.key.parse().unwrap_or(u32::MAX) }
            }
            _ => Owner::Object(ObjectId::of(head.key)),
        };
        Self { owner, location: Location::new(position, head, age), manifest: None, moved_from: None }
    }
}

/// Locked before any shard of the index.
pub struct Contents {
    pub segments: Segments,
    pub uploads: Uploads,
    /// The bytes of the origin's objects, and of those among them that are the dataset's.
    pub copy_bytes: u64,
    pub dataset_bytes: u64,
    pub stays: Stays,
    /// The latest writes with their times, and how many came before them.
    pub changes: VecDeque<(ObjectId, Duration)>,
    pub forgotten_changes: u64,
}

impl Contents {
    pub fn new(capacity: u64) -> Self {
        let (uploads, stays, changes) = Default::default();
        let segments = Segments::new(capacity);
        Self { segments, uploads, copy_bytes: 0, dataset_bytes: 0, stays, changes, forgotten_changes: 0 }
    }

    /// With its chunks.
    pub fn object_bytes(&self, id: ObjectId, location: Location) -> u64 {
        let chunks = location.kind().is_large().then(|| self.uploads.manifest(id)).flatten();
        u64::from(location.bytes()) + chunks.map_or(0, |manifest| manifest.bytes)
    }

    fn claim(&mut self, location: Location) {
        self.segments.claim(location.position.segment, location.bytes().into());
    }

    fn release(&mut self, location: Location) {
        self.segments.release(location.position.segment, location.bytes().into());
    }

    fn count_copy(&mut self, id: ObjectId, location: Location, change: fn(u64, u64) -> u64) {
        if location.kind().is_copy() {
            self.copy_bytes = change(self.copy_bytes, self.object_bytes(id, location));
        }
        if location.kind() == Kind::DATASET {
            self.dataset_bytes = change(self.dataset_bytes, location.bytes().into());
        }
    }

    fn drop_object(&mut self, id: ObjectId, location: Location) {
        self.release(location);
        self.count_copy(id, location, u64::saturating_sub);
        if location.kind().is_large() {
            self.uploads.assign(id, None);
        }
    }

    pub fn lose_chunk(&mut self, upload: u64, number: u32) {
        self.uploads.remove_chunk(upload, number).inspect(|chunk| self.release(*chunk));
    }

    pub fn expire_uploads(&mut self, age: Duration) {
        self.uploads.expire(age).into_iter().for_each(|chunk| self.release(chunk));
    }

    pub fn note_change(&mut self, id: ObjectId, age: Duration) {
        if self.changes.len() == REMEMBERED_CHANGES {
            self.changes.pop_front();
            self.forgotten_changes += 1;
        }
        self.changes.push_back((id, age));
    }
}

impl Volume {
    /// Takes a record in, unless what is held has precedence. Says whether it did.
    pub(super) fn apply(&self, contents: &mut Contents, entry: Entry, age: Duration) -> bool {
        let Entry { owner, mut location, manifest, moved_from } = entry;
        let id = match owner {
            Owner::Object(id) => id,
            Owner::Chunk { upload, number } => {
                let held = contents.uploads.chunk(upload, number).map(|chunk| chunk.position);
                if moved_from.is_some_and(|from| held != Some(from)) {
                    return false;
                }
                contents.claim(location);
                contents
                    .uploads
                    .add_chunk(upload, number, location, age)
                    .inspect(|former| contents.release(*former));
                return true;
            }
        };
        let mut shard = self.index.shard_of(id);
        let held = shard.get(&id).copied();
        match (held, moved_from) {
            (Some(mut held), Some(from)) if held.position == from => {
                held.position = location.position;
                // A copy keeps its place in the order of eviction.
                location = if location.kind() == Kind::LOST { location } else { held };
            }
            (_, Some(_)) => return false,
            (Some(held), None) if !location.supersedes(&held) => return false,
            (_, None) => {}
        }
        held.inspect(|held| contents.drop_object(id, *held));
        if location.kind().is_large() {
            contents.uploads.assign(id, manifest);
        }
        contents.claim(location);
        contents.count_copy(id, location, u64::saturating_add);
        shard.insert(id, location);
        if !location.kind().is_copy() {
            self.has_writes.store(true, Ordering::Relaxed);
        }
        true
    }

    /// Stops serving an object, unless it has moved or changed. Its bytes become garbage.
    pub(super) fn forget(
        &self,
        contents: &mut Contents,
        id: ObjectId,
        position: Position,
    ) -> Option<Location> {
        let mut shard = self.index.shard_of(id);
        let held = shard.get(&id).copied().filter(|held| held.position == position)?;
        contents.drop_object(id, held);
        shard.remove(&id)
    }

    /// As [`Self::lose`], and its segment may then go.
    pub(super) fn lose_without_trace(&self, contents: &mut Contents, id: ObjectId, position: Position) {
        let mut shard = self.index.shard_of(id);
        let Some(held) = shard.get(&id).copied().filter(|held| held.position == position) else { return };
        contents.drop_object(id, held);
        if held.kind().is_copy() {
            shard.remove(&id)
        } else {
            shard.insert(id, held.lost_without_trace())
        };
    }

    /// Gives up the large objects that lack a chunk.
    pub(super) fn lose_incomplete(&self, contents: &mut Contents) {
        for id in contents.uploads.incomplete() {
            self.location(id).inspect(|held| self.lose(contents, id, held.position));
        }
    }

    /// A damaged copy is forgotten. Of what was written the version is kept, so that nothing older passes for it.
    pub(super) fn lose(&self, contents: &mut Contents, id: ObjectId, position: Position) {
        let mut shard = self.index.shard_of(id);
        let Some(held) = shard.get(&id).copied().filter(|held| held.position == position) else { return };
        contents.drop_object(id, held);
        if held.kind().is_copy() {
            shard.remove(&id);
        } else {
            contents.claim(held);
            shard.insert(id, held.lost());
        }
    }
}
