//! Specs that the tests and the benchmarks share.
#![allow(dead_code, reason = "each test and benchmark uses some of them")]

use serde_json::{Value, json};
use sojourn_control::record::Record;
use sojourn_crds::{ExperimentSpec, StorageClusterSpec, from_value};
use sojourn_sim::Simulation;
use sojourn_workload::Workload;

#[derive(Clone)]
pub struct Scenario {
    cluster: Value,
    experiment: Value,
}

pub fn overlay(base: &mut Value, changes: Value) {
    match (base, changes) {
        (Value::Object(base), Value::Object(changes)) => {
            changes
                .into_iter()
                .for_each(|(name, change)| overlay(base.entry(name).or_insert(Value::Null), change));
        }
        (base, change) => *base = change,
    }
}

impl Scenario {
    /// Six nodes with exponential 8 ms disks and no cache, which can serve 750 requests a second.
    pub fn new(rate: f64, seconds: f64) -> Self {
        Self {
            cluster: json!({"nodes": 6, "node": {"cache": 0, "device": {"distribution": "exponential", "mean": "8ms"}}}),
            experiment: json!({
                "keys": {"distribution": "uniform"},
                "phases": [{"duration": format!("{:.0}ms", 1e3 * seconds), "rate": rate}],
            }),
        }
    }

    pub fn cluster(mut self, changes: Value) -> Self {
        overlay(&mut self.cluster, changes);
        self
    }

    pub fn routing(self, changes: Value) -> Self {
        self.cluster(json!({"accessPoints": changes}))
    }

    pub fn experiment(mut self, changes: Value) -> Self {
        overlay(&mut self.experiment, changes);
        self
    }

    pub fn selection(self, name: &str) -> Self {
        self.routing(json!({"selection": name}))
    }

    pub fn seed(self, seed: u64) -> Self {
        self.experiment(json!({"seed": seed}))
    }

    pub fn specs(&self) -> (StorageClusterSpec, ExperimentSpec) {
        let cluster: StorageClusterSpec = from_value(self.cluster.clone(), "spec").expect("a cluster");
        let experiment: ExperimentSpec = from_value(self.experiment.clone(), "spec").expect("an experiment");
        cluster.validate().and_then(|()| experiment.validate(&cluster)).expect("valid specs");
        (cluster, experiment)
    }

    pub fn run(&self) -> Record {
        let (cluster, experiment) = self.specs();
        let workload = Workload::new(&experiment, &cluster, None).expect("a workload");
        Simulation::run(&cluster, &experiment, &workload).expect("a record")
    }

    /// In milliseconds, of a run in which nothing fails.
    pub fn p99(&self) -> f64 {
        let record = self.run();
        assert_eq!(record.requests.failed, 0);
        1e3 * record.latency.p99.expect("some requests")
    }
}

/// Section 6 of the C3 paper: 50 servers of 4 slots whose rate is 250 or 750 a second, 150 clients, and a tenth
/// of the reads sent to all replicas. `load` is of the servers' mean rate.
pub fn c3_paper(load: f64, fluctuation_ms: u32, requests: f64) -> Scenario {
    let rate = load * 50.0 * 4.0 * 500.0;
    Scenario::new(rate, requests / rate)
        .cluster(json!({
            "nodes": 50,
            "node": {"device": {"mean": "4ms", "concurrency": 4}},
            "dataset": {"objects": 1_000_000, "size": 1024},
            "sla": {"window": "1h"},
        }))
        .routing(json!({"replicas": 150, "probes": 0.1, "placement": "tokenRing"}))
        .experiment(json!({
            "warmup": 0,
            "maxInFlight": 1_000_000,
            "faults": [{"kind": "fluctuate", "factor": 3, "period": format!("{fluctuation_ms}ms")}],
            // The paper's clients are our access points, and its 250 µs are between them and the servers.
            "simulation": {"networkDelay": "250us", "skew": {"accessPoints": 0.5, "requests": 0.5}},
        }))
}

/// Twelve nodes behind `access_points`, each scenario with one difficulty and about 70% disk load under C3.
pub fn difficulties(access_points: u32, seconds: f64) -> [(&'static str, Scenario); 4] {
    let base = |rate| {
        Scenario::new(rate, seconds)
            .cluster(json!({"nodes": 12, "node": {"device": {"distribution": "gamma"}}, "dataset": {"objects": 20_000}}))
            .routing(json!({"replicas": access_points}))
            .experiment(json!({"warmup": "10s"}))
    };
    let cached = |rate| {
        base(rate)
            .cluster(json!({"node": {"cache": "4Mi"}}))
            .experiment(json!({"keys": {"distribution": "zipf"}}))
    };
    let restarts: Vec<_> = (0..4).map(|node| json!({"kind": "kill", "nodes": [node], "at": format!("{:.0}ms", 250.0 * seconds * f64::from(node))})).collect();
    [
        (
            "fluctuation",
            base(2100.0).experiment(json!({"faults": [{"kind": "fluctuate", "period": "500ms"}]})),
        ),
        ("skewed keys", cached(2700.0)),
        ("mixed sizes", cached(2700.0).cluster(json!({"dataset": {"sizes": {"distribution": "lognormal"}}}))),
        (
            "cold node",
            cached(2600.0).experiment(json!({"faults": restarts, "simulation": {"nodeStart": "1s"}})),
        ),
    ]
}
