//! Each estimate against a load, or a noise, whose true value is known.
#![allow(clippy::unwrap_used)]

use std::fmt::Write;

use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};
use sojourn_analysis::{Analysis, Hurst, autocorrelation, imitate_ycsb};
use sojourn_crds::{Manifest, RateSeries, StorageClusterSpec, Trace, from_value};
use sojourn_workload::{Share, Source, Workload, Ycsb};

#[track_caller]
fn assert_near(found: f64, wanted: f64, tolerance: f64) {
    assert!((found - wanted).abs() <= tolerance, "{found} is not within {tolerance} of {wanted}");
}

fn analysis_of(workload: &Workload) -> Analysis {
    let (keys, mut file) = (workload.keys(), "time,key,size\n".to_owned());
    for request in
        workload.requests(Share::WHOLE).filter(|request| request.at >= workload.timetable().warmup())
    {
        writeln!(file, "{:.7},k{},{}", request.at.as_secs_f64(), request.key.0, keys.size(request.key))
            .unwrap();
    }
    Analysis::of_trace(Source::from_bytes(file), Trace::new("t"), None).unwrap()
}

/// Of 60,000 requests in a minute.
fn analysis(mut experiment: Value, dataset: Value) -> Analysis {
    (experiment["warmup"], experiment["phases"]) = (0.into(), json!([{"duration": "60s", "rate": 1000}]));
    let cluster: StorageClusterSpec = from_value(json!({"dataset": dataset}), "").unwrap();
    analysis_of(&Workload::new(&from_value(experiment, "").unwrap(), &cluster, None).unwrap())
}

fn imitated(analysis: &Analysis) -> Workload {
    let manifest = Manifest::parse(analysis.experiment.as_ref().unwrap().as_bytes()).unwrap();
    let experiment = &manifest.experiments[0].spec;
    Workload::new(experiment, &manifest.cluster_of(experiment).unwrap().spec, None).unwrap()
}

/// Exactly, by Hosking's recursion on the noise's autocovariance.
fn fractional_noise(hurst: f64, length: usize, seed: u64) -> Vec<f64> {
    let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(seed);
    let power = |lag: f64| lag.abs().powf(2.0 * hurst);
    let covariance: Vec<_> = (0..=length)
        .map(|lag| lag as f64)
        .map(|k| (power(k + 1.0) + power(k - 1.0)) / 2.0 - power(k))
        .collect();
    let (mut noise, mut weights, mut variance) = (Vec::<f64>::new(), Vec::<f64>::new(), 1.0f64);
    for n in 1..=length {
        let expected: f64 = weights.iter().zip(noise.iter().rev()).map(|(weight, past)| weight * past).sum();
        noise.push(expected + variance.sqrt() * random.sample::<f64, _>(rand_distr::StandardNormal));
        let explained: f64 =
            weights.iter().zip(covariance[1..n].iter().rev()).map(|(weight, past)| weight * past).sum();
        let partial = (covariance[n] - explained) / variance;
        weights = weights
            .iter()
            .zip(weights.iter().rev())
            .map(|(near, far)| near - partial * far)
            .chain([partial])
            .collect();
        variance *= 1.0 - partial * partial;
    }
    noise
}

#[test]
fn all_five_estimators_find_the_exponent_of_fractional_noise() {
    for hurst in [0.5, 0.7, 0.85] {
        let runs: Vec<_> = (1..=6).map(|seed| Hurst::of(&fractional_noise(hurst, 2048, seed))).collect();
        for (method, tolerance) in [0.08, 0.08, 0.06, 0.05, 0.02].into_iter().enumerate() {
            assert_near(
                runs.iter().map(|run| run.named()[method].1.unwrap()).sum::<f64>() / 6.0,
                hurst,
                tolerance,
            );
        }
        runs.iter()
            .for_each(|run| assert_near(run.whittle.unwrap(), hurst, 3.5 * run.whittle_error.unwrap()));
        assert_near(runs[0].whittle_error.unwrap(), 0.0145, 0.001);
    }
}

