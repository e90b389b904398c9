//! Wins room back: by rewriting segments without their garbage, and by evicting copies of the origin's objects.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use sojourn_crds::{ByteSize, CHUNK_BYTES};
use sojourn_storage::COMPACTION_STEP_BYTES;

use super::contents::Owner;
use super::format::{Head, SEGMENT_HEADER_BYTES};
use super::{Kind, Location, Record, SHARDS, Volume, Writer, is_full};
use crate::engine::drop_cached_pages;

/// Copies that are looked at to tell how old a use is old enough.
const EVICTION_SAMPLE: usize = 1 << 16;

/// A file system counts in blocks, and the view needs some too.
const LEAST_SPARE_BYTES: u64 = 32 << 10;

/// What may go to make room for a record. Written data never does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Evict {
    Nothing,
    OutsideDataset,
    AnyCopy,
}

/// A segment on its way out.
pub struct Rewrite {
    file: File,
    /// The last comes first.
    live: Vec<(Owner, Location)>,
}

/// Live records that were read to be appended again. `None` for one that is unreadable from its first byte.
pub type Step = Vec<(Owner, Location, Option<Record>)>;

impl Rewrite {
    pub fn is_done(&self) -> bool {
        self.live.is_empty()
    }

    pub fn read_step(&mut self) -> Step {
        let (mut step, mut step_bytes) = (Step::new(), 0);
        while step_bytes < COMPACTION_STEP_BYTES
            && let Some((owner, location)) = self.live.pop()
        {
            let mut bytes = vec![0; location.bytes() as usize];
            drop(self.file.read_exact_at(&mut bytes, location.position.offset.into()));
            let (bytes, is_object) = (Bytes::from(bytes), matches!(owner, Owner::Object(_)));
            let intact = Record::decode(location.position, &bytes).filter(|_| location.kind() != Kind::LOST);
            let marker = || {
                let head = Head::decode(location.position, &bytes)
                    .filter(|head| is_object && !head.kind.is_copy())?;
                Some(Record::new(Kind::LOST, head.version, head.key, Bytes::new()))
            };
            step.push((owner, location, intact.or_else(marker)));
            step_bytes += u64::from(location.bytes());
        }
        drop_cached_pages(&self.file);
        step
    }
}

impl Volume {
    fn live_in(&self, segment: u32) -> Vec<(Owner, Location)> {
        let is_inside = |location: &Location| location.position.segment == segment;
        let mut live: Vec<_> =
            self.index.select_all(is_inside).map(|(id, at)| (Owner::Object(id), at)).collect();
        let contents = self.contents.lock();
        let chunks = contents.uploads.all_chunks().filter(|(.., location)| is_inside(location));
        live.extend(chunks.map(|(upload, number, location)| (Owner::Chunk { upload, number }, location)));
        live
    }

    pub fn plan_rewrite(&self, segment: u32) -> io::Result<Rewrite> {
        let mut live = self.live_in(segment);
        live.sort_unstable_by_key(|(_, location)| std::cmp::Reverse(location.position));
        Ok(Rewrite { file: File::open(self.directory.segment_path(segment))?, live })
    }
}

impl Writer {
    /// Appends the records that are still live.
    pub fn relocate(&mut self, step: Step) -> io::Result<()> {
        for (owner, location, record) in step {
            let is_damaged = record.as_ref().is_none_or(|record| record.kind != location.kind());
            self.volume.unreported_damage.fetch_add(is_damaged.into(), Ordering::Relaxed);
            let (volume, position) = (&self.volume, location.position);
            let mut contents = volume.contents.lock();
            match (owner, record) {
                (_, Some(record)) => {
                    drop(contents);
                    self.push(&record, Some(position))?;
                }
                (Owner::Object(id), None) => volume.lose_without_trace(&mut contents, id, position),
                (Owner::Chunk { upload, number }, None) => {
                    contents.lose_chunk(upload, number);
                    volume.lose_incomplete(&mut contents);
                }
            }
        }
        Ok(())
    }

