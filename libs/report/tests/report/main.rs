//! What reports say of simulated runs whose truth is known.
#![allow(clippy::unwrap_used)]

mod intervals;
mod verdict;

use serde_json::{Value, json};
use sojourn_crds::{Named, from_value};
use sojourn_report::{Backend, RunResult, Setup, Specs};
use sojourn_sim::Simulation;
use sojourn_workload::Workload;

/// A `cluster` and an `experiment`.
#[derive(Clone)]
struct Scenario(Value);

impl Scenario {
    /// Six nodes without caches, which can serve 750 reads a second.
    fn at(rate: u32) -> Self {
        Self(json!({
            "cluster": {"nodes": 6, "node": {"cache": 0, "device": {"mean": "8ms"}}, "sla": {"window": "5s"}},
            "experiment": {"keys": {"distribution": "uniform"}, "phases": [{"duration": "30s", "rate": rate}]},
        }))
    }

    fn with(&self, path: &str, value: impl Into<Value>) -> Self {
        let mut changed = self.clone();
        *path.split('.').fold(&mut changed.0, |parent, name| &mut parent[name]) = value.into();
        changed
    }

    fn run(&self) -> RunResult {
        let cluster = from_value(self.0["cluster"].clone(), "spec").unwrap();
        let experiment = from_value(self.0["experiment"].clone(), "spec").unwrap();
        let workload = Workload::new(&experiment, &cluster, None).unwrap();
        let record = Simulation::run(&cluster, &experiment, &workload).unwrap();
        let spec = Specs {
            cluster: Named { name: "test".into(), spec: cluster },
            peers: Vec::new(),
            experiment: Named { name: "test".into(), spec: experiment },
            folder: None,
        };
        RunResult::new(Setup { backend: Backend::Sim, spec, io: Vec::new(), trace: None }, record)
    }
}
