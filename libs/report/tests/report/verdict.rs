//! Each test plants a cause, reads what the report says, and where it can, does as it is told.

use serde_json::json;
use sojourn_report::RunResult;

use crate::Scenario;

/// The text after each topic must start with these words.
#[track_caller]
fn assert_says(result: &RunResult, limit: &str, advice: &str) {
    let text = result.to_text();
    for line in [format!("\nLimit       {limit}"), format!("\nAdvice      {advice}")] {
        assert!(text.contains(&line), "no{line}\nin\n{text}");
    }
}

#[track_caller]
fn assert_met(scenario: &Scenario) {
    let result = scenario.run();
    assert!(result.record.sla.met, "{}", result.to_text());
}

fn needed(result: &RunResult) -> u32 {
    result.record.sizing.unwrap().nodes_needed.unwrap()
}

#[test]
fn the_advised_size_meets_the_sla_and_wastes_little() {
    for (rate, selection) in [(720, "c3"), (1500, "c3"), (600, "random")] {
        let scenario = Scenario::at(rate).with("cluster.accessPoints.selection", selection);
        let result = scenario.run();
        let nodes = needed(&result);
        assert_says(&result, "the disks' queues", &format!("set nodes: {nodes},"));
        assert_met(&scenario.with("cluster.nodes", nodes));
        let fewer = scenario.with("cluster.nodes", nodes * 3 / 4).run();
        assert!(!fewer.record.sla.met, "{rate} req/s need far fewer than {nodes} nodes");
    }
}

#[test]
fn an_idle_cluster_is_told_how_far_it_can_shrink_and_how_much_more_it_can_take() {
    let result = Scenario::at(200).run();
    assert_says(&result, "none was reached", &format!("try nodes: {},", needed(&result)));
    assert_met(&Scenario::at(200).with("cluster.nodes", needed(&result)));
    let highest = result.record.sizing.unwrap().highest_rate.unwrap();
    assert_met(&Scenario::at((0.95 * highest) as u32));
    assert!(!Scenario::at((1.25 * highest) as u32).run().record.sla.met, "{highest}");
}

#[test]
fn an_autoscaler_is_told_whether_it_lacked_room_or_time() {
    let capped = Scenario::at(1200).with("cluster.autoscaling", json!({"maxNodes": 7}));
    assert_says(&capped.run(), "the disks' queues", "raise autoscaling.maxNodes to");
    let late = capped.with("cluster.autoscaling.maxNodes", 30).with("experiment.simulation.nodeStart", "15s");
    assert_says(&late.run(), "the disks' queues", "the cluster grew too late");
}

#[test]
fn a_slow_node_is_named_and_another_selection_cures_it() {
    let scenario = Scenario::at(200)
        .with("cluster.accessPoints.selection", "random")
        .with("experiment.faults", json!([{"kind": "slow", "nodes": [4], "factor": 3}]));
    assert_says(&scenario.run(), "node 4's slow disks", "set accessPoints.selection: c3");
    assert_met(&scenario.with("cluster.accessPoints.selection", "c3"));
}

#[test]
fn a_hot_key_is_named_and_a_cache_cures_it() {
    let keys = json!({"distribution": "hotSpot", "hotObjects": 0.0002, "hotRequests": 0.6});
    let scenario = Scenario::at(590).with("cluster.nodes", 12).with("experiment.keys", keys);
    assert_says(&scenario.run(), "a hot key on node", "raise node.cache");
    assert_met(&scenario.with("cluster.node.cache", "1Mi"));
}

#[test]
fn a_pause_is_blamed_for_its_own_windows_only_and_hedges_cure_it() {
    let pause = json!([{"kind": "pause", "nodes": [1], "at": "11s", "duration": "3s"}]);
    let scenario = Scenario::at(200)
        .with("cluster.accessPoints.selection", "random")
        .with("cluster.sla", json!({"window": "5s", "latency": "100ms", "percentile": 99}))
        .with("experiment.faults", pause);
    let result = scenario.run();
    assert_says(&result, "the outage of node 1, in 1 window from 10 s on", "set accessPoints.hedge");
    assert!(result.record.sizing.is_none(), "no model covers a pause");
    assert_met(&scenario.with("cluster.accessPoints.hedge", json!({"after": "40ms", "budget": 0.2})));
}

#[test]
fn what_more_nodes_cannot_cure_is_not_put_down_to_their_number() {
    let strict = Scenario::at(100).with("cluster.sla.latency", "10ms");
    assert_says(&strict.run(), "the disks' speed", "raise node.cache, use faster disks");
    let distant = Scenario::at(100).with("experiment.simulation.networkDelay", "15ms");
    assert_says(&distant.run(), "the access points, the network", "raise accessPoints.replicas");
}

#[test]
fn requests_that_were_never_sent_are_not_held_against_the_cluster() {
    let scenario = Scenario::at(300).with("experiment.maxInFlight", 3);
    assert_says(&scenario.run(), "failed requests", "raise maxInFlight");
}

#[test]
fn a_fault_that_explains_the_misses_is_named() {
    let slow = json!([{"kind": "slow", "at": "15s", "duration": "10s", "factor": 2}]);
    let text = Scenario::at(400).with("experiment.faults", slow).run().to_text();
    assert!(text.contains("from 15 s on, with all nodes slowed 2×"), "{text}");
}

#[test]
fn a_run_without_requests_claims_nothing() {
    let phases = json!([{"duration": "1s", "rate": 0.0001}]);
    let page = Scenario::at(1).with("experiment.phases", phases).run().to_html();
    assert!(page.contains("No request was measured.") && !page.contains("Advice"));
}
