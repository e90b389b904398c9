use proptest::prelude::*;
use serde_json::{Value, json};
use sojourn_workload::Share;

use super::*;

fn load(arrivals: Value, seconds: u32, rate: u32, seed: u64) -> Workload {
    workload(
        json!({"seed": seed, "arrivals": arrivals, "phases": [{"duration": format!("{seconds}s"), "rate": rate}]}),
    )
}

/// The Kolmogorov–Smirnov statistic of the gaps, times the root of their number. Over 1.95 once in 1,000 fits.
fn misfit(workload: &Workload, distribution: impl Fn(f64) -> f64) -> f64 {
    let mut gaps: Vec<_> = seconds(workload).windows(2).map(|pair| pair[1] - pair[0]).collect();
    gaps.sort_by(f64::total_cmp);
    let n = gaps.len() as f64;
    let distance =
        |(rank, gap): (usize, &f64)| (distribution(*gap) - (rank as f64 + 0.5) / n).abs() + 0.5 / n;
    gaps.iter().enumerate().map(distance).fold(0.0, f64::max) * n.sqrt()
}

#[test]
fn constant_arrivals_are_exact_in_every_phase() {
    let phases = json!([{"duration": "1s", "rate": 300}, {"duration": "1s", "rate": 0}, {"duration": "1s", "rate": 7}]);
    let workload = workload(json!({"warmup": "1s", "arrivals": {"process": "constant"}, "phases": phases}));
    assert_eq!(counts(&workload, 4), [300.0, 300.0, 0.0, 7.0]);
    assert_eq!(
        workload.timetable().phases().iter().map(|phase| phase.rate).collect::<Vec<_>>(),
        [300.0, 0.0, 7.0]
    );
}

#[test]
fn poisson_gaps_pass_kolmogorov_smirnov_and_bursty_ones_fail_it() {
    let exponential = |gap: f64| 1.0 - (-1000.0 * gap).exp();
    for seed in 1..=5 {
        assert!(misfit(&load(json!({}), 30, 1000, seed), exponential) < 1.95);
        assert!(misfit(&load(json!({"process": "selfSimilar"}), 30, 1000, seed), exponential) > 10.0);
    }
}

#[test]
fn pareto_gaps_have_their_shape_and_the_mean_of_the_rate() {
    let arrivals = json!({"process": "envelope", "modulation": 0, "gaps": "pareto", "shape": 2.5});
    let workload = load(arrivals, 100, 1000, 1);
    assert!(misfit(&workload, |gap| 1.0 - (0.0006 / gap).powf(2.5).min(1.0)) < 1.95);
    assert_near(counts(&workload, 1)[0], 100_000.0, 1500.0);
}

#[test]
fn a_ramp_rises_in_a_straight_line() {
    let phases = json!([{"duration": "4s", "rate": 0, "rampTo": 800}]);
    let workload = workload(json!({"arrivals": {"process": "constant"}, "phases": phases}));
    assert_eq!(counts(&workload, 4), [100.0, 300.0, 500.0, 700.0]);
    assert_eq!(workload.timetable().phases()[0].rate, 400.0);
}

#[test]
fn an_envelope_follows_its_sine() {
    let workload = load(json!({"process": "envelope", "modulation": 0.8, "cycle": "10s"}), 15, 10_000, 1);
    let half = |sign: f64| 50_000.0 * (1.0 + sign * 0.8 * 2.0 / std::f64::consts::PI);
    for (count, wanted) in counts(&workload, 3).into_iter().zip([half(1.0), half(-1.0), half(1.0)]) {
        assert_near(count, wanted, 4.0 * wanted.sqrt());
    }
    assert_near(workload.timetable().phases()[0].rate, (2.0 * half(1.0) + half(-1.0)) / 15.0, 1.0);
}

#[test]
fn the_b_model_conserves_its_total_and_has_the_entropy_slope_of_its_bias() {
    for bias in [0.5f64, 0.65, 0.8] {
        let workload = load(json!({"process": "selfSimilar", "bias": bias}), 100, 2001, 1);
        let counts = counts(&workload, 1 << 10);
        assert_eq!(counts.iter().sum::<f64>(), 200_100.0);
        let entropy: f64 = counts
            .iter()
            .filter(|count| **count > 0.0)
            .map(|count| count / 200_100.0)
            .map(|p| -p * p.log2())
            .sum();
        assert_near(entropy / 10.0, -bias * bias.log2() - (1.0 - bias) * (1.0 - bias).log2(), 0.002);
    }
}

#[test]
fn a_wrong_load_is_refused_with_its_field_and_the_cure() {
    let phases = json!([{"duration": "1s", "rate": 1}]);
    for (experiment, phrases) in [
        (json!({}), ["spec.phases", "add phases"]),
        (json!({"phases": [{"duration": "1s", "rate": -1}]}), ["spec.phases[0].rate", "from 0"]),
        (json!({"phases": phases, "trace": {"path": "t"}}), ["spec.trace", "remove one"]),
        (
            json!({"phases": phases, "arrivals": {"bias": 0.7}}),
            ["spec.arrivals.bias", "process: selfSimilar"],
        ),
        (
            json!({"phases": phases, "arrivals": {"process": "envelope", "gaps": "pareto", "shape": 1}}),
            ["spec.arrivals.shape", "above 1"],
        ),
        (
            json!({"phases": phases, "keys": {"distribution": "uniform", "exponent": 1}}),
            ["spec.keys.exponent", "remove it"],
        ),
        (
            json!({"trace": {"path": "t"}, "keys": {"distribution": "uniform"}}),
            ["spec.keys", "its own times"],
        ),
        (json!({"trace": {"path": "t", "columns": {"time": 0}}}), ["spec.trace.columns.time", "from 1"]),
    ] {
        assert_refused(try_workload(experiment, None), &phrases);
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn the_shares_of_any_number_of_generators_make_one_schedule(
        process in prop::sample::select(&["constant", "poisson", "selfSimilar", "envelope"]),
        phases in prop::collection::vec((1..2000u32, 0..500u32, 1..500u32), 1..4),
        generators in 1..6u32,
        seed: u64,
    ) {
        let phase = |(millis, from, to)| json!({"duration": format!("{millis}ms"), "rate": from, "rampTo": to});
        let phases: Vec<_> = phases.into_iter().map(phase).collect();
        let experiment = json!({"seed": seed, "warmup": "300ms", "arrivals": {"process": process}, "phases": phases});
        let share = |index| workload(experiment.clone()).requests(Share { index, of: generators });
        let (mut union, mut whole): (Vec<_>, _) = ((0..generators).flat_map(share).collect(), requests(&workload(experiment.clone())));
        union.sort();
        whole.sort();
        prop_assert_eq!(union, whole);
    }
}
