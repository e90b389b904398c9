//! `meanField` against the queues whose answers are known exactly.

use std::time::Duration;

use sojourn_crds::{Selection, Span};
use sojourn_model::{Backpressure, Bursts, Calibration, Law, fit_service};

const MEAN: Span = Span::millis(8);

fn disk(law: Law) -> Calibration {
    Calibration { service: law.try_into().ok(), ..Calibration::default() }
}

fn mean_wait(calibration: &Calibration, load: f64, nodes: u32) -> f64 {
    let rate = load * f64::from(nodes * calibration.slots) / MEAN.seconds();
    calibration.forecast(rate, nodes).stages.expect("the queue is stable").wait
}

#[track_caller]
fn assert_near(found: f64, exact: f64, tolerance: f64) {
    assert!((found - exact).abs() <= tolerance, "{found} for {exact}");
}

#[test]
fn exponential_service_gives_the_mm1_distribution() {
    for load in [0.0, 0.3, 0.6, 0.9] {
        let forecast = disk(Law::Exponential { mean: MEAN }).forecast(125.0 * load, 1);
        for seconds in [0.002, 0.01, 0.05, 0.2] {
            assert_near(forecast.within(seconds), 1.0 - (-125.0 * (1.0 - load) * seconds).exp(), 0.005);
        }
    }
}

#[test]
fn constant_service_gives_erlangs_md1_distribution() {
    for load in [0.3_f64, 0.6, 0.9] {
        let forecast = disk(Law::Constant { mean: MEAN }).forecast(125.0 * load, 1);
        for waited in [0.25, 0.6, 0.9, 1.0] {
            let exact = (1.0 - load) * (load * waited).exp();
            assert_near(forecast.within(MEAN.seconds() * (1.0 + waited)), exact, 0.005);
        }
        assert_eq!(forecast.within(0.0079), 0.0);
    }
}

#[test]
fn mean_waits_follow_pollaczek_and_khinchine_for_every_shape() {
    for shape in [0.2, 0.5, 1.0, 3.0, 50.0] {
        for load in [0.3, 0.85] {
            let exact = MEAN.seconds() * load / (1.0 - load) * (1.0 + 1.0 / shape) / 2.0;
            assert_near(mean_wait(&disk(Law::Gamma { mean: MEAN, shape }), load, 1) / exact, 1.0, 0.04);
        }
    }
}

#[test]
fn two_slots_give_the_mm2_wait() {
    let two = Calibration { slots: 2, ..disk(Law::Exponential { mean: MEAN }) };
    assert_near(mean_wait(&two, 0.8, 1) / MEAN.seconds(), 0.64 / 0.36, 0.08);
}

#[test]
fn many_nodes_with_two_choices_give_the_supermarket_wait() {
    let cluster = Calibration {
        replication: 2,
        selection: Selection::LeastOutstanding,
        ..disk(Law::Exponential { mean: MEAN })
    };
    for load in [0.5_f64, 0.9] {
        let exact: f64 = (2..12).map(|jobs| load.powi((1 << jobs) - 2)).sum();
        assert_near(mean_wait(&cluster, load, 10_000) / MEAN.seconds() / exact, 1.0, 0.04);
    }
}

#[test]
fn stepping_through_time_agrees_with_the_steady_state() {
    for selection in [Selection::Random, Selection::LeastOutstanding] {
        let steady = Calibration { replication: 3, selection, ..disk(Law::Gamma { mean: MEAN, shape: 3.0 }) };
        let stepped = Calibration { bursts: Bursts(vec![0.001; 7]), ..steady.clone() };
        assert_near(mean_wait(&stepped, 0.8, 6) / mean_wait(&steady, 0.8, 6), 1.0, 0.01);
    }
}

#[test]
fn backpressure_holds_cache_hits_back_in_overload_only() {
    let free = Calibration { miss_ratio: 0.5, ..disk(Law::Exponential { mean: MEAN }) };
    let backpressure = Some(Backpressure { tolerance: Span::secs(1), backlog: 4096 });
    let held = Calibration { backpressure, ..free.clone() };
    assert_near(held.forecast(150.0, 1).within(0.01), free.forecast(150.0, 1).within(0.01), 1e-4);
    assert_eq!([&free, &held].map(|cluster| cluster.forecast(500.0, 1).within(0.01)), [0.5, 0.0]);
}

#[test]
fn each_law_is_recognised_from_its_own_quantiles() {
    let laws = [
        Law::Constant { mean: MEAN },
        Law::Exponential { mean: MEAN },
        Law::Gamma { mean: MEAN, shape: 3.0 },
        Law::Normal { mean: MEAN, deviation: Span::millis(2) },
    ];
    for law in laws {
        let mut micros = 0;
        let quantile = |rank: u32| {
            while law.within(micros as f64 * 1e-6) < (f64::from(rank) + 0.5) / 5000.0 {
                micros += 1;
            }
            Duration::from_micros(micros)
        };
        let fits = fit_service(&(0..5000).map(quantile).collect());
        assert_eq!(fits[0].law.name(), law.name());
        assert!(fits[0].distance < 0.005 && fits[3].distance > 0.1, "{fits:?}");
    }
}
