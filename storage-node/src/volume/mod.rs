//! A volume: append-only segment files, and an index of them in memory.
//!
//! Any thread reads through [`Volume`]. One thread changes it, through the [`Writer`].

mod directory;
mod format;
mod index;
mod reclaim;
mod scan;
#[cfg(test)]
mod tests;
mod writer;

use std::collections::BTreeMap;
use std::fs::File;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Context, Result};
use bytes::Bytes;
use parking_lot::RwLock;
use sojourn_crds::Dataset;

use self::directory::from_another_release;
pub use self::directory::{Directory, Owner};
use self::format::{Head, Kind};
use self::index::{Entry, Index, Location};
pub use self::writer::{Writer, is_full};
use crate::engine::{Access, Extent, drop_cached_pages};

pub struct Volume {
    directory: Directory,
    access: Access,
    dataset: Dataset,
    index: RwLock<Index>,
    used_bytes: AtomicU64,
}

/// A stored object. It stays readable even if its segment is reclaimed meanwhile.
pub struct Stored {
    file: Arc<File>,
    location: Location,
}

impl Stored {
    pub fn object_bytes(&self) -> u64 {
        self.location.body_bytes.into()
    }

    pub fn extent(&self) -> Extent {
        let offset = self.location.position.offset.into();
        Extent { file: self.file.clone(), offset, bytes: self.location.record_bytes() }
    }

    /// The object, if `record`, read from [`Stored::extent`], is intact and is this key's.
    pub fn verify(&self, key: &str, record: &Bytes) -> Option<Bytes> {
        let (head, body) = Head::verify(self.location.position, record)?;
        (head.key == key).then(|| record.slice_ref(body))
    }
}

impl Volume {
    /// Reads the segments and changes none. Copies made for another `dataset` stay out of the index.
    pub fn open(
        directory: Directory,
        access: Access,
        dataset: &Dataset,
        capacity_bytes: u64,
    ) -> Result<(Arc<Self>, Writer)> {
        let (index, used_bytes) = Default::default();
        let volume = Arc::new(Self { directory, access, dataset: dataset.clone(), index, used_bytes });
        let mut segments = BTreeMap::new();
        for segment in volume.directory.segments()? {
            let path = volume.directory.segment_path(segment);
            segments.insert(segment, volume.load(segment).with_context(|| path.display().to_string())?);
        }
        volume.used_bytes.store(segments.values().sum(), Ordering::Relaxed);
        Ok((volume.clone(), Writer::new(volume, segments, capacity_bytes)))
    }

    /// Indexes a segment and returns its length.
    fn load(&self, segment: u32) -> Result<u64> {
        let path = self.directory.segment_path(segment);
        let file = File::open(&path)?;
        let mut index = self.index.write();
        let damaged_bytes = scan::scan(&file, segment, |position, head| {
            match head.kind {
                Kind::DATASET | Kind::PAGED_IN if self.is_current(head) => {
                    index.insert(Entry::new(position, head))
                }
                Kind::DATASET | Kind::PAGED_IN => {}
                // It may be the only copy of something, which reclaiming would take for garbage.
                Kind(kind) => return Err(from_another_release(format!("it has a record of kind {kind}"))),
            }
            Ok(())
        })?;
        if damaged_bytes > 0 {
            tracing::warn!("{}: passed over {damaged_bytes} torn or damaged bytes", path.display());
        }
        drop_cached_pages(&file);
        index.files.insert(segment, Arc::new(self.access.open(&path)?));
        Ok(file.metadata()?.len())
    }

    fn kind_of(&self, key: &str, object_bytes: u64) -> Kind {
        let in_dataset = self.dataset.size_of_key(key) == Some(object_bytes);
        if in_dataset { Kind::DATASET } else { Kind::PAGED_IN }
    }

    fn is_current(&self, head: &Head) -> bool {
        head.version == self.dataset.seed
            && (head.kind == Kind::PAGED_IN || self.kind_of(head.key, head.body_bytes) == Kind::DATASET)
    }

    pub fn find(&self, key_hash: u64) -> Option<Stored> {
        // This does not queue behind the writer while the writer waits for an inventory to be taken.
        let index = self.index.read_recursive();
        let location = *index.locations.get(&key_hash)?;
        Some(Stored { file: index.files.get(&location.position.segment)?.clone(), location })
    }

    pub fn objects(&self) -> u64 {
        self.index.read_recursive().locations.len() as u64
    }

    /// The length of all segments, garbage included.
    pub fn used_bytes(&self) -> u64 {
        self.used_bytes.load(Ordering::Relaxed)
    }

    pub fn is_paged_in(&self, key_hash: u64) -> bool {
        self.index.read_recursive().paged_in_keys.contains_key(&key_hash)
    }

    /// The stored objects that are not the dataset's, with their sizes, for as long as `more` accepts their keys.
    pub fn paged_in(&self, mut more: impl FnMut(&str) -> bool) -> Vec<(String, u64)> {
        let index = self.index.read();
        let keys = index.paged_in_keys.iter().take_while(|(_, key)| more(key));
        keys.map(|(hash, key)| (key.to_string(), index.locations[hash].body_bytes.into())).collect()
    }
}
