//! Frees the room of records that are superseded, stale, damaged or no longer this node's.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::sync::atomic::Ordering;

use super::format::{Head, SEGMENT_HEADER_BYTES};
use super::index::Location;
use super::writer::{Writer, is_full};

impl Writer {
    /// Rewrites the segments with the most garbage until `wanted_bytes` are free or no garbage is left,
    /// and returns the bytes freed. An object is garbage too if `keep` rejects its key's hash.
    pub fn reclaim(&mut self, wanted_bytes: u64, keep: impl Fn(u64) -> bool) -> io::Result<u64> {
        self.flush().or_else(unless_full)?;
        let used_before = self.volume.used_bytes();
        let mut freed_bytes = 0;
        for segment in self.most_wasteful(&keep) {
            if freed_bytes >= wanted_bytes {
                break;
            }
            self.rewrite(segment, &keep)?;
            freed_bytes = used_before.saturating_sub(self.volume.used_bytes());
        }
        Ok(freed_bytes)
    }

    /// How many objects reclaiming has dropped although they were to be kept.
    pub fn lost_copies(&self) -> u64 {
        self.lost_copies
    }

    /// The segments that hold any garbage, the most first.
    fn most_wasteful(&self, keep: impl Fn(u64) -> bool) -> Vec<u32> {
        let records =
            |(segment, bytes): (&u32, &u64)| (*segment, bytes.saturating_sub(SEGMENT_HEADER_BYTES as u64));
        let mut garbage: BTreeMap<u32, u64> = self.segments.iter().map(records).collect();
        for (_, location) in self.volume.index.read().locations.iter().filter(|(hash, _)| keep(**hash)) {
            garbage
                .entry(location.position.segment)
                .and_modify(|bytes| *bytes -= location.record_bytes() as u64);
        }
        let mut wasteful: Vec<_> = garbage.into_iter().filter(|(_, bytes)| *bytes > 0).collect();
        wasteful.sort_by_key(|(_, bytes)| std::cmp::Reverse(*bytes));
        wasteful.into_iter().map(|(segment, _)| segment).collect()
    }

    fn records_in(&self, segment: u32) -> Vec<(u64, Location)> {
        let index = self.volume.index.read();
        let inside = index.locations.iter().filter(|(_, location)| location.position.segment == segment);
        inside.map(|(hash, location)| (*hash, *location)).collect()
    }

    /// Copies first and deletes last, so that what is kept can be read throughout.
    fn rewrite(&mut self, segment: u32, keep: impl Fn(u64) -> bool) -> io::Result<()> {
        self.active.take_if(|(active, _)| *active == segment);
        let path = self.volume.directory.segment_path(segment);
        let mut kept = self.records_in(segment);
        kept.retain(|(hash, _)| keep(*hash));
        kept.sort_unstable_by_key(|(_, location)| location.position);
        // On a full file system the copies fail and the segment goes anyway: the origin has every object.
        self.copy(&File::open(&path)?, &kept).or_else(unless_full)?;

        fs::remove_file(&path)?;
        for (hash, _) in self.records_in(segment) {
            self.lost_copies += u64::from(keep(hash));
            self.forget(hash);
        }
        // Closing a deleted file frees its blocks, which is too slow to do with the index locked.
        let file = self.volume.index.write().files.remove(&segment);
        drop(file);
        self.volume.used_bytes.fetch_sub(self.segments.remove(&segment).unwrap_or(0), Ordering::Relaxed);
        Ok(())
    }

    fn copy(&mut self, file: &File, records: &[(u64, Location)]) -> io::Result<()> {
        let mut record = Vec::new();
        for (_, location) in records {
            record.resize(location.record_bytes(), 0);
            if file.read_exact_at(&mut record, location.position.offset.into()).is_ok()
                && let Some((head, body)) = Head::verify(location.position, &record)
            {
                self.append_record(&head, body)?;
            }
        }
        self.flush()
    }
}

fn unless_full(error: io::Error) -> io::Result<()> {
    if is_full(&error) { Ok(()) } else { Err(error) }
}
