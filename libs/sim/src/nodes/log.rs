//! A node's segments, as far as compaction can tell: how much of each is live, and which keys those bytes are.

use std::collections::BTreeMap;

use foldhash::HashMap;
use sojourn_crds::{Compaction, RECORD_OVERHEAD_BYTES};
use sojourn_storage::{COMPACTION_STEP_BYTES, Segments};
use sojourn_workload::KeyId;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Entry {
    Written(KeyId),
    /// The dataset's objects that began in one segment, less those overwritten. They move together.
    Filled(u32),
}

pub(crate) struct Log {
    pub segments: Segments,
    /// Each entry's segment and bytes.
    places: HashMap<Entry, (u32, u64)>,
    /// What was appended to each segment, live or not.
    appended: BTreeMap<u32, Vec<Entry>>,
    filled: u32,
    last_segment: u32,
    /// The segment that is being rewritten.
    compacting: Option<u32>,
}

impl Log {
    /// With this much of the dataset on it.
    pub fn new(capacity: u64, dataset_bytes: u64) -> Self {
        let (segments, places, appended) = (Segments::new(capacity), HashMap::default(), BTreeMap::new());
        let mut log = Self { segments, places, appended, filled: 0, last_segment: 0, compacting: None };
        let parts = dataset_bytes.div_ceil(COMPACTION_STEP_BYTES.min(log.segments.full_length()));
        log.filled = parts as u32;
        (0..log.filled).for_each(|part| log.append(Entry::Filled(part), dataset_bytes / parts));
        log
    }

    pub fn holds(&self, key: KeyId) -> bool {
        self.places.contains_key(&Entry::Written(key))
    }

    pub fn written(&self) -> impl Iterator<Item = (KeyId, u64)> + '_ {
        self.places.iter().filter_map(|(entry, (_, bytes))| match entry {
            Entry::Written(key) => Some((*key, bytes - RECORD_OVERHEAD_BYTES)),
            Entry::Filled(_) => None,
        })
    }

    /// `replaces` is the size of the dataset's object of this key, if there is one.
    pub fn write(&mut self, key: KeyId, bytes: u64, replaces: Option<u64>) {
        let part = key.0.checked_rem(self.filled).filter(|_| !self.holds(key));
        if let Some((part, replaced)) = part.zip(replaces)
            && let Some((segment, left)) = self.places.get_mut(&Entry::Filled(part))
        {
            let freed = (replaced + RECORD_OVERHEAD_BYTES).min(*left);
            *left -= freed;
            self.segments.release(*segment, freed);
        }
        self.append(Entry::Written(key), bytes + RECORD_OVERHEAD_BYTES);
    }

    fn append(&mut self, entry: Entry, bytes: u64) {
        let has_room =
            |segment: &u32| self.segments.length_of(*segment) + bytes <= self.segments.full_length();
        let segment = self.segments.active.filter(has_room).unwrap_or_else(|| {
            self.last_segment += 1;
            self.last_segment
        });
        self.segments.active = Some(segment);
        self.segments.grow(segment, bytes);
        self.segments.claim(segment, bytes);
        self.appended.entry(segment).or_default().push(entry);
        if let Some((former, bytes)) = self.places.insert(entry, (segment, bytes)) {
            self.segments.release(former, bytes);
        }
    }

    /// Moves a step's worth of live records out of the segment that is due, and gives their bytes. `None` if there
    /// is nothing to move.
    pub fn compact(&mut self, spec: &Compaction) -> Option<u64> {
        let mut moved = 0;
        while moved == 0 {
            let segment = self.compacting.or_else(|| self.segments.due(spec))?;
            self.compacting = Some(segment);
            while moved < COMPACTION_STEP_BYTES {
                let Some(entry) = self.appended.get_mut(&segment).and_then(Vec::pop) else {
                    self.appended.remove(&segment);
                    self.segments.remove(segment);
                    self.compacting = None;
                    break;
                };
                if let Some((_, bytes)) = self.places.get(&entry).copied().filter(|(at, _)| *at == segment) {
                    self.append(entry, bytes);
                    moved += bytes;
                }
            }
        }
        Some(moved)
    }
}
