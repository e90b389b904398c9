//! Appends records to a volume, in batches that are synced together.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use sojourn_routing::{ObjectId, Roster};
use sojourn_wire::peer::Holds;

use super::contents::{Entry, Owner};
use super::format::{FORMAT, Kind, Position, SEGMENT_HEADER_BYTES, segment_header};
use super::{Evict, Manifest, Record, Volume};
use crate::engine::drop_cached_pages;

/// Large enough to spread the cost of a sync, small enough that a read behind it waits only milliseconds.
const BATCH_BYTES: usize = 4 << 20;

/// Whether an error means that the volume, or the file system under it, is full.
pub fn is_full(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded)
}

pub struct Writer {
    pub volume: Arc<Volume>,
    pub(super) capacity: u64,
    /// What the file system had free before this batch.
    pub(super) free_bytes: u64,
    /// The epoch under which other nodes' copies were last looked for.
    pub(super) swept: Option<u64>,
    /// How many of the dataset's objects were dropped for want of room to copy them.
    pub lost_copies: u64,
    /// The segment that grows, and its length on disk. One from an earlier run never does, so a torn tail needs no repair.
    pub(super) active: Option<(u32, u64, File)>,
    /// A number is not used twice in a run, since a read may still hold the deleted file's position.
    last_segment: u32,
    pub(super) batch: Vec<u8>,
    entries: Vec<Entry>,
    /// Why a batch was lost, since this was last taken.
    pub(super) failure: Option<Arc<io::Error>>,
}

impl Writer {
    pub(super) fn new(volume: Arc<Volume>, capacity: u64) -> Self {
        let last_segment = volume.contents.lock().segments.numbers().next_back().unwrap_or(0);
        let (active, batch, entries, failure, swept) = Default::default();
        Self {
            volume,
            capacity,
            free_bytes: 0,
            swept,
            lost_copies: 0,
            active,
            last_segment,
            batch,
            entries,
            failure,
        }
    }

    /// Adds a record to the batch, unless the volume holds something newer of its key. Readers see it once the
    /// batch is synced.
    pub fn append(&mut self, record: &Record, evict: Evict) -> io::Result<()> {
        if record.kind != Kind::CHUNK {
            let held = self.volume.holds(ObjectId::of(&record.key));
            if held >= Holds::Version(if record.kind.is_copy() { 0 } else { record.version }) {
                return Ok(());
            }
        }
        self.make_room(record.kind, record.bytes(), evict)?;
        self.push(record, None)
    }

    /// A write in the batch may be about to free them, so that goes first.
    pub fn has_chunks(&mut self, manifest: Manifest) -> bool {
        self.write_batch().is_ok() && self.volume.contents.lock().uploads.chunks_of(manifest).is_some()
    }

    /// Frees the chunks of an upload, unless an object refers to them.
    pub fn abandon(&mut self, upload: u64) -> io::Result<()> {
        self.write_batch()?;
        self.volume.contents.lock().uploads.abandon(upload);
        self.volume.expire_uploads();
        self.volume.changed.notify_one();
        Ok(())
    }

    pub(super) fn push(&mut self, record: &Record, moved_from: Option<Position>) -> io::Result<()> {
        let full_length = self.volume.contents.lock().segments.full_length();
        let end =
            self.active.as_ref().map(|(segment, length, _)| (*segment, length + self.batch.len() as u64));
        let (segment, end) = match end {
            Some((segment, end)) if end == 0 || end + record.bytes() <= full_length => (segment, end),
            _ => (self.start_segment()?, 0),
        };
        if end == 0 {
            self.batch.extend(segment_header(FORMAT));
        }
        let position = Position { segment, offset: end.max(SEGMENT_HEADER_BYTES as u64) as u32 };
        record.encode(position, &mut self.batch);
        let entry = Entry::new(position, &record.head(), self.volume.age());
        self.entries.push(Entry { manifest: record.manifest(), moved_from, ..entry });
        if self.batch.len() >= BATCH_BYTES { self.write_batch() } else { Ok(()) }
    }

    fn start_segment(&mut self) -> io::Result<u32> {
        self.write_batch()?;
        let Volume { directory, access, files, contents, .. } = &*self.volume;
        let segment =
            self.last_segment.checked_add(1).ok_or_else(|| io::Error::other("no segment number is left"))?;
        self.last_segment = segment;
        let path = directory.segment_path(segment);
        let file = File::create_new(&path)?;
        let for_reads = directory.sync(segment).and_then(|()| access.open(&path));
        let for_reads = for_reads.inspect_err(|_| drop(fs::remove_file(&path)))?;
        files.write().insert(segment, Arc::new(for_reads));
        contents.lock().segments.active = Some(segment);
        self.active = Some((segment, 0, file));
        Ok(segment)
    }

    /// Syncs what was appended and shows it to readers. An error means that some of what was appended since the
    /// last call is not stored.
    pub fn flush(&mut self) -> Result<(), Arc<io::Error>> {
        drop(self.write_batch());
        self.batch = Vec::new();
        self.failure.take().map_or(Ok(()), Err)
    }

    pub(super) fn write_batch(&mut self) -> io::Result<()> {
        let Some((segment, length, file)) = self.active.as_mut().filter(|_| !self.batch.is_empty()) else {
            return Ok(());
        };
        let written = file.write_all_at(&self.batch, *length).and_then(|()| file.sync_data());
        let added = self.batch.len() as u64;
        self.batch.clear();
        if let Err(error) = written {
            // After a failed sync the kernel may drop the pages, so the file is not trusted again.
            if file.set_len(*length).is_err() || !is_full(&error) {
                self.active = None;
            }
            self.entries.clear();
            let told = io::Error::new(error.kind(), error.to_string());
            self.failure = Some(Arc::new(error));
            return Err(told);
        }
        drop_cached_pages(file);
        let (mut contents, age) = (self.volume.contents.lock(), self.volume.age());
        contents.segments.grow(*segment, added);
        contents.segments.claim(*segment, if *length == 0 { SEGMENT_HEADER_BYTES as u64 } else { 0 });
        *length += added;
        self.free_bytes = self.volume.directory.space().free;
        for entry in self.entries.drain(..) {
            let (owner, is_news) =
                (entry.owner, entry.moved_from.is_none() && !entry.location.kind().is_copy());
            if let (true, Owner::Object(id)) =
                (self.volume.apply(&mut contents, entry, age) && is_news, owner)
            {
                contents.note_change(id, age);
            }
        }
        contents.expire_uploads(age);
        self.volume.changed.notify_one();
        Ok(())
    }

    /// Stores a view. Every write that an older one let in can be listed by the time that this one is seen.
    pub fn set_roster(&mut self, roster: Roster) -> io::Result<()> {
        self.write_batch()?;
        let text = serde_json::to_vec(&roster.view)?;
        if let Err(error) = self.volume.directory.store_view(&text) {
            if !is_full(&error) {
                return Err(error);
            }
            self.make_room(Kind::DELETED, text.len() as u64, Evict::AnyCopy)?;
            self.volume.directory.store_view(&text)?;
        }
        self.volume.roster.send_replace(Some(Arc::new(roster)));
        Ok(())
    }
}
