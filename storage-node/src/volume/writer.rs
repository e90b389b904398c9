//! Appends records to a volume, in batches.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::Volume;
use super::format::{FORMAT, Head, Position, SEGMENT_HEADER_BYTES, segment_header};
use super::index::Entry;
use crate::engine::drop_cached_pages;

/// Large enough to spread the cost of a sync, small enough that a read behind it waits only milliseconds.
const BATCH_BYTES: usize = 4 << 20;
/// Reclaiming copies a segment before it deletes it, so a segment is a small share of the volume.
const SEGMENTS_PER_VOLUME: u64 = 32;

/// Whether an error means that reclaiming could help: the volume, or the file system under it, is full.
pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

pub struct Writer {
    pub(super) volume: Arc<Volume>,
    capacity_bytes: u64,
    /// Each segment's length on disk.
    pub(super) segments: BTreeMap<u32, u64>,
    /// The segment that grows. One from an earlier run never does, so a torn tail needs no repair.
    pub(super) active: Option<(u32, File)>,
    /// A number is not used twice in a run, since a read may still hold the deleted file's position.
    last_segment: u32,
    pub(super) lost_copies: u64,
    batch: Vec<u8>,
    batch_entries: Vec<Entry>,
}

impl Writer {
    pub(super) fn new(volume: Arc<Volume>, segments: BTreeMap<u32, u64>, capacity_bytes: u64) -> Self {
        let last_segment = segments.keys().next_back().copied().unwrap_or(0);
        Self {
            volume,
            capacity_bytes,
            segments,
            active: None,
            last_segment,
            lost_copies: 0,
            batch: Vec::new(),
            batch_entries: Vec::new(),
        }
    }

    pub fn segment_bytes(&self) -> u64 {
        (self.capacity_bytes / SEGMENTS_PER_VOLUME).clamp(64 << 10, 1 << 30)
    }

    /// Whether readers can find a copy of this size.
    pub fn holds(&self, key: &str, object_bytes: u64) -> bool {
        let stored = self.volume.find(sojourn_routing::key_hash(key));
        stored.is_some_and(|stored| stored.object_bytes() == object_bytes)
    }

    /// Adds a copy of an origin object to the batch. Readers see it after the next [`Writer::flush`].
    pub fn append(&mut self, key: &str, body: &[u8]) -> io::Result<()> {
        let head =
            Head::new(self.volume.kind_of(key, body.len() as u64), self.volume.dataset.seed, key, body);
        let added_bytes = (self.batch.len() + SEGMENT_HEADER_BYTES) as u64 + head.record_bytes();
        if self.volume.used_bytes() + added_bytes > self.capacity_bytes {
            return Err(io::Error::new(
                ErrorKind::StorageFull,
                "the volume has reached spec.node.volume.size",
            ));
        }
        self.append_record(&head, body)
    }

    pub(super) fn append_record(&mut self, head: &Head, body: &[u8]) -> io::Result<()> {
        let segment = match &self.active {
            Some((segment, _)) if self.end_of(*segment) < self.segment_bytes() => *segment,
            _ => self.start_segment()?,
        };
        if self.end_of(segment) == 0 {
            self.batch.extend(segment_header(FORMAT));
        }
        let position = Position { segment, offset: self.end_of(segment) as u32 };
        head.encode(position, &mut self.batch);
        self.batch.extend_from_slice(body);
        self.batch_entries.push(Entry::new(position, head));
        if self.batch.len() >= BATCH_BYTES { self.write_batch() } else { Ok(()) }
    }

    fn end_of(&self, active: u32) -> u64 {
        self.segments[&active] + self.batch.len() as u64
    }

    fn start_segment(&mut self) -> io::Result<u32> {
        self.write_batch()?;
        let segment =
            self.last_segment.checked_add(1).ok_or_else(|| io::Error::other("no segment number is left"))?;
        self.last_segment = segment;
        let path = self.volume.directory.segment_path(segment);
        let file = File::create_new(&path)?;
        let for_reads = self.volume.access.open(&path).inspect_err(|_| drop(fs::remove_file(&path)))?;
        self.volume.index.write().files.insert(segment, Arc::new(for_reads));
        self.segments.insert(segment, 0);
        self.active = Some((segment, file));
        Ok(segment)
    }

    /// Writes what was appended and shows it to readers. After an error, none of it is stored.
    pub fn flush(&mut self) -> io::Result<()> {
        let written = self.write_batch();
        self.batch = Vec::new();
        written
    }

    fn write_batch(&mut self) -> io::Result<()> {
        let Some((segment, file)) = self.active.as_ref().filter(|_| !self.batch.is_empty()) else {
            return Ok(());
        };
        let (start, end) = (self.segments[segment], self.end_of(*segment));
        // A direct read of a dirty page waits for it to be written, which would pass for a slow disk.
        let written = file.write_all_at(&self.batch, start).and_then(|()| file.sync_data());
        self.batch.clear();
        if written.is_err() {
            self.batch_entries.clear();
            if file.set_len(start).is_err() {
                self.active = None;
            }
            return written;
        }
        drop_cached_pages(file);
        self.segments.insert(*segment, end);
        self.volume.used_bytes.fetch_add(end - start, Ordering::Relaxed);
        // A few at a time, since requests wait while the index is locked.
        let mut entries = self.batch_entries.drain(..);
        while entries.len() > 0 {
            let mut index = self.volume.index.write();
            entries.by_ref().take(256).for_each(|entry| index.insert(entry));
        }
        Ok(())
    }

    /// Stops serving a copy. Its bytes become garbage.
    pub fn forget(&mut self, key_hash: u64) {
        self.volume.index.write().remove(key_hash);
    }
}
