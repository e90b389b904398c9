use serde_json::json;

use crate::scenarios::Scenario;

fn half_writes(rate: f64) -> Scenario {
    Scenario::new(rate, 200.0).experiment(json!({"mix": {"read": 1, "write": 1}}))
}

#[test]
fn a_write_loads_a_disk_at_every_replica_and_the_prediction_follows() {
    for selection in ["random", "c3"] {
        // Two jobs a request on average, on disks that serve 750 a second.
        let record = half_writes(250.0).selection(selection).run();
        let (storage, load) = (&record.storage, record.phases[0].disk_load.unwrap());
        assert!(
            storage.disk_writes.abs_diff(3 * storage.writes) < 10 && (0.66..0.72).contains(&load),
            "{load}"
        );
        let errors = record.prediction.unwrap().errors;
        assert!(errors.max_error < 0.04, "{selection}: {errors:?}");
        assert!(record.forecast.unwrap().max_error < 0.04, "{selection}: {:?}", record.forecast);
    }
}

#[test]
fn compaction_costs_disk_time_and_less_latency_if_it_favours_idle_moments() {
    let [off, eager, patient] = [(1.0, false), (0.1, false), (0.1, true)].map(|(garbage, idle)| {
        let node =
            json!({"volume": {"size": "32Gi"}, "compaction": {"garbage": garbage, "favourIdle": idle}});
        half_writes(150.0).cluster(json!({"node": node, "dataset": {"objects": 2000, "size": "128Ki"}})).run()
    });
    assert!(off.storage.chores == 0 && eager.storage.chores > 10_000 && patient.storage.chores > 10_000);
    let [off, eager, patient] = [off, eager, patient].map(|record| record.latency.mean.unwrap());
    assert!(off < patient && patient < eager, "{off} {patient} {eager}");
}

#[test]
fn writes_go_on_with_one_replica_paused_and_fail_with_two() {
    let failed = |nodes: &[u32]| {
        let faults = json!([{"kind": "pause", "nodes": nodes, "at": "5s", "duration": "30s"}]);
        half_writes(50.0)
            .cluster(json!({"nodes": 3}))
            .experiment(json!({"faults": faults}))
            .run()
            .requests
            .failed
    };
    assert!(failed(&[0]) == 0 && failed(&[0, 1]) > 300);
}

#[test]
fn the_autoscaler_sizes_for_the_copies_that_writes_make() {
    let nodes = |scenario: Scenario| {
        let record = scenario
            .cluster(json!({"sla": {"latency": "100ms"}, "autoscaling": {"minNodes": 3, "maxNodes": 30}}))
            .run();
        assert!(record.windows[3..].iter().filter(|window| !window.met).count() <= 1);
        f64::from(record.phases[0].nodes)
    };
    let ratio = nodes(half_writes(600.0)) / nodes(Scenario::new(600.0, 200.0));
    assert!((1.7..2.8).contains(&ratio), "{ratio}");
}
