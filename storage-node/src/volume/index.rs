//! Where each stored object is. Rebuilt from the segments at every start.

use std::fs::File;
use std::sync::Arc;

use foldhash::HashMap;

use super::format::{Head, Kind, Position, RECORD_HEADER_BYTES};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Location {
    pub position: Position,
    pub body_bytes: u32,
    key_bytes: u16,
}

impl Location {
    pub fn record_bytes(&self) -> usize {
        RECORD_HEADER_BYTES + usize::from(self.key_bytes) + self.body_bytes as usize
    }
}

/// What the index learns of one record.
pub struct Entry {
    key_hash: u64,
    location: Location,
    paged_in_key: Option<Box<str>>,
}

impl Entry {
    pub fn new(position: Position, head: &Head) -> Self {
        Self {
            key_hash: sojourn_routing::key_hash(head.key),
            location: Location {
                position,
                body_bytes: head.body_bytes as u32,
                key_bytes: head.key.len() as u16,
            },
            paged_in_key: (head.kind == Kind::PAGED_IN).then(|| head.key.into()),
        }
    }
}

/// Objects go by their keys' hashes, which keeps an entry to 24 bytes. The record holds the key, and every
/// read compares it.
#[derive(Default)]
pub struct Index {
    pub locations: HashMap<u64, Location>,
    /// Peers ask for these by name. The dataset's keys they can work out.
    pub paged_in_keys: HashMap<u64, Box<str>>,
    /// Each segment, opened as the engine reads it.
    pub files: HashMap<u32, Arc<File>>,
}

impl Index {
    pub fn insert(&mut self, entry: Entry) {
        self.locations.insert(entry.key_hash, entry.location);
        match entry.paged_in_key {
            Some(key) => self.paged_in_keys.insert(entry.key_hash, key),
            None => self.paged_in_keys.remove(&entry.key_hash),
        };
    }

    pub fn remove(&mut self, key_hash: u64) {
        self.locations.remove(&key_hash);
        self.paged_in_keys.remove(&key_hash);
    }
}
