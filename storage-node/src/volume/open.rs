//! Reads a volume's segments into its index, and changes none of them.

use std::fs::File;
use std::io::{self, BufReader};
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use sojourn_routing::Roster;
use tokio::sync::watch;

use super::contents::{Contents, Entry};
use super::directory::from_another_release;
use super::format::{Head, Position, SEGMENT_HEADER_BYTES};
use super::{Directory, Manifest, Record, Volume, Writer, scan};
use crate::engine::{Access, drop_cached_pages};
use crate::origin::Origin;

/// More than any record that holds only labels and a manifest.
const MANIFEST_RECORD_BYTES: u64 = 4096;

const SMALL_RECORD_BYTES: u64 = 4096;

impl Volume {
    /// Copies that `origin` would not give now stay out of the index.
    pub fn open(
        directory: Directory,
        access: Access,
        origin: &Origin,
        capacity: u64,
    ) -> Result<(Arc<Self>, Writer)> {
        let roster = directory.view()?.map(Roster::new).transpose().context("cannot use the stored view")?;
        let volume = Arc::new(Self {
            node: directory.owner.node,
            roster: watch::Sender::new(roster.map(Arc::new)),
            contents: Mutex::new(Contents::new(capacity.min(directory.space().total))),
            opened: Instant::now(),
            changed: Default::default(),
            index: Default::default(),
            files: Default::default(),
            has_writes: Default::default(),
            unreported_damage: Default::default(),
            directory,
            access,
        });
        let mut contents = volume.contents.lock();
        let (segments, mut is_dense) = (volume.directory.segments()?, false);
        for (index, segment) in segments.iter().enumerate() {
            let next =
                segments.get(index + 1).filter(|_| is_dense).map(|next| volume.directory.segment_path(*next));
            let objects = volume.index.len();
            let loaded = std::thread::scope(|scope| {
                // Among small records a scan reads every byte, so the disk may as well work while the index grows.
                if let Some(path) = next {
                    scope.spawn(|| {
                        io::copy(&mut BufReader::with_capacity(1 << 20, File::open(path)?), &mut io::sink())
                    });
                }
                volume.load(&mut contents, *segment, origin)
            });
            loaded.with_context(|| volume.directory.segment_path(*segment).display().to_string())?;
            let added = volume.index.len().saturating_sub(objects) as u64;
            is_dense = added * SMALL_RECORD_BYTES > contents.segments.length_of(*segment);
        }
        volume.lose_incomplete(&mut contents);
        contents.expire_uploads(Duration::MAX);
        drop(contents);
        Ok((volume.clone(), Writer::new(volume, capacity)))
    }

    fn load(&self, contents: &mut Contents, segment: u32, origin: &Origin) -> Result<()> {
        let path = self.directory.segment_path(segment);
        let file = File::open(&path)?;
        let file_bytes = file.metadata()?.len();
        contents.segments.grow(segment, file_bytes);
        // A file with no record in it is garbage to the last byte.
        contents.segments.claim(
            segment,
            if file_bytes > SEGMENT_HEADER_BYTES as u64 { SEGMENT_HEADER_BYTES as u64 } else { 0 },
        );
        let damaged_bytes = scan::scan(&file, segment, |position, head| {
            if !head.kind.is_known() {
                // It may be the only copy of something, which compaction would take for garbage.
                return Err(from_another_release(format!("it has a record of kind {}", head.kind.0)));
            }
            if head.kind.is_copy() && !origin.still_gives(head.kind, head.version, head.key, head.body_bytes)
            {
                return Ok(());
            }
            let mut entry = Entry::new(position, head, Duration::ZERO);
            entry.manifest = head.kind.is_large().then(|| read_manifest(&file, position, head)).flatten();
            if head.kind.is_large() && entry.manifest.is_none() {
                if head.kind.is_copy() {
                    return Ok(());
                }
                entry.location = entry.location.lost();
            }
            self.apply(contents, entry, Duration::ZERO);
            Ok(())
        })?;
        if damaged_bytes > 0 {
            tracing::warn!("{}: passed over {damaged_bytes} torn or damaged bytes", path.display());
        }
        drop_cached_pages(&file);
        self.files.write().insert(segment, Arc::new(self.access.open(&path)?));
        Ok(())
    }
}

fn read_manifest(file: &File, position: Position, head: &Head) -> Option<Manifest> {
    let mut bytes = vec![0; head.record_bytes().min(MANIFEST_RECORD_BYTES) as usize];
    file.read_exact_at(&mut bytes, position.offset.into()).ok()?;
    Record::decode(position, &bytes.into())?.manifest()
}
