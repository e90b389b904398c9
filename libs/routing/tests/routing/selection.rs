use std::collections::BTreeSet;

use serde_json::json;
use sojourn_routing::{Completion, Locator, Refusal, Routed};
use sojourn_stats::NodeId;

use crate::rig::{Rig, ms};

const ADAPTIVE: [&str; 5] = ["c3", "sojourn", "twoChoices", "dynamicSnitch", "prequal"];
const OTHERS: [&str; 4] = ["primary", "random", "roundRobin", "leastOutstanding"];

#[test]
fn two_access_points_agree_on_a_key_without_a_word_between_them() {
    let [mut first, mut second] = [1, 2].map(|seed| Rig::seeded(10, json!({"selection": "primary"}), seed));
    second.resize(14);
    second.resize(10);
    assert!((0..500).all(|key| first.send(key) == second.send(key)));
}

#[test]
fn adaptive_policies_shun_a_slow_node() {
    for selection in ADAPTIVE {
        let mut rig = Rig::new(3, json!({"selection": selection}));
        let counts = rig.traffic(1000, |node| Some(if node.0 == 0 { (ms(40), 4) } else { (ms(4), 0) }));
        assert!(counts[0] < 60, "{selection}: {counts:?}");
    }
}

#[test]
fn one_bad_sample_does_not_starve_a_node() {
    for selection in ["c3", "sojourn"] {
        let mut rig = Rig::new(3, json!({"selection": selection}));
        let mut bad = Some((ms(500), 20));
        // The others always have a read queued, so the node is the best once its report has faded.
        let mut reply =
            |node: NodeId| Some(if node.0 == 0 { bad.take().unwrap_or((ms(4), 0)) } else { (ms(4), 1) });
        rig.traffic(4000, &mut reply);
        assert!(rig.traffic(100, reply)[0] > 50, "{selection}");
    }
}

#[test]
fn a_new_node_is_not_flooded_before_it_has_answered() {
    for selection in ["c3", "sojourn", "twoChoices", "prequal"] {
        let mut rig = Rig::new(2, json!({"selection": selection, "c3": {"rateControl": false}}));
        rig.traffic(200, |_| Some((ms(8), 3)));
        rig.resize(3);
        let to_new = (0..30).filter(|key| rig.send(*key) == NodeId(2)).count();
        assert!((3..=15).contains(&to_new), "{selection}: {to_new} of 30");
    }
}

#[test]
fn ties_are_broken_at_random() {
    for selection in ["c3", "leastOutstanding", "twoChoices", "prequal"] {
        let first_choices: BTreeSet<_> =
            (0..30).map(|seed| Rig::seeded(3, json!({"selection": selection}), seed).send(7)).collect();
        assert_eq!(first_choices.len(), 3, "{selection}");
    }
}

#[test]
fn a_node_that_fails_fast_attracts_no_traffic_and_is_taken_back_once_it_answers() {
    for selection in ADAPTIVE.into_iter().chain(OTHERS) {
        let mut rig = Rig::new(3, json!({"selection": selection}));
        let counts = rig.traffic(4000, |node| (node.0 != 0).then_some((ms(8), 2)));
        assert!((1..=12).contains(&counts[0]), "{selection}: {counts:?} in 20 s");
        let counts = rig.traffic(2000, |node| Some((ms(8), if node.0 == 0 { 0 } else { 2 })));
        assert!(counts[0] > 200, "{selection}: {counts:?}");
    }
}

#[test]
fn when_its_replicas_are_down_a_key_walks_on_and_at_last_is_refused() {
    let mut rig = Rig::new(8, json!({"selection": "primary"}));
    let walk: Vec<_> = Locator::new(&rig.map).unwrap().walk(7).collect();
    for tries in 0..3 {
        assert_eq!(rig.submit(7, &walk[..tries]), Some(Routed::Send(walk[tries])));
        rig.router.complete(walk[tries], Completion::Failed, rig.now);
    }
    assert_eq!(rig.submit(7, &walk[..3]), Some(Routed::Refused(Refusal::NoReplica)));
    assert_eq!(rig.send(7), walk[3]);
}

