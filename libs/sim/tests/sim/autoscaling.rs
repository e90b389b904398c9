//! The autoscaler over simulated traffic. Disks are ten times slower than usual, so that minutes take few requests.

use serde_json::{Value, json};
use sojourn_control::record::Record;
use sojourn_control::{Bottleneck, Outlook};
use sojourn_crds::{ExperimentSpec, Manifest, Phase, Span, StorageClusterSpec, from_value};
use sojourn_sim::Simulation;
use sojourn_sim::study::{Bench, Shape};
use sojourn_stats::NodeId;
use sojourn_workload::Workload;

const WINDOW: f64 = 30.0;
const NODE_START: f64 = 60.0;

use crate::scenarios::overlay;

fn specs(cluster_changes: Value, experiment_changes: Value) -> (StorageClusterSpec, ExperimentSpec) {
    let mut cluster = json!({
        "nodes": 5,
        "node": {"cache": "0", "device": {"mean": "80ms"}},
        "accessPoints": {"c3": {"interval": "200ms", "gamma": 4e-9}},
        "sla": {"latency": "500ms", "window": "30s"},
        "autoscaling": {"minNodes": 2, "maxNodes": 40},
    });
    let mut experiment = json!({"keys": {"distribution": "uniform"}, "simulation": {"nodeStart": "60s"}});
    overlay(&mut cluster, cluster_changes);
    overlay(&mut experiment, experiment_changes);
    (
        from_value(cluster, "spec").expect("the specs are valid"),
        from_value(experiment, "spec").expect("the specs are valid"),
    )
}

/// The record, and the last outlook under load. Readiness is checked all along: load must have no part in it.
fn run((cluster, experiment): (StorageClusterSpec, ExperimentSpec)) -> (Record, Outlook) {
    cluster.validate().and_then(|()| experiment.validate(&cluster)).expect("the specs are valid");
    let workload = Workload::new(&experiment, &cluster, None).expect("the specs are valid");
    let mut simulation =
        Simulation::new(&cluster, &experiment, &workload, None).expect("the specs are valid");
    let mut outlook = Outlook::default();
    while !simulation.is_complete() {
        simulation.step().expect("it runs");
        let controller = simulation.controller();
        assert!(controller.is_ready());
        if controller.recorder().is_some_and(|recorder| recorder.progress().phase.is_some()) {
            outlook = controller.outlook();
        }
    }
    (simulation.finish().expect("it runs"), outlook)
}

fn steps(phases: &[(u32, u32)]) -> Value {
    let phase = |(seconds, rate): &(u32, u32)| json!({"duration": format!("{seconds}s"), "rate": rate});
    json!({"phases": phases.iter().map(phase).collect::<Vec<_>>()})
}

fn largest(record: &Record) -> u32 {
    record.scaling.iter().map(|decision| decision.to).max().unwrap_or(0)
}

fn last_miss_ends(record: &Record) -> f64 {
    record.windows.iter().rfind(|window| !window.met).map_or(0.0, |window| window.start + window.seconds)
}

fn example(text: &str) -> (StorageClusterSpec, ExperimentSpec) {
    let mut manifest = Manifest::parse(text.as_bytes()).expect("the specs are valid");
    (manifest.clusters.remove(0).spec, manifest.experiments.remove(0).spec)
}

#[test]
fn the_examples_grow_and_shrink_without_a_failed_request() {
    for text in [
        include_str!("../../../../examples/quickstart.yaml"),
        include_str!("../../../../examples/short-day.yaml"),
    ] {
        let (cluster, experiment) = example(text);
        let (record, outlook) = run((cluster.clone(), experiment));
        assert_eq!(record.requests.failed, 0);
        assert!(
            largest(&record) > cluster.nodes + 1 && outlook.nodes <= cluster.nodes + 1,
            "{:?}",
            record.scaling
        );
    }
}

