//! What must hold of every model, whatever its parameters.

use proptest::prelude::*;
use serde_json::{Value, json};
use sojourn_model::{ModelName, Parameters, Prediction, Target};

const THRESHOLDS: [f64; 12] = [0.0, 1e-4, 0.001, 0.003, 0.008, 0.01, 0.02, 0.05, 0.1, 0.5, 10.0, 1e9];

/// A parameter file, and about the requests a second that saturate one of its nodes.
type Case = (Value, f64);

fn micros(seconds: f64) -> String {
    format!("{}us", (seconds * 1e6) as u64)
}

fn share() -> impl Strategy<Value = f64> {
    prop_oneof![1 => Just(0.0), 1 => Just(1.0), 4 => 0.05..1.0]
}

fn shape() -> impl Strategy<Value = f64> {
    prop_oneof![Just(1.0), Just(1e6), 0.2..1.0, 1.0..50.0]
}

fn mean_field() -> impl Strategy<Value = Case> {
    let selection = prop::sample::select(vec!["primary", "random", "leastOutstanding", "c3"]);
    let count = |most: u32| prop_oneof![Just(1_u32), 1..=most];
    let layout = (selection, 1..=8_u32, count(8), count(6), count(16));
    let bursts = prop_oneof![2 => Just(Vec::new()), 1 => (0.05..0.5, 1..12_usize).prop_map(|(lean, scales)| vec![lean; scales])];
    let groups = prop_oneof![
        Just(json!([{}])),
        Just(json!([{"share": 0.5, "load": 0.8}, {"share": 0.5, "load": 1.2}])),
        Just(
            json!([{"share": 0.8, "load": 1.1, "slowness": 0.8}, {"share": 0.2, "load": 0.6, "slowness": 2.5}])
        ),
    ];
    (layout, share(), 0.001..0.02, shape(), bursts, groups).prop_map(
        |((selection, replication, access_points, disks, slots), miss, mean, shape, bursts, groups)| {
            let file = json!({
                "model": "meanField", "nodes": 10, "selection": selection, "replication": replication,
                "accessPoints": access_points, "disks": disks, "slots": slots, "missRatio": miss,
                "service": {"distribution": "gamma", "mean": micros(mean), "shape": shape},
                "overhead": {"hit": {"distribution": "exponential", "mean": "200us"}},
                "bursts": bursts, "groups": groups,
            });
            (file, f64::from(disks * slots) / (mean * f64::max(miss, 0.05)))
        },
    )
}

fn mm1() -> impl Strategy<Value = Case> {
    (1..8_u32, 10.0..1000.0, share(), prop_oneof![Just(0.0), -0.01..0.0]).prop_map(|(disks, rate, hits, slope)| {
        let server = json!({"count": 3, "disks": disks, "diskRate": rate, "hitRatio": {"intercept": hits, "slope": slope}});
        (json!({"model": "mm1", "servers": [server]}), f64::from(disks) * rate / f64::max(1.0 - hits, 0.3))
    })
}

fn union() -> impl Strategy<Value = Case> {
    let operation = || (share(), 0.001..0.02, shape());
    (1..20_u32, 0.0..0.002, 0.0..1.0, [operation(), operation(), operation()], any::<bool>()).prop_map(
        |(processes, parse, chunks, operations, accept_wait)| {
            let busy = parse + operations.iter().map(|(miss, mean, _)| miss * mean).sum::<f64>();
            let [index, meta, data] = operations.map(|(miss, mean, shape)| json!({"miss": miss, "mean": micros(mean), "shape": shape}));
            let device = json!({
                "processes": processes, "parse": micros(parse), "extraChunks": chunks, "index": index, "meta": meta, "data": data,
            });
            (json!({"model": "union", "acceptWait": accept_wait, "devices": [device]}), f64::max(busy, 1e-4).recip())
        },
    )
}

fn any_model() -> impl Strategy<Value = Case> {
    prop_oneof![3 => mean_field(), 1 => mm1(), 2 => union()]
}

fn nodes() -> impl Strategy<Value = u32> {
    prop_oneof![1..13_u32, Just(50), Just(10_000)]
}

fn parse(file: &Value) -> Parameters {
    Parameters::parse(file.to_string().as_bytes()).expect("the parameters are valid")
}

