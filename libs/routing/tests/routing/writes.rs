use std::time::Duration;

use proptest::prelude::*;
use serde_json::json;
use sojourn_crds::StorageClusterSpec;
use sojourn_routing::{Completion, Map, ObjectId, Roster, Versions, View};
use sojourn_stats::NodeId;

use crate::rig::{Rig, ms};

fn changing(replication: u32, from: u32, to: Option<u32>) -> Roster {
    let spec = StorageClusterSpec { replication, ..Default::default() };
    let serving = Map::first(&spec, from);
    let next = to.map(|nodes| serving.following(&spec, nodes));
    Roster::new(View { serving: Some(serving), next, ..View::default() }).unwrap()
}

fn among(bits: u16) -> Vec<NodeId> {
    (0..10).filter(|node| bits >> node & 1 == 1).map(NodeId).collect()
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn a_write_during_a_change_has_a_majority_under_each_map(
        replication in 1..6u32, from in 1..10u32, to in 1..10u32, key: u64, acknowledged: u16,
    ) {
        let meets = |roster: Roster| roster.quorum(key).is_met_by(&among(acknowledged));
        let mut after = changing(replication, from, Some(to)).view;
        after.serving = after.next.take();
        let each = meets(changing(replication, from, None)) && meets(Roster::new(after).unwrap());
        prop_assert_eq!(meets(changing(replication, from, Some(to))), each);
    }

    #[test]
    fn a_node_that_has_heard_enough_peers_has_heard_one_with_each_acknowledged_write(
        replication in 1..6u32, nodes in 1..10u32, key: u64, missing: (u16, u16),
    ) {
        let (roster, missing) = (changing(replication, nodes, None), among(missing.0 & missing.1));
        prop_assert!(!(roster.has_all_without(&missing) && roster.quorum(key).is_met_by(&missing)));
        prop_assert!(roster.has_all_without(&[]));
    }
}

#[test]
fn a_ballot_ends_at_the_answer_that_decides_it() {
    for (answers, outcome) in [([true, false, true], true), ([false, true, false], false)] {
        let quorum = changing(3, 3, None).quorum(1);
        let mut ballot = quorum.clone().ballot(quorum.nodes());
        let outcomes = (0..).zip(answers).map(|(node, agrees)| {
            ballot.count(NodeId(node), agrees);
            ballot.outcome()
        });
        assert_eq!(outcomes.collect::<Vec<_>>(), [None, None, Some(outcome)]);
    }
}

#[test]
fn a_frozen_replica_is_left_out_of_writes_unless_it_is_needed() {
    let (mut rig, quorum) = (Rig::new(3, json!({})), changing(3, 3, None).quorum(1));
    let mut write = |answering: u32| {
        let asked = rig.router.send_to_all(&quorum, rig.now);
        (0..answering).for_each(|node| rig.router.complete(NodeId(node), Completion::Heard(None), rig.now));
        rig.now += ms(2000);
        asked.len()
    };
    assert_eq!([2, 2, 1, 1].map(&mut write), [3, 2, 2, 3]);
}

#[test]
fn versions_grow_whatever_the_clock_does() {
    let mut versions = Versions::default();
    let given = [
        versions.next(ms(5)),
        versions.next(ms(5)),
        versions.above(1 << 60, 0, ms(6)),
        versions.next(Duration::ZERO),
    ];
    assert_eq!(given, [5_000_000, 5_000_001, (1 << 60) + 1, (1 << 60) + 2]);
}

#[test]
fn an_objects_id_holds_the_hash_that_places_it() {
    assert_eq!(ObjectId::of("object-1").key_hash(), sojourn_routing::key_hash("object-1"));
}
