use serde_json::json;
use sojourn_sim::Simulation;
use sojourn_workload::Workload;

use crate::scenarios::Scenario;

/// The record and `requests.csv` of a run that scales, hedges and loses a node.
fn files(seed: u64) -> (String, Vec<u8>) {
    let (cluster, experiment) = Scenario::new(900.0, 20.0)
        .cluster(json!({"nodes": 3, "node": {"cache": "1Mi"}, "autoscaling": {"minNodes": 3}}))
        .routing(json!({"replicas": 2, "hedge": {}}))
        .experiment(json!({"keys": {"distribution": "zipf"}, "faults": [{"kind": "kill", "nodes": [1], "at": "12s"}]}))
        .seed(seed)
        .specs();
    let (workload, mut log) = (Workload::new(&experiment, &cluster, None).unwrap(), Vec::new());
    let mut simulation = Simulation::new(&cluster, &experiment, &workload, Some(&mut log)).unwrap();
    while !simulation.is_complete() {
        simulation.step().unwrap();
    }
    let record = simulation.finish().unwrap();
    assert!(!record.scaling.is_empty());
    assert_eq!(log.iter().filter(|byte| **byte == b'\n').count() as u64, record.requests.scheduled + 1);
    (serde_json::to_string(&record).unwrap(), log)
}

#[test]
fn the_same_seed_gives_the_same_bytes_and_another_seed_others() {
    let first = files(1);
    assert!(first == files(1));
    assert!(first.1 != files(2).1);
}