/// The numerical error that each model is allowed: of inverting a transform near a corner, and of
/// stopping an iteration.
fn slack(prediction: &Prediction) -> f64 {
    if prediction.model == ModelName::Mm1 { 1e-12 } else { 1e-3 }
}

/// Random pairs of rates seldom land on both sides of a ripple, so these go in small steps.
#[test]
fn latency_worsens_at_every_step_where_the_solver_has_it_hardest() {
    let gamma = |mean, shape| json!({"distribution": "gamma", "mean": mean, "shape": shape});
    let heavy_tail = json!({"replication": 3, "service": gamma("19ms", 0.22)});
    let slow_group = json!({
        "replication": 2, "service": gamma("10ms", 1e6),
        "groups": [{"share": 0.8, "load": 1.1, "slowness": 0.8}, {"share": 0.2, "load": 0.6, "slowness": 2.5}],
    });
    let flooded =
        json!({"replication": 4, "slots": 14, "service": gamma("3ms", 1e6), "bursts": vec![0.46; 8]});
    for (mut file, nodes, rates, seconds) in [
        (heavy_tail, 5, [215.0, 245.0], 0.05),
        (slow_group, 50, [4200.0, 4800.0], 0.1),
        (flooded, 100, [264e3, 278e3], 0.02),
    ] {
        file["model"] = json!("meanField");
        file["selection"] = json!("leastOutstanding");
        file["nodes"] = json!(10);
        let (parameters, [from, to]) = (parse(&file), rates);
        let forecast = |step: u32| parameters.forecast(from + (to - from) * f64::from(step) / 20.0, nodes);
        let forecasts: Vec<_> = (0..=20).map(forecast).collect();
        let shares: Vec<_> = forecasts.iter().map(|found| found.within(seconds)).collect();
        let is_falling = shares.is_sorted_by(|before, after| *after <= before + slack(&forecasts[0]));
        assert!(is_falling, "{file}: {shares:.4?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn every_question_gets_a_distribution_and_a_reason_for_any_doubt(
        (file, capacity) in any_model(), nodes in nodes(), load in prop_oneof![1 => Just(0.0), 1 => Just(1e6), 6 => 0.0..1.5],
    ) {
        let found = parse(&file).forecast(load * capacity * f64::from(nodes), nodes);
        let shares = THRESHOLDS.map(|seconds| found.within(seconds));
        let rounding = if found.model == ModelName::Union { slack(&found) } else { 1e-12 };
        prop_assert!(shares.iter().all(|share| (0.0..=1.0).contains(share)), "{shares:?}");
        prop_assert!(shares.is_sorted_by(|shorter, longer| *shorter <= longer + rounding), "{shares:?}");
        prop_assert_eq!(found.valid, found.why_not.is_none());
        prop_assert!(found.limit_rate.is_none_or(f64::is_finite));
        prop_assert!(found.stages.is_none_or(|stages| (stages.wait + stages.service + stages.overhead).is_finite()));
        prop_assert!(!found.valid || shares[THRESHOLDS.len() - 1] > 0.999, "{found:?} {shares:?}");
        prop_assert!(load > 0.0 || found.valid, "{found:?}");
    }

    #[test]
    fn more_load_never_improves_latency((file, capacity) in any_model(), nodes in nodes(), load in 0.0..1.0, more in 0.0..0.2) {
        let parameters = parse(&file);
        let [lighter, heavier] = [load, load + more].map(|load| parameters.forecast(load * capacity * f64::from(nodes), nodes));
        for seconds in THRESHOLDS {
            let [before, after] = [&lighter, &heavier].map(|found| found.within(seconds));
            prop_assert!(after <= before + slack(&lighter), "{before} then {after} within {seconds}");
        }
        prop_assert!(lighter.valid || !heavier.valid);
    }

    #[test]
    fn a_plan_meets_its_target_and_one_node_fewer_does_not((file, capacity) in any_model(), load in 0.0..100.0, share in 0.5..0.999) {
        let (parameters, target, rate) = (parse(&file), Target { share, seconds: 0.1 }, load * capacity);
        let meets = |nodes| parameters.forecast(rate, nodes).meets(target);
        match parameters.fewest_nodes(rate, target, 1..=10_000) {
            Some(nodes) => prop_assert!(meets(nodes) && (nodes == 1 || !meets(nodes - 1)), "{nodes}"),
            None => prop_assert!(!meets(10_000)),
        }
    }
}