    /// Deletes a segment, unless it still holds written data. The origin has any copy that is left in it.
    pub fn retire(&mut self, segment: u32) -> io::Result<()> {
        self.write_batch().or_else(unless_full)?;
        let (volume, left) = (&self.volume, self.volume.live_in(segment));
        if left.iter().any(|(_, location)| !location.kind().is_copy()) {
            return Err(io::Error::new(
                ErrorKind::StorageFull,
                "there is no room to copy a segment's records to",
            ));
        }
        self.active.take_if(|(active, ..)| *active == segment);
        for (owner, location) in left {
            self.lost_copies += u64::from(location.kind() == Kind::DATASET);
            if let Owner::Object(id) = owner {
                volume.forget(&mut volume.contents.lock(), id, location.position);
            }
        }
        fs::remove_file(volume.directory.segment_path(segment))
            .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
        volume.contents.lock().segments.remove(segment);
        // Closing a deleted file frees its blocks, which is too slow to do under a lock.
        let file = volume.files.write().remove(&segment);
        drop(file);
        Ok(())
    }

    /// Copies first and deletes last, so that what is kept can be read throughout.
    pub(super) fn rewrite(&mut self, segment: u32) -> io::Result<()> {
        self.write_batch()?;
        self.active.take_if(|(active, ..)| *active == segment);
        let mut rewrite = self.volume.plan_rewrite(segment)?;
        // What is only a copy need not survive, so on a full file system the rest goes first.
        rewrite.live.sort_by_key(|(_, location)| !location.kind().is_copy());
        // A batch that is lost from here on was nobody's write.
        let earlier_failure = self.failure.take();
        let mut copy = || {
            while !rewrite.is_done() {
                self.relocate(rewrite.read_step())?;
                self.write_batch()?;
            }
            Ok(())
        };
        let copied = copy();
        self.failure = earlier_failure;
        copied.or_else(unless_full).and_then(|()| self.retire(segment))
    }

    /// For a node that has left, once its replicas have all that was written to it.
    pub fn wipe(&mut self) -> io::Result<()> {
        self.write_batch()?;
        let volume = self.volume.clone();
        if volume.index.select_all(|location| !location.kind().is_copy()).next().is_some() {
            return Err(io::Error::other("a write has arrived meanwhile"));
        }
        for (id, location) in volume.index.select_all(|_| true) {
            volume.forget(&mut volume.contents.lock(), id, location.position);
        }
        volume.contents.lock().expire_uploads(std::time::Duration::MAX);
        let segments: Vec<_> = volume.contents.lock().segments.numbers().collect();
        segments.into_iter().try_for_each(|segment| self.retire(segment))?;
        volume.has_writes.store(false, Ordering::Relaxed);
        Ok(())
    }

    /// By how many bytes a record does not fit.
    fn shortfall(&mut self, kind: Kind, bytes: u64) -> u64 {
        if self.batch.is_empty() {
            self.free_bytes = self.volume.directory.space().free;
        }
        let segments = &self.volume.contents.lock().segments;
        let added = (self.batch.len() + SEGMENT_HEADER_BYTES) as u64 + bytes;
        // Written data can be compacted only if the file system has room for a copy of a segment. A tombstone may
        // take some of that, or a full volume could never be emptied.
        let spare = (2 * segments.full_length() + 2 * CHUNK_BYTES).min(segments.capacity() / 4);
        let (beyond, spare) = match kind {
            Kind::DELETED => (segments.full_length(), spare / 4 * 3),
            kind if kind.is_copy() && !self.volume.has_writes() => (0, LEAST_SPARE_BYTES),
            _ => (0, spare),
        };
        let over_capacity =
            (segments.used_bytes() + added).saturating_sub(self.capacity.saturating_add(beyond));
        over_capacity.max((added + spare).saturating_sub(self.free_bytes))
    }

    /// Refuses what could not fit whatever were evicted, so that nothing is evicted for it.
    pub fn check_could_fit(&mut self, kind: Kind, bytes: u64, evict: Evict) -> io::Result<()> {
        let shortfall = self.shortfall(kind, bytes);
        let contents = self.volume.contents.lock();
        let evictable = match evict {
            Evict::Nothing => 0,
            Evict::OutsideDataset => contents.copy_bytes.saturating_sub(contents.dataset_bytes),
            Evict::AnyCopy => contents.copy_bytes,
        };
        let can_free = contents.segments.garbage_bytes() + evictable;
        drop(contents);
        if shortfall > can_free { Err(self.full(bytes)) } else { Ok(()) }
    }