#[test]
fn retries_stay_within_their_budget() {
    let mut rig = Rig::new(3, json!({"selection": "random"}));
    let retried = |key: &u64| {
        let node = rig.send(*key);
        matches!(rig.submit(*key, &[node]), Some(Routed::Send(_)))
    };
    let retries = (0..100_000).filter(retried).count();
    assert!((20_000..25_000).contains(&retries), "{retries}");
}

#[test]
fn a_request_at_a_silent_node_is_tried_elsewhere_but_one_at_a_busy_node_is_not() {
    for answers_others in [false, true] {
        let mut rig = Rig::new(3, json!({"selection": "primary"}));
        let [node, _] = [rig.send(7), rig.send(7)];
        let patience = rig.router.patience(ms(0));
        rig.now += patience - ms(10);
        if answers_others {
            rig.answer(node, ms(8), 0);
        }
        rig.now += ms(10);
        let second = rig.router.second_try(&rig.attempt(7, &[node]), rig.now);
        assert_eq!(second.is_some_and(|other| other != node), !answers_others);
        assert_eq!(rig.send(7) == node, answers_others);
    }
}

#[test]
fn hedges_stay_within_their_budget() {
    let mut rig = Rig::new(3, json!({"selection": "random", "hedge": {"after": "5ms", "budget": 0.1}}));
    assert_eq!(rig.router.patience(ms(0)), ms(5));
    let hedged = |key: &u64| {
        let node = rig.send(*key);
        rig.router.second_try(&rig.attempt(*key, &[node]), rig.now).is_some()
    };
    let hedges = (0..10_000).filter(hedged).count();
    assert!((1000..=1050).contains(&hedges), "{hedges}");
}

#[test]
fn a_key_with_one_replica_is_not_hedged() {
    let mut rig = Rig::new(3, json!({"hedge": {"after": "5ms"}}));
    rig.spec.replication = 1;
    rig.resize(3);
    let node = rig.send(7);
    assert_eq!(rig.router.second_try(&rig.attempt(7, &[node]), rig.now + ms(5)), None);
}

#[test]
fn a_node_that_left_is_draining_until_its_last_request_ends() {
    let mut rig = Rig::new(4, json!({"selection": "leastOutstanding"}));
    let sent: Vec<_> = (0..20).map(|key| rig.send(key)).collect();
    rig.resize(3);
    assert!((0..100).all(|key| rig.send(key) != NodeId(3)));
    for node in sent.into_iter().filter(|node| node.0 == 3) {
        assert!(rig.router.is_draining());
        rig.answer(node, ms(8), 0);
    }
    assert!(!rig.router.is_draining());
}

#[test]
fn a_key_asked_for_once_in_a_window_has_one_home_and_repeats_move_it_on_the_same_way_each_time() {
    let popularity = json!({"window": "150s", "threshold": 1, "step": "move"});
    let mut rig = Rig::new(20, json!({"selection": "primary", "popularity": popularity}));
    let locator = Locator::new(&rig.map).unwrap();
    let mut window = || {
        rig.now += ms(150_000);
        let mut ask = |key| {
            let node = rig.send(key);
            rig.answer(node, ms(1), 0);
            node
        };
        assert!((100..200).all(|key| Some(ask(key)) == locator.walk(key).next()));
        [7; 12].map(ask)
    };
    let (first, second) = (window(), window());
    assert_eq!(first, second);
    let mut met = BTreeSet::new();
    let distinct: Vec<_> = first.into_iter().filter(|node| met.insert(*node)).collect();
    assert!(distinct.len() > 6);
    assert_eq!(distinct, locator.walk(7).take(distinct.len()).collect::<Vec<_>>());
}