#[test]
fn poisson_arrivals_give_an_exponent_near_a_half_and_no_bursts_or_cycle() {
    for seed in 1..=3 {
        let found = analysis(json!({"seed": seed}), json!({}));
        found.arrivals.hurst.named().iter().for_each(|(_, hurst)| assert_near(hurst.unwrap(), 0.5, 0.1));
        assert_near(found.arrivals.hurst.whittle.unwrap(), 0.5, 0.02);
        assert_near(found.arrivals.dispersion, 1.0, 0.05);
        assert_near(found.arrivals.b_model.unwrap().bias, 0.5, 0.015);
        assert!(found.arrivals.cycle.is_none() && found.experiment.unwrap().contains("process: poisson"));
    }
}

#[test]
fn the_b_model_gives_back_its_bias_and_so_does_its_imitation() {
    for bias in [0.6, 0.75] {
        let found = analysis(json!({"arrivals": {"process": "selfSimilar", "bias": bias}}), json!({}));
        assert_near(found.arrivals.b_model.as_ref().unwrap().bias, bias, 0.02);
        assert!(found.arrivals.hurst.median().unwrap() > 0.7);
        assert_near(analysis_of(&imitated(&found)).arrivals.b_model.unwrap().bias, bias, 0.03);
    }
}

#[test]
fn an_envelopes_period_shows_in_the_autocorrelation() {
    let found =
        analysis(json!({"arrivals": {"process": "envelope", "cycle": "7s", "modulation": 0.6}}), json!({}))
            .arrivals;
    let at = |seconds: f64| autocorrelation(&found.counts)[(seconds / found.bin_seconds) as usize];
    assert!(at(3.5) < -0.4 && at(7.0) > 0.4 && at(10.5) < -0.4 && at(1.75).abs() < 0.1);
    assert_near(found.cycle.unwrap().seconds, 7.0, 0.05);
    assert_near(found.cycle.unwrap().modulation, 0.6, 0.02);
}

#[test]
fn popularity_and_sizes_are_recovered_even_where_most_objects_are_never_seen() {
    for (exponent, objects) in [(0.0, 5000.0), (0.7, 100_000.0), (1.1, 20_000.0)] {
        let dataset = json!({"objects": objects as u64, "size": 4000, "sizes": {"distribution": "lognormal", "shape": 0.8}});
        let found = analysis(json!({"keys": {"exponent": exponent}}), dataset).objects.unwrap();
        assert_near(found.popularity.zipf_exponent, exponent, 0.04);
        assert_near(found.popularity.zipf_objects as f64 / objects, 1.0, 0.1);
        assert_near(found.sizes.as_ref().unwrap().log_deviation, 0.8, 0.03);
        assert_near(found.sizes.unwrap().mean, 4000.0, 200.0);
    }
}

#[test]
fn a_ycsb_file_becomes_a_spec_with_its_mix() {
    let ycsb =
        Ycsb::read(&Source::from_bytes("recordcount=9000000\nreadproportion=0.5\nupdateproportion=0.5\n"))
            .unwrap();
    let manifest = Manifest::parse(imitate_ycsb(&ycsb).as_bytes()).unwrap();
    assert_eq!(
        (manifest.clusters[0].spec.dataset.objects, manifest.experiments[0].spec.mix),
        (9_000_000, Some(ycsb.mix))
    );
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn any_trace_is_analysed_and_its_imitation_is_valid(rows in prop::collection::vec((0..5000u32, 0..30u32, 0..100_000u32), 1..200)) {
        let file: String = rows.iter().map(|(millis, key, size)| format!("{millis},{key},{size}\n")).collect();
        let found = Analysis::of_trace(Source::from_bytes(format!("time_ms,key,size\n{file}")), Trace::new("t"), None).unwrap();
        prop_assert_eq!(found.requests, rows.len() as u64);
        imitated(&found);
    }

    #[test]
    fn any_series_is_analysed(values in prop::collection::vec(-1..3i32, 1..150)) {
        let file: String = values.iter().map(|value| format!("{value}\n")).collect();
        let found = Analysis::of_series(&Source::from_bytes(file), &RateSeries::new("s")).unwrap();
        prop_assert_eq!((found.arrivals.bins, found.seconds), (values.len(), None));
        prop_assert!(found.arrivals.hurst.named().iter().all(|(_, hurst)| hurst.is_none_or(f64::is_finite)));
    }
}
