//! How much of each segment is garbage, and when that is worth a rewrite.

use std::collections::BTreeMap;

use sojourn_crds::Compaction;

/// Compaction reads this much of a segment's live records as one job of a disk, and writes them as another.
pub const COMPACTION_STEP_BYTES: u64 = 1 << 20;
/// A rewrite copies a segment before it deletes it, so a segment is a small share of the volume.
const SEGMENTS_A_VOLUME: u64 = 32;

#[derive(Clone, Copy, Debug, Default)]
struct Segment {
    bytes: u64,
    live: u64,
}

#[derive(Clone, Debug)]
pub struct Segments {
    capacity: u64,
    each: BTreeMap<u32, Segment>,
    total: Segment,
    /// The one that grows.
    pub active: Option<u32>,
}

impl Segments {
    pub fn new(capacity: u64) -> Self {
        Self { capacity, each: BTreeMap::new(), total: Segment::default(), active: None }
    }

    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    /// The length at which a segment is left for a new one.
    pub fn full_length(&self) -> u64 {
        (self.capacity / SEGMENTS_A_VOLUME).clamp(64 << 10, 64 << 20)
    }

    /// Lengthens a segment. The bytes are garbage until they are claimed.
    pub fn grow(&mut self, segment: u32, bytes: u64) {
        self.each.entry(segment).or_default().bytes += bytes;
        self.total.bytes += bytes;
    }

    pub fn claim(&mut self, segment: u32, bytes: u64) {
        self.each.entry(segment).or_default().live += bytes;
        self.total.live += bytes;
    }

    pub fn release(&mut self, segment: u32, bytes: u64) {
        let Some(segment) = self.each.get_mut(&segment) else { return };
        let bytes = bytes.min(segment.live);
        segment.live -= bytes;
        self.total.live -= bytes;
    }

    pub fn remove(&mut self, segment: u32) {
        let removed = self.each.remove(&segment).unwrap_or_default();
        self.total =
            Segment { bytes: self.total.bytes - removed.bytes, live: self.total.live - removed.live };
        self.active.take_if(|active| *active == segment);
    }

    pub fn numbers(&self) -> impl DoubleEndedIterator<Item = u32> + '_ {
        self.each.keys().copied()
    }

    pub fn length_of(&self, segment: u32) -> u64 {
        self.each.get(&segment).map_or(0, |segment| segment.bytes)
    }

    pub fn used_bytes(&self) -> u64 {
        self.total.bytes
    }

    pub fn garbage_bytes(&self) -> u64 {
        self.total.bytes.saturating_sub(self.total.live)
    }

    fn garbage(&self) -> impl Iterator<Item = (u32, f64)> + '_ {
        let wasteful = self.each.iter().filter(|(_, segment)| segment.bytes > segment.live);
        wasteful.map(|(number, segment)| (*number, 1.0 - segment.live as f64 / segment.bytes as f64))
    }

    /// The segments that hold any garbage, the largest share first.
    pub fn most_wasteful(&self) -> Vec<u32> {
        let mut wasteful: Vec<_> = self.garbage().collect();
        wasteful.sort_by(|one, other| other.1.total_cmp(&one.1));
        wasteful.into_iter().map(|(number, _)| number).collect()
    }

    fn is_crowded(&self) -> bool {
        self.total.bytes > self.capacity / 4 * 3
    }

    /// The segment that compaction should take next. On a crowded volume half the usual share is enough.
    pub fn due(&self, spec: &Compaction) -> Option<u32> {
        let least = if self.is_crowded() { spec.garbage / 2.0 } else { spec.garbage };
        let due = self.garbage().filter(|(number, share)| Some(*number) != self.active && *share >= least);
        due.max_by(|one, other| one.1.total_cmp(&other.1)).map(|(number, _)| number)
    }

    /// Whether compaction should leave a disk alone while it has other work.
    pub fn yields(&self, spec: &Compaction) -> bool {
        spec.favour_idle && !self.is_crowded()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(live: &[u64]) -> Segments {
        let mut segments = Segments::new(1000);
        for (number, live) in (0..).zip(live) {
            segments.grow(number, 100);
            segments.claim(number, *live);
            segments.active = Some(number);
        }
        segments
    }

    #[test]
    fn the_sealed_segment_with_most_garbage_is_due_once_it_has_enough() {
        let spec = Compaction::default();
        assert_eq!(with(&[60, 100, 0]).due(&spec), None);
        assert_eq!(with(&[50, 20, 40, 0]).due(&spec), Some(1));
    }

    #[test]
    fn a_crowded_volume_waits_neither_for_idle_moments_nor_for_as_much_garbage() {
        let spec = Compaction { favour_idle: true, ..Compaction::default() };
        let (roomy, crowded) = (with(&[70; 7]), with(&[70; 8]));
        assert_eq!((roomy.yields(&spec), roomy.due(&spec)), (true, None));
        assert!(!crowded.yields(&spec) && crowded.due(&spec).is_some());
    }
}
