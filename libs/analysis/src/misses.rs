//! The miss-ratio curve of a least-recently-used cache, exactly, in memory that grows with the keys.
//!
//! A request hits in any cache that holds all the distinct objects asked for since its key last was, and itself.

use serde::Serialize;
use sojourn_workload::KeyId;

/// A cache's capacity, and the share of requests that miss it. First requests always miss.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct MissRatios {
    pub by_objects: Vec<(u64, f64)>,
    /// Empty if the trace has no sizes.
    pub by_bytes: Vec<(u64, f64)>,
}

const POINTS_A_DOUBLING: f64 = 4.0;

pub(crate) struct Stack {
    /// Requests take slots in turn, and only a key's latest counts. Full slots are packed down.
    slots: Vec<(KeyId, u64)>,
    slot_of: Vec<Option<u32>>,
    /// A Fenwick tree of the objects and the bytes in the slots that count.
    tree: Vec<[u64; 2]>,
    held: [u64; 2],
    /// By objects and by bytes: the requests that first hit at each point of the curve.
    hits: [Vec<u64>; 2],
    requests: u64,
}

impl Stack {
    pub fn new(keys: usize) -> Self {
        Self {
            slots: Vec::new(),
            slot_of: vec![None; keys],
            tree: vec![[0; 2]; 2 * keys + 2],
            held: [0; 2],
            hits: Default::default(),
            requests: 0,
        }
    }

    pub fn request(&mut self, key: KeyId, bytes: u64) {
        self.requests += 1;
        if let Some(slot) = self.slot_of[key.index()].take() {
            let older = self.sum_before(slot as usize);
            for (measure, hits) in self.hits.iter_mut().enumerate() {
                let needed = (self.held[measure] - older[measure]).max(1);
                let point = ((needed as f64).log2() * POINTS_A_DOUBLING).ceil() as usize;
                hits.resize(hits.len().max(point + 1), 0);
                hits[point] += 1;
            }
            self.add(slot as usize, [1, bytes].map(u64::wrapping_neg));
        }
        if self.slots.len() + 1 == self.tree.len() {
            self.pack();
        }
        self.push(key, bytes);
    }

    fn push(&mut self, key: KeyId, bytes: u64) {
        self.slot_of[key.index()] = Some(self.slots.len() as u32);
        self.add(self.slots.len(), [1, bytes]);
        self.slots.push((key, bytes));
    }

    fn pack(&mut self) {
        self.tree.fill([0; 2]);
        self.held = [0; 2];
        for ((key, bytes), slot) in std::mem::take(&mut self.slots).into_iter().zip(0..) {
            if self.slot_of[key.index()] == Some(slot) {
                self.push(key, bytes);
            }
        }
    }

    fn add(&mut self, slot: usize, amounts: [u64; 2]) {
        let add = |sums: &mut [u64; 2]| {
            *sums = [sums[0].wrapping_add(amounts[0]), sums[1].wrapping_add(amounts[1])]
        };
        add(&mut self.held);
        let mut node = slot + 1;
        while let Some(sums) = self.tree.get_mut(node) {
            add(sums);
            node += 1 << node.trailing_zeros();
        }
    }

    fn sum_before(&self, slot: usize) -> [u64; 2] {
        let nodes = std::iter::successors(Some(slot), |node| Some(node & node.wrapping_sub(1)))
            .take_while(|node| *node > 0);
        nodes.fold([0; 2], |sums, node| [sums[0] + self.tree[node][0], sums[1] + self.tree[node][1]])
    }

    pub fn finish(self, has_sizes: bool) -> MissRatios {
        let curve = |hits: &[u64], everything: u64| {
            let mut missed = self.requests;
            let point = |(point, hits): (usize, &u64)| {
                missed -= hits;
                ((point as f64 / POINTS_A_DOUBLING).exp2() as u64, missed as f64 / self.requests as f64)
            };
            let mut points: Vec<_> =
                hits.iter().enumerate().map(point).filter(|(capacity, _)| *capacity < everything).collect();
            points.dedup_by_key(|(capacity, _)| *capacity);
            points.push((everything, missed as f64 / self.requests as f64));
            points
        };
        let by_bytes = if has_sizes { curve(&self.hits[1], self.held[1]) } else { Vec::new() };
        MissRatios { by_objects: curve(&self.hits[0], self.held[0]), by_bytes }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// By running the cache.
    fn miss_ratio(keys: &[u32], capacity: u64, size: impl Fn(u32) -> u64) -> f64 {
        let (mut recent, mut misses) = (Vec::new(), 0);
        for key in keys {
            let place = recent.iter().position(|held| held == key);
            misses +=
                u32::from(place.is_none_or(|place| {
                    recent[place..].iter().map(|key| size(*key)).sum::<u64>() > capacity
                }));
            recent.retain(|held| held != key);
            recent.push(*key);
        }
        f64::from(misses) / keys.len() as f64
    }

    proptest! {
        #[test]
        fn every_point_equals_a_real_cache_of_that_capacity(keys in prop::collection::vec(0..12u32, 1..120)) {
            let (size, mut stack) = (|key: u32| u64::from(key * key), Stack::new(12));
            keys.iter().for_each(|key| stack.request(KeyId(*key), size(*key)));
            let MissRatios { by_objects, by_bytes } = stack.finish(true);
            for (capacity, ratio) in by_objects {
                prop_assert_eq!(ratio, miss_ratio(&keys, capacity, |_| 1));
            }
            for (capacity, ratio) in by_bytes {
                prop_assert_eq!(ratio, miss_ratio(&keys, capacity, size));
            }
        }
    }
}
