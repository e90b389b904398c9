use serde_json::json;
use sojourn_sweep::{Comparison, Metric};

use crate::Scenario;

/// One exponential disk under Poisson arrivals is M/M/1, whose latency is exponential with a known mean.
#[test]
fn a_single_runs_intervals_hold_what_queueing_theory_says() {
    const RUNS: u64 = 30;
    let scenario = Scenario::at(500)
        .with("cluster.nodes", 1)
        .with("cluster.node.device", json!({"distribution": "exponential", "mean": "1ms"}))
        .with("cluster.accessPoints.selection", "random")
        .with("cluster.sla", json!({"window": "2500ms", "latency": "4ms", "percentile": 50}))
        .with("experiment.phases", json!([{"duration": "15s", "rate": 500}]))
        .with("experiment.warmup", "1s")
        .with("experiment.simulation.networkDelay", 0);
    let mean = 1.0 / (1000.0 - 500.0);
    let truths = [
        (Metric::Mean, mean),
        (Metric::P50, mean * 2_f64.ln()),
        (Metric::P99, mean * 100_f64.ln()),
        (Metric::WithinSla, 1.0 - (-0.004 / mean).exp()),
    ];
    let (mut held, mut widths) = ([0; 4], [0.0; 4]);
    for seed in 1..=RUNS {
        let sample = scenario.with("experiment.seed", seed).run().sample(String::new(), None);
        let estimates = Comparison::of_runs("", &[sample]).variants.remove(0).estimates;
        for (index, (metric, truth)) in truths.iter().enumerate() {
            let (found, margin) = (estimates[metric].mean, estimates[metric].margin.unwrap());
            held[index] += u64::from((found - truth).abs() <= margin);
            widths[index] += margin / truth / RUNS as f64;
        }
    }
    assert!(held.iter().all(|held| *held >= RUNS * 85 / 100), "{held:?} of {RUNS}");
    assert!(widths.iter().all(|width| *width < 0.2), "{widths:?}");
}
