use serde_json::{Value, json};

use crate::scenarios::Scenario;

fn three_nodes_with(fault: Value) -> Scenario {
    Scenario::new(150.0, 30.0)
        .cluster(json!({"nodes": 3}))
        .experiment(json!({"faults": [fault], "simulation": {"nodeStart": "5s"}}))
}

#[test]
fn killing_or_freezing_one_node_of_three_fails_no_read() {
    for selection in ["c3", "sojourn", "primary", "random", "leastOutstanding"] {
        let killed =
            three_nodes_with(json!({"kind": "kill", "nodes": [0], "at": "5s"})).selection(selection).run();
        assert!(
            killed.requests.failed == 0 && killed.requests.retries > 0,
            "{selection}: {:?}",
            killed.requests
        );
        let frozen =
            three_nodes_with(json!({"kind": "pause", "nodes": [0], "at": "5s"})).selection(selection).run();
        assert!(
            frozen.requests.failed == 0 && frozen.requests.extra_reads > 0,
            "{selection}: {:?}",
            frozen.requests
        );
        assert!(frozen.latency.max.unwrap() < 1.5);
    }
}

#[test]
fn a_slow_node_shows_in_its_service_time_and_loses_traffic_under_c3() {
    let record = three_nodes_with(json!({"kind": "slow", "nodes": [2], "factor": 4})).run();
    let [first, slow] = [0, 2].map(|index| &record.nodes[index]);
    assert!((3.0..5.0).contains(&(slow.disk_service.unwrap() / first.disk_service.unwrap())));
    assert!(3 * slow.tiers.disk < first.tiers.disk);
}