#[test]
fn a_ramp_is_met_by_nodes_that_were_asked_for_in_time() {
    let ramp = json!({"phases": [{"duration": "20m", "rate": 30, "rampTo": 150}]});
    let (record, _) = run(specs(json!({}), ramp));
    assert!(record.sla.met, "{:?}", record.windows);
    // The work alone keeps a mean of 7.2 nodes busy.
    assert!(record.node_seconds < 1.5 * 7.2 * 1200.0, "{}", record.node_seconds);
    let last = record.scaling.last().unwrap();
    let basis = last.basis.unwrap();
    assert!((NODE_START..NODE_START + 7.0).contains(&basis.lead_seconds), "{basis:?}");
    assert!(
        last.rate > Some(basis.expected_rate) && basis.expected_rate > basis.current_rate + 4.0,
        "{last:?}"
    );
    assert!(last.forecast > Some(0.95) && last.forecast_one_fewer < last.forecast, "{last:?}");
}

#[test]
fn a_flash_crowd_is_sized_from_its_offered_load_with_the_nodes_on_their_way_counted() {
    for seed in 1..=2 {
        let mut crowd = steps(&[(150, 40), (420, 160)]);
        crowd["seed"] = seed.into();
        let (record, outlook) = run(specs(json!({}), crowd));
        assert!(!record.sla.met && last_miss_ends(&record) <= 150.0 + NODE_START + 3.0 * WINDOW);
        assert!((14..=17).contains(&outlook.nodes) && largest(&record) <= 22, "{:?}", record.scaling);
    }
}

#[test]
fn disks_that_halve_in_speed_are_made_up_for() {
    let mut load = steps(&[(510, 45)]);
    load["faults"] = json!([{"kind": "slow", "at": "150s", "factor": 2}]);
    let (record, outlook) = run(specs(json!({"sla": {"latency": "600ms"}}), load));
    assert!(!record.sla.met && last_miss_ends(&record) <= 150.0 + NODE_START + 3.0 * WINDOW);
    assert!((9..=14).contains(&outlook.nodes), "{:?}", record.scaling);
}

#[test]
fn an_hour_of_steady_load_changes_the_size_at_most_twice_after_the_first_time() {
    for (seed, rate) in [(1, 31), (2, 37), (3, 42)] {
        let mut load = steps(&[(3600, rate)]);
        load["seed"] = seed.into();
        let (record, _) = run(specs(json!({"nodes": 8}), load));
        assert!((1..=3).contains(&record.scaling.len()), "{:?}", record.scaling);
        assert!(record.sla.violation_seconds <= 2.0 * WINDOW);
    }
}

#[test]
fn a_further_objective_is_judged_and_sized_for() {
    let strict = json!({"also": [{"percentile": 99.5, "latency": "450ms"}]});
    let (_, plain) = run(specs(json!({"nodes": 12}), steps(&[(300, 60)])));
    let (record, outlook) = run(specs(json!({"nodes": 12, "sla": strict}), steps(&[(300, 60)])));
    assert!(record.sla.met && outlook.nodes > plain.nodes, "{:?}", record.scaling);

    let fixed = json!({"nodes": plain.nodes, "sla": strict, "autoscaling": {"policy": "static"}});
    let (record, _) = run(specs(fixed, steps(&[(300, 60)])));
    assert!(!record.sla.met && record.windows.iter().all(|window| window.observed > Some(0.95)));
}

#[test]
fn a_spare_node_is_one_more_than_the_sla_needs() {
    let size = |spare: u32| {
        run(specs(json!({"nodes": 9, "autoscaling": {"spareNodes": spare}}), steps(&[(240, 45)]))).1.nodes
    };
    assert_eq!(size(1), size(0) + 1);
}

#[test]
fn recommend_mode_reports_a_size_and_keeps_its_own() {
    let (record, outlook) =
        run(specs(json!({"nodes": 12, "autoscaling": {"mode": "recommend"}}), steps(&[(180, 45)])));
    assert_eq!((record.scaling.len(), record.node_seconds), (0, 12.0 * 180.0));
    assert!(matches!(outlook.recommended, Some(5 | 6)), "{outlook:?}");
    assert_eq!(record.recommendations.last().map(|decision| decision.to), outlook.recommended);
}

