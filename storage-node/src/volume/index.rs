//! Where each stored object is. Rebuilt from the segments at every start.

use std::time::Duration;

use foldhash::HashMap;
use parking_lot::{Mutex, MutexGuard};
use sojourn_routing::ObjectId;
use sojourn_wire::peer::Holds;

use super::format::{Head, Kind, Position};

/// A table that doubles is held twice for a moment, and blocks its readers, so there are many small ones.
pub const SHARDS: usize = 256;
const KIND_BITS: u32 = 4;
const STORED_AT_BITS: u32 = 24;

/// Twenty bytes. With its id, an entry of the index takes 32.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location {
    pub position: Position,
    bytes_and_kind: u32,
    /// What was written has its version here. A copy has when it was last used, in milliseconds, and when it was
    /// stored, in seconds, both from the node's start.
    stamp: [u32; 2],
}

impl Location {
    pub fn new(position: Position, head: &Head, age: Duration) -> Self {
        let bytes_and_kind = (head.record_bytes() as u32) << KIND_BITS | u32::from(head.kind.0);
        let mut location = Self { position, bytes_and_kind, stamp: [0; 2] };
        location.set_stamp(if head.kind.is_copy() {
            age.as_secs() % (1 << STORED_AT_BITS)
        } else {
            head.version
        });
        location.touch(age);
        location
    }

    fn stamp(&self) -> u64 {
        u64::from(self.stamp[0]) << 32 | u64::from(self.stamp[1])
    }

    fn set_stamp(&mut self, stamp: u64) {
        self.stamp = [(stamp >> 32) as u32, stamp as u32];
    }

    pub fn kind(&self) -> Kind {
        Kind((self.bytes_and_kind % (1 << KIND_BITS)) as u16)
    }

    /// The same place, for a record that can no longer be read.
    pub fn lost(self) -> Self {
        Self { bytes_and_kind: self.bytes() << KIND_BITS | u32::from(Kind::LOST.0), ..self }
    }

    /// For a record of which not even the key can be read, so that no mark of it can be stored.
    pub fn lost_without_trace(self) -> Self {
        Self { position: Position::IN_TRANSIT, bytes_and_kind: Kind::LOST.0.into(), ..self }
    }

    /// Of the whole record.
    pub fn bytes(&self) -> u32 {
        self.bytes_and_kind >> KIND_BITS
    }

    /// 0 for a copy, which any write supersedes.
    pub fn version(&self) -> u64 {
        if self.kind().is_copy() { 0 } else { self.stamp() }
    }

    /// What it has to offer to a peer.
    pub fn holds(&self) -> Holds {
        match self.kind() {
            Kind::LOST => Holds::Damaged(self.stamp()),
            kind if kind.is_copy() => Holds::Copy,
            _ => Holds::Version(self.stamp()),
        }
    }

    /// Whether this takes the place of a record of the same key that came before it.
    pub fn supersedes(&self, earlier: &Self) -> bool {
        let rank = |location: &Self| (location.version(), location.kind() != Kind::LOST);
        rank(self) >= rank(earlier)
    }

    pub fn touch(&mut self, age: Duration) {
        if self.kind().is_copy() {
            self.set_stamp(
                (age.as_millis() as u64) << STORED_AT_BITS | (self.stamp() % (1 << STORED_AT_BITS)),
            );
        }
    }

    /// Orders copies by their last use.
    pub fn recency(&self) -> (u64, Position) {
        (self.stamp() >> STORED_AT_BITS, self.position)
    }

    pub fn stay(&self, age: Duration) -> Duration {
        Duration::from_secs(age.as_secs().wrapping_sub(self.stamp()) % (1 << STORED_AT_BITS))
    }
}

pub type Shard = HashMap<ObjectId, Location>;

pub struct Index(Box<[Mutex<Shard>]>);

impl Default for Index {
    fn default() -> Self {
        Self((0..SHARDS).map(|_| Mutex::default()).collect())
    }
}

impl Index {
    pub fn shard(&self, number: usize) -> MutexGuard<'_, Shard> {
        self.0[number].lock()
    }

    pub fn shard_of(&self, id: ObjectId) -> MutexGuard<'_, Shard> {
        self.shard(id.shard().into())
    }

    pub fn get(&self, id: ObjectId) -> Option<Location> {
        self.shard_of(id).get(&id).copied()
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|shard| shard.lock().len()).sum()
    }

    /// The entries of one shard that pass a quick test. Requests wait while it runs.
    pub fn select(&self, shard: usize, test: impl Fn(&Location) -> bool) -> Vec<(ObjectId, Location)> {
        self.shard(shard)
            .iter()
            .filter(|(_, location)| test(location))
            .map(|(id, location)| (*id, *location))
            .collect()
    }

    pub fn select_all(
        &self,
        test: impl Fn(&Location) -> bool + Copy,
    ) -> impl Iterator<Item = (ObjectId, Location)> {
        (0..SHARDS).flat_map(move |shard| self.select(shard, test))
    }
}
