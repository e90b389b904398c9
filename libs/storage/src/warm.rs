//! What a joining node should have in its cache before it serves.

use std::cmp::Reverse;
use std::hash::Hash;

use foldhash::HashMap;

use crate::cache::charge;

/// How hot a key looks. The order puts the hottest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Heat {
    /// One request puts a key first in one cache, but only a popular key sits in several at once.
    holders: Reverse<u32>,
    /// The nearest that it comes to the front of a cache, and which peer's that is.
    best_place: (usize, usize),
}

/// Chooses among the keys that `keep` accepts, from the peers' [`Cache::hottest`] lists, as many as fit
/// in a cache of this size. They come with their sizes, coldest first: the order to insert them in.
///
/// [`Cache::hottest`]: crate::Cache::hottest
pub fn warm_set<K: Hash + Eq>(
    peers: Vec<Vec<(K, u64)>>,
    keep: impl Fn(&K) -> bool,
    capacity_bytes: u64,
) -> Vec<(K, u64)> {
    let mut candidates = HashMap::<K, (Heat, u64)>::default();
    for (peer, hottest) in peers.into_iter().enumerate() {
        for (rank, (key, bytes)) in hottest.into_iter().enumerate().filter(|(_, (key, _))| keep(key)) {
            let unseen = Heat { holders: Reverse(0), best_place: (rank, peer) };
            let (heat, _) = candidates.entry(key).or_insert((unseen, bytes));
            heat.holders.0 += 1;
            heat.best_place = heat.best_place.min((rank, peer));
        }
    }
    let mut ranked: Vec<_> = candidates.into_iter().collect();
    // No two keys share a place, so the table's own order leaves no trace.
    ranked.sort_unstable_by(|(_, one), (_, other)| one.cmp(other));

    let mut room = capacity_bytes;
    let mut chosen = Vec::new();
    for (key, (_, bytes)) in ranked {
        if let Some(left) = room.checked_sub(charge(bytes)) {
            room = left;
            chosen.push((key, bytes));
        }
    }
    chosen.reverse();
    chosen
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Cache;

    fn warmed(peers: &[&str], keep: impl Fn(&char) -> bool, objects: u64) -> String {
        let lists = peers.iter().map(|keys| keys.chars().map(|key| (key, 100)).collect()).collect();
        let mut cache = Cache::new(objects * charge(100));
        for (key, bytes) in warm_set(lists, keep, objects * charge(100)) {
            cache.insert(key, (), bytes, Default::default());
        }
        cache.hottest().map(|(key, _)| key).collect()
    }

    #[test]
    fn peers_take_turns_from_their_hottest_down() {
        assert_eq!(warmed(&["abc", "xyz"], |_| true, 5), "axbyc");
    }

    #[test]
    fn a_key_in_several_caches_beats_a_recent_one() {
        assert_eq!(warmed(&["abp", "xyp"], |_| true, 2), "pa");
    }

    #[test]
    fn other_nodes_keys_take_no_room() {
        assert_eq!(warmed(&["abc", "xyz"], |key| *key > 'b', 3), "xyc");
    }

    #[test]
    fn an_object_that_does_not_fit_is_passed_over() {
        let peers = vec![vec![('a', 10), ('b', 5000), ('c', 10)]];
        assert_eq!(warm_set(peers, |_| true, 1000), [('c', 10), ('a', 10)]);
    }
}