#[test]
fn what_more_nodes_cannot_cure_is_named_and_gets_none() {
    let mut hot = steps(&[(360, 80)]);
    hot["warmup"] = "15s".into();
    hot["keys"] = json!({"distribution": "hotSpot", "hotObjects": 0.0002, "hotRequests": 0.6});
    let (record, outlook) = run(specs(json!({"nodes": 12}), hot));
    assert!(matches!(outlook.bottleneck, Some(Bottleneck::HotKey(_))), "{outlook:?}");
    assert!(outlook.in_reach == Some(false) && largest(&record) <= 16, "{:?}", record.scaling);

    let (record, outlook) = run(specs(json!({"sla": {"latency": "100ms"}}), steps(&[(240, 45)])));
    assert_eq!((outlook.in_reach, outlook.bottleneck), (Some(false), Some(Bottleneck::DiskSpeed)));
    assert!(largest(&record) <= 7, "{:?}", record.scaling);
}

#[test]
fn a_slow_node_is_named() {
    let mut load = steps(&[(120, 25)]);
    load["faults"] = json!([{"kind": "slow", "nodes": [2], "factor": 4}]);
    let fixed = json!({"accessPoints": {"selection": "random"}, "autoscaling": {"policy": "static"}});
    assert_eq!(run(specs(fixed, load)).1.bottleneck, Some(Bottleneck::SlowNode(NodeId(2))));
}

#[test]
fn admission_control_keeps_what_it_lets_in_within_the_sla_and_ends_with_the_overload() {
    let at_most_five = |sheds: bool| json!({"autoscaling": {"maxNodes": 5, "admissionControl": sheds}});
    let (swamped, outlook) = run(specs(at_most_five(false), steps(&[(240, 90)])));
    assert!(swamped.sla.fraction < Some(0.05));
    assert_eq!((outlook.in_reach, outlook.bottleneck), (Some(false), Some(Bottleneck::Capacity)));

    let (record, outlook) = run(specs(at_most_five(true), steps(&[(60, 90), (180, 90), (30, 30), (60, 30)])));
    let shedding = &record.phases[1];
    assert!(shedding.latency.p95 < Some(0.5), "{shedding:?}");
    // Five disks can do 62.5 reads a second.
    assert!(shedding.requests.ok > 180 * 45, "{shedding:?}");
    assert_eq!((record.phases[3].requests.failed, outlook.admitted_rate), (0, None));
}

#[test]
fn each_baseline_follows_its_own_rule() {
    // The load keeps 4 nodes busy, and then 1.6.
    let under =
        |scaling: Value| run(specs(json!({"autoscaling": scaling}), steps(&[(300, 50), (600, 20)]))).0;
    let sizes = |record: &Record| record.phases.iter().map(|phase| phase.nodes).collect::<Vec<_>>();

    let hpa = under(json!({"policy": "utilization", "targetUtilization": 45}));
    assert!(matches!(sizes(&hpa)[..], [9 | 10, 4 | 5]), "{:?}", hpa.scaling);
    assert!(hpa.scaling.iter().all(|decision| decision.to > decision.from || decision.at >= 570.0));
    let tolerated = under(json!({"policy": "utilization", "targetUtilization": 80}));
    assert!(tolerated.scaling[0].at >= 570.0, "{:?}", tolerated.scaling);

    let staffed = under(json!({"policy": "squareRoot", "safetyFactor": 2.2}));
    assert_eq!(sizes(&staffed), [9, 5]);

    let reactive = under(json!({"policy": "latency", "targetLatency": "250ms"}));
    assert!(matches!(sizes(&reactive)[..], [6..=40, 2..=5]), "{:?}", reactive.scaling);
}

#[test]
fn no_policy_in_a_study_beats_hindsight_and_each_baseline_is_pushed_until_it_misses() {
    let mut scenario = Bench::default().scenario(Shape::Steady).unwrap();
    scenario.experiment.phases = vec![Phase::steady(Span::secs(600), 24.0)];
    scenario.workload = Workload::new(&scenario.experiment, &scenario.cluster, None).unwrap();
    let found = scenario.study(&|_| true).unwrap();
    assert_eq!((found.windows, found.hindsight.missed_windows), (10, 0));
    assert!(found.model.node_seconds > found.hindsight.node_seconds);
    for baseline in &found.baselines {
        let best = baseline.best.as_ref().unwrap();
        assert!(
            best.missed_windows <= found.model.missed_windows
                && best.node_seconds > 0.97 * found.hindsight.node_seconds
        );
    }
    let fixed = found.baselines.last().unwrap();
    assert!(
        fixed.trials.iter().filter(|trial| trial.missed_windows > found.model.missed_windows).count() >= 2
    );
}