    fn full(&self, bytes: u64) -> io::Error {
        let used = self.volume.contents.lock().segments.used_bytes();
        let cause = match used + self.batch.len() as u64 + bytes + SEGMENT_HEADER_BYTES as u64 > self.capacity
        {
            true => {
                format!("the volume has reached spec.node.volume.size ({} in all)", ByteSize(self.capacity))
            }
            false => "the file system under the volume is full".to_owned(),
        };
        io::Error::new(ErrorKind::StorageFull, cause)
    }

    pub(super) fn make_room(&mut self, kind: Kind, bytes: u64, evict: Evict) -> io::Result<()> {
        if self.shortfall(kind, bytes) == 0 {
            return Ok(());
        }
        self.write_batch()?;
        self.drop_others_copies();
        let mut stuck = Vec::new();
        while let shortfall @ 1.. = self.shortfall(kind, bytes) {
            self.check_could_fit(kind, bytes, evict)?;
            let segments = self.volume.contents.lock().segments.clone();
            // Evicted copies lie all over the volume, so rewriting pays only once a fair share has gone.
            let worthwhile = shortfall.max(segments.used_bytes() / 16);
            if segments.garbage_bytes() < worthwhile {
                self.evict(2 * worthwhile - segments.garbage_bytes(), evict);
            }
            let wasteful = self.volume.contents.lock().segments.most_wasteful();
            let Some(segment) = wasteful.into_iter().find(|segment| !stuck.contains(segment)) else {
                return Err(self.full(bytes));
            };
            self.rewrite(segment).or_else(unless_full)?;
            stuck.push(segment);
        }
        Ok(())
    }

    fn drop_others_copies(&mut self) {
        let Some(roster) = self.volume.roster().filter(|roster| self.swept != Some(roster.view.epoch)) else {
            return;
        };
        self.swept = Some(roster.view.epoch);
        let volume = &self.volume;
        for (id, location) in volume.index.select_all(|location| location.kind().is_copy()) {
            if roster.filling().is_some_and(|map| !map.holds(volume.node, id.key_hash())) {
                volume.forget(&mut volume.contents.lock(), id, location.position);
            }
        }
        volume.expire_uploads();
    }

    /// Forgets about this many bytes of copies, those that were used longest ago first.
    fn evict(&mut self, bytes: u64, evict: Evict) {
        let volume = &self.volume;
        let may_go = |location: &Location| match evict {
            Evict::Nothing => false,
            Evict::OutsideDataset => location.kind().is_copy() && location.kind() != Kind::DATASET,
            Evict::AnyCopy => location.kind().is_copy(),
        };
        let (mut sample, mut shards) = (Vec::new(), 0);
        while shards < SHARDS && sample.len() < EVICTION_SAMPLE {
            sample.extend(volume.index.select(shards, may_go));
            shards += 1;
        }
        sample.sort_unstable_by_key(|(_, location)| location.recency());
        let mut left = (bytes * shards as u64).div_ceil(SHARDS as u64);
        let is_last = |(id, location): &&(_, Location)| {
            left = left.saturating_sub(volume.contents.lock().object_bytes(*id, *location));
            left == 0
        };
        let Some(newest) = sample.iter().find(is_last).or(sample.last()).map(|(_, at)| at.recency()) else {
            return;
        };
        for (id, location) in
            volume.index.select_all(|location| may_go(location) && location.recency() <= newest)
        {
            let mut contents = volume.contents.lock();
            if volume.forget(&mut contents, id, location.position).is_some() {
                contents.stays.record(location.stay(volume.age()));
            }
        }
        volume.expire_uploads();
    }
}

fn unless_full(error: io::Error) -> io::Result<()> {
    if is_full(&error) { Ok(()) } else { Err(error) }
}
