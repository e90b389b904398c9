//! The memory cache: least recently used, bounded in bytes.

use std::hash::Hash;
use std::time::Duration;

use foldhash::fast::RandomState;
use lru::LruCache;
use sojourn_stats::Stays;

/// What an entry costs beyond its object: the list node, the table slot, a short key and the allocator's
/// headers. Without it, tiny objects would take many times the cache's size.
pub const CACHE_ENTRY_OVERHEAD_BYTES: u64 = 192;

pub(crate) fn charge(object_bytes: u64) -> u64 {
    object_bytes.saturating_add(CACHE_ENTRY_OVERHEAD_BYTES)
}

struct Entry<V> {
    value: V,
    object_bytes: u64,
    entered: Duration,
}

pub struct Cache<K, V> {
    entries: LruCache<K, Entry<V>, RandomState>,
    capacity_bytes: u64,
    used_bytes: u64,
    pub stays: Stays,
}

impl<K: Hash + Eq, V> Cache<K, V> {
    pub fn new(capacity_bytes: u64) -> Self {
        Self {
            entries: LruCache::unbounded_with_hasher(RandomState::default()),
            capacity_bytes,
            used_bytes: 0,
            stays: Stays::default(),
        }
    }

    /// Finds an entry and makes it the most recent.
    pub fn get(&mut self, key: &K) -> Option<&V> {
        self.entries.get(key).map(|entry| &entry.value)
    }

    /// Looks without counting as a use.
    pub fn contains(&self, key: &K) -> bool {
        self.entries.contains(key)
    }

    /// Whether [`Cache::insert`] would keep an object of this size.
    pub fn admits(&self, object_bytes: u64) -> bool {
        charge(object_bytes) <= self.capacity_bytes
    }

    /// Makes this the most recent entry, evicting the least recent ones until it fits. An object larger
    /// than the cache evicts only the key's older value.
    pub fn insert(&mut self, key: K, value: V, object_bytes: u64, now: Duration) {
        if !self.admits(object_bytes) {
            return self.remove(&key);
        }
        let older = self.entries.put(key, Entry { value, object_bytes, entered: now });
        self.used_bytes -= older.map_or(0, |older| charge(older.object_bytes));
        while self.free_bytes() < charge(object_bytes)
            && let Some((_, evicted)) = self.entries.pop_lru()
        {
            self.used_bytes -= charge(evicted.object_bytes);
            self.stays.record(now.saturating_sub(evicted.entered));
        }
        self.used_bytes += charge(object_bytes);
    }

    pub fn remove(&mut self, key: &K) {
        self.used_bytes -= self.entries.pop(key).map_or(0, |older| charge(older.object_bytes));
    }

    /// The keys with their objects' sizes, most recently used first.
    pub fn hottest(&self) -> impl Iterator<Item = (&K, u64)> {
        self.entries.iter().map(|(key, entry)| (key, entry.object_bytes))
    }

    /// Objects and overhead.
    pub fn used_bytes(&self) -> u64 {
        self.used_bytes
    }

    pub fn free_bytes(&self) -> u64 {
        self.capacity_bytes - self.used_bytes
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn keys(cache: &Cache<u8, ()>) -> Vec<u8> {
        cache.hottest().map(|(key, _)| *key).collect()
    }

    #[test]
    fn a_read_saves_an_entry_from_eviction() {
        let mut cache = Cache::new(2 * charge(100));
        cache.insert(1, (), 100, Default::default());
        cache.insert(2, (), 100, Default::default());
        cache.get(&1);
        cache.insert(3, (), 100, Duration::from_secs(7));
        assert_eq!((keys(&cache), cache.stays.mean_seconds()), (vec![3, 1], Some(7.0)));
    }

    #[test]
    fn an_object_larger_than_the_cache_evicts_no_other() {
        let mut cache = Cache::new(1000);
        cache.insert(1, (), 100, Default::default());
        cache.insert(2, (), u64::MAX, Default::default());
        assert_eq!(keys(&cache), [1]);
    }

    #[test]
    fn a_cache_of_no_size_keeps_not_even_an_empty_object() {
        let mut cache = Cache::new(0);
        cache.insert(1, (), 0, Default::default());
        assert_eq!(cache.get(&1), None);
    }

    proptest! {
        #[test]
        fn it_behaves_as_a_list_in_order_of_use(
            capacity in 0..4000u64,
            steps in prop::collection::vec((0..12u8, prop::option::of(0..2000u64)), 0..200),
        ) {
            let (mut cache, mut list) = (Cache::new(capacity), Vec::<(u8, u64)>::new());
            let total = |list: &[(u8, u64)]| list.iter().map(|(_, bytes)| charge(*bytes)).sum::<u64>();
            for (key, inserted) in steps {
                let held = list.iter().position(|(held, _)| *held == key).map(|at| list.remove(at).1);
                match inserted {
                    Some(bytes) => cache.insert(key, bytes, bytes, Default::default()),
                    None => prop_assert_eq!(cache.get(&key).copied(), held),
                }
                if let Some(bytes) = inserted.or(held).filter(|bytes| charge(*bytes) <= capacity) {
                    list.insert(0, (key, bytes));
                }
                while total(&list) > capacity {
                    list.pop();
                }
                prop_assert_eq!(&cache.hottest().map(|(key, bytes)| (*key, bytes)).collect::<Vec<_>>(), &list);
                prop_assert_eq!(cache.used_bytes(), total(&list));
            }
        }
    }
}
