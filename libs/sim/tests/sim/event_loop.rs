use serde_json::{Value, json};
use sojourn_control::record::Record;

use crate::scenarios::Scenario;

/// Under uniform keys the three caches miss independently, as `union` assumes. A read takes 1 + 4 + 2 + 8 ms.
fn workers(rate: f64, changes: Value) -> Scenario {
    let index = json!({"blocks": 100, "cached": 75, "mean": "16ms"});
    let metadata = json!({"blocks": 100, "cached": 80, "mean": "10ms"});
    let event_loop = json!({"index": index, "metadata": metadata});
    Scenario::new(rate, 200.0)
        .cluster(json!({"nodes": 2, "node": {"execution": "eventLoop", "eventLoop": event_loop}, "sla": {"window": "200s"}}))
        .cluster(json!({"node": {"eventLoop": changes}}))
        .selection("random")
        .experiment(json!({"warmup": "20s"}))
}

fn error_of(record: &Record, model: &str) -> f64 {
    record.models.iter().find(|it| it.model.to_string() == model).unwrap().errors.max_error
}

/// A worker is never idle while a connection waits, so the waits for accept and for a turn add up to one M/G/1 wait.
#[test]
fn one_worker_is_the_m_g_1_queue_that_no_wta_solves() {
    let record = workers(70.0, json!({})).run();
    assert!(error_of(&record, "noWta") < 0.015, "{:?}", record.models);
    assert!(error_of(&record, "union") > 0.05 && error_of(&record, "odopr") > 0.05, "{:?}", record.models);
    let stages = record.stages.unwrap();
    assert!((stages.service - 0.015).abs() < 0.0005, "{stages:?}");
    assert!(
        (stages.disk_queue + stages.service + stages.overhead - record.latency.mean.unwrap()).abs() < 2e-4
    );
}

#[test]
fn blocking_is_close_for_any_number_of_workers() {
    for processes in [1, 2, 4, 16] {
        let cached = json!({"node": {"cache": "48Mi"}, "dataset": {"objects": 5000}});
        let record = workers(100.0, json!({"processes": processes}))
            .cluster(cached)
            .experiment(json!({"warmup": "200s"}))
            .run();
        let [ours, theirs] = ["blocking", "union"].map(|model| error_of(&record, model));
        assert!(ours < 0.04 && ours < theirs / 2.0, "{processes} workers: {ours} and {theirs}");
    }
}

#[test]
fn connections_time_out_at_one_worker_where_sixteen_accept_them() {
    let retries = |processes| {
        workers(70.0, json!({"processes": processes, "connectTimeout": "50ms"})).run().requests.retries
    };
    let (one, sixteen) = (retries(1), retries(16));
    assert!(one > 100 && sixteen == 0, "{one} and {sixteen}");
}

#[test]
fn each_further_chunk_is_a_job_of_the_disk() {
    let no_lookups = json!({"blocks": 1, "cached": 1});
    let record = workers(20.0, json!({"chunk": "4Ki", "index": no_lookups, "metadata": no_lookups})).run();
    let chunks = record.storage.chores as f64 / record.tiers.disk as f64;
    assert!((chunks - 3.0).abs() < 0.01, "objects of 16 KiB took {chunks} more");
}

#[test]
fn the_reads_of_a_killed_node_are_tried_elsewhere_at_once() {
    let kills: Vec<_> =
        (1..20).map(|turn| json!({"kind": "kill", "nodes": [0], "at": format!("{}s", 10 * turn)})).collect();
    let mixed = json!({"faults": kills, "mix": {"read": 9, "write": 1}});
    let record = workers(60.0, json!({"processes": 4})).cluster(json!({"nodes": 3})).experiment(mixed).run();
    assert!(record.requests.retries > 10 && record.requests.failed == 0, "{:?}", record.requests);
    assert!(record.latency.max.unwrap() < 1.0);
}
