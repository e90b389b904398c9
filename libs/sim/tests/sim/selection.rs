use serde_json::json;

use crate::scenarios::{Scenario, c3_paper, difficulties};

#[test]
fn the_c3_papers_order_holds_under_fluctuation_and_under_skewed_demand() {
    for requests_of_a_fifth in [0.2, 0.8] {
        let skew = json!({"simulation": {"skew": {"accessPoints": 0.2, "requests": requests_of_a_fifth}}});
        let scenario = c3_paper(0.7, 100, 150_000.0).experiment(skew);
        let tails =
            ["oracle", "c3", "leastOutstanding", "random"].map(|name| scenario.clone().selection(name).p99());
        assert!(tails.is_sorted(), "{tails:?}");
    }
}

#[test]
fn sojourn_beats_c3_in_each_difficulty() {
    for (name, scenario) in difficulties(2, 15.0) {
        let [c3, ours] = ["c3", "sojourn"].map(|name| scenario.clone().selection(name).p99());
        assert!(ours < c3, "{name}: {ours} against {c3}");
    }
}

#[test]
fn under_overload_sojourn_asks_each_replica_at_most_once_and_keeps_the_disks_busy() {
    let record = Scenario::new(900.0, 10.0).selection("sojourn").routing(json!({"replicas": 4})).run();
    let requests = &record.requests;
    assert!((requests.scheduled..=3 * requests.scheduled).contains(&requests.declined), "{requests:?}");
    assert!(requests.failed == 0 && record.phases[0].disk_load > Some(0.99));
}

#[test]
fn hedging_cuts_the_tail_for_about_its_budget() {
    let plain = Scenario::new(300.0, 60.0).selection("random");
    let hedged = plain.clone().routing(json!({"hedge": {"budget": 0.1}}));
    assert!(hedged.p99() < 0.9 * plain.p99());
    let requests = hedged.run().requests;
    assert!(
        (0.07..0.105).contains(&(requests.extra_reads as f64 / requests.scheduled as f64)),
        "{requests:?}"
    );
}

#[test]
fn rate_control_holds_nothing_at_a_load_that_the_nodes_can_serve() {
    let record = Scenario::new(600.0, 60.0).run();
    assert_eq!(record.stages.unwrap().backlog, 0.0);
}
