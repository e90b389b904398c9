use std::collections::BTreeSet;

use proptest::prelude::*;
use sojourn_crds::{Placement, StorageClusterSpec};
use sojourn_routing::{InvalidMap, Locator, Map, key_hash};
use sojourn_stats::NodeId;

fn spec(weights: &[f64], placement: Placement) -> StorageClusterSpec {
    let mut spec = StorageClusterSpec::default();
    (spec.node.weights, spec.access_points.placement) = (weights.to_vec(), placement);
    spec
}

fn hashes(count: u64) -> impl Iterator<Item = u64> {
    (0..count).map(|index| xxhash_rust::xxh3::xxh3_64(&index.to_le_bytes()))
}

fn ordinals(map: &Map, key: &str) -> Vec<u32> {
    Locator::new(map).unwrap().replicas(key_hash(key)).iter().map(|node| node.0).collect()
}

/// A stored map, and where it puts some keys. If this fails, stored objects would be looked for in the wrong place.
#[test]
fn placement_is_frozen() {
    let stored: Map = serde_json::from_str(include_str!("map-format-1.json")).unwrap();
    assert_eq!(Map::first(&spec(&[2.0], Placement::Spoca), 8), stored);
    assert_eq!(key_hash("object-0"), 7_609_239_456_467_770_971);
    let keys = ["object-0", "object-1", "/images/logo.gif"];
    assert_eq!(keys.map(|key| ordinals(&stored, key)), [[3, 0, 6], [0, 6, 2], [6, 4, 3]]);
    let ring = Map { placement: Placement::Ring, ..stored };
    assert_eq!(keys.map(|key| ordinals(&ring, key)), [[4, 1, 3], [0, 6, 3], [5, 6, 3]]);
}

#[test]
fn a_token_ring_shares_keys_by_weight_and_among_neighbours_alone() {
    let locator = Locator::new(&Map::first(&spec(&[4.0], Placement::TokenRing), 5)).unwrap();
    let primaries = hashes(8000).map(|hash| {
        let ordinals: Vec<_> = locator.replicas(hash).iter().map(|node| node.0).collect();
        assert_eq!(ordinals, [0, 1, 2].map(|step| (ordinals[0] + step) % 5));
        ordinals[0]
    });
    assert!((3850..4150).contains(&primaries.filter(|node| *node == 0).count()));
}

#[test]
fn a_full_space_halves_every_segment_in_place() {
    let spec = spec(&[], Placement::Spoca);
    let full = Map::first(&spec, 16);
    let grown = full.following(&spec, 17);
    assert_eq!((grown.validate(), 2 * grown.unit), (Ok(()), full.unit));
    for (before, after) in full.nodes.iter().zip(&grown.nodes) {
        assert_eq!(
            (after.segment.start, 2 * after.segment.length),
            (before.segment.start, before.segment.length)
        );
    }
}

#[test]
fn a_walk_ends_even_where_it_can_hardly_land() {
    let mut map = Map::first(&spec(&[], Placement::Spoca), 3);
    map.nodes.iter_mut().for_each(|node| node.segment.length = 1);
    assert_eq!(ordinals(&map, "key").into_iter().collect::<BTreeSet<_>>().len(), 3);
}

#[test]
fn a_map_that_cannot_be_trusted_is_refused() {
    let good = Map::first(&spec(&[], Placement::Spoca), 3);
    let refusal = |edit: fn(&mut Map)| {
        let mut map = good.clone();
        edit(&mut map);
        Locator::new(&map).err()
    };
    assert_eq!(refusal(|map| map.format = 2), Some(InvalidMap::Format(2)));
    assert_eq!(refusal(|map| map.nodes.clear()), Some(InvalidMap::Nodes));
    assert_eq!(refusal(|map| map.nodes.swap(0, 1)), Some(InvalidMap::Nodes));
    assert_eq!(refusal(|map| map.nodes[1].segment.start = 5), Some(InvalidMap::Segments));
    assert_eq!(refusal(|map| map.nodes[2].segment.length = u64::MAX), Some(InvalidMap::Segments));
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(6))]

    /// The lightest node gets some 150,000 keys, so chance alone moves its share by a quarter of a percent.
    #[test]
    fn each_share_is_within_a_hundredth_of_its_weight(weights in prop::collection::vec(1.0..3.0, 2..6)) {
        let locator = Locator::new(&Map::first(&spec(&weights, Placement::Spoca), weights.len() as u32)).unwrap();
        let total: f64 = weights.iter().sum();
        let keys = 150_000.0 * total;
        let mut counts = vec![0.0; weights.len()];
        hashes(keys as u64).flat_map(|hash| locator.walk(hash).next()).for_each(|node| counts[node.index()] += 1.0);
        for (count, weight) in counts.iter().zip(&weights) {
            prop_assert!((count / keys / (weight / total) - 1.0).abs() < 0.01);
        }
    }
}

proptest! {
    #[test]
    fn keys_move_only_to_a_node_that_joined_or_from_one_that_left(
        weights in prop::collection::vec(0.5..1.5, 0..10), before in 1..10_u32, after in 1..10_u32, ring: bool,
    ) {
        let spec = spec(&weights, if ring { Placement::Ring } else { Placement::Spoca });
        let map = Map::first(&spec, before);
        let [old, new] = [&map, &map.following(&spec, after)].map(|map| Locator::new(map).unwrap());
        for hash in hashes(100) {
            let staying = |locator: &Locator| locator.walk(hash).filter(|node| node.0 < before.min(after)).collect::<Vec<_>>();
            prop_assert_eq!(staying(&old), staying(&new));
        }
    }

    #[test]
    fn a_change_of_weight_leaves_the_order_of_the_other_nodes(node in 0..5_usize, weight in 0.1..4.0) {
        let mut weights = [1.0; 5];
        let map = Map::first(&spec(&weights, Placement::Spoca), 5);
        weights[node] = weight;
        let [old, new] = [&map, &map.following(&spec(&weights, Placement::Spoca), 5)].map(|map| Locator::new(map).unwrap());
        for hash in hashes(100) {
            let others = |locator: &Locator| locator.walk(hash).filter(|id| id.index() != node).collect::<Vec<_>>();
            prop_assert_eq!(others(&old), others(&new));
        }
    }

    #[test]
    fn any_history_gives_a_valid_map_whose_walks_meet_every_node_once(sizes in prop::collection::vec(1..70_u32, 1..6), hash: u64) {
        let spec = spec(&[3.0, 0.25], Placement::Spoca);
        let map = sizes.iter().fold(Map::first(&spec, 1), |map, size| map.following(&spec, *size));
        prop_assert_eq!(&map.following(&spec, map.size()), &map);
        let mut walk: Vec<_> = Locator::new(&map).unwrap().walk(hash).collect();
        walk.sort();
        prop_assert_eq!(walk, (0..map.size()).map(NodeId).collect::<Vec<_>>());
    }
}
