//! `meanField` against the queues whose answers are known exactly.

use std::time::Duration;

use sojourn_crds::{Selection, Span};
use sojourn_model::{Backpressure, Bursts, Calibration, Law, fit_service};
use sojourn_storage::DISK_QUEUE_LIMIT;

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
fn near_capacity_the_shortest_of_all_queues_waits_a_little_longer_than_one_pooled_queue() {
    let (load, offered) = (0.93, 3.0 * 0.93_f64);
    let all_busy = offered.powi(3) / 6.0 / (1.0 - load);
    let erlang = all_busy / (1.0 + offered + offered * offered / 2.0 + all_busy);
    for shape in [0.2, 1.0, 1000.0] {
        let service = disk(Law::Gamma { mean: MEAN, shape });
        let cluster = Calibration { replication: 3, selection: Selection::LeastOutstanding, ..service };
        // Allen and Cunneen's wait for an M/G/3 queue.
        let pooled = MEAN.seconds() * erlang / (3.0 - offered) * (1.0 + 1.0 / shape) / 2.0;
        assert_near(mean_wait(&cluster, load, 3) / pooled, 1.1, 0.1);
    }
}

#[test]
fn stepping_through_time_agrees_with_the_steady_state() {
    // Stepping has to estimate from the state the load that routing depends on.
    for (selection, tolerance) in [(Selection::Random, 0.01), (Selection::LeastOutstanding, 0.04)] {
        for shape in [0.2, 3.0] {
            let steady = Calibration { replication: 3, selection, ..disk(Law::Gamma { mean: MEAN, shape }) };
            // About the slightest bursts that a forecast steps through.
            let stepped = Calibration { bursts: Bursts(vec![0.041]), ..steady.clone() };
            let ratio = mean_wait(&stepped, 0.8, 6) / mean_wait(&steady, 0.8, 6);
            assert_ne!(ratio, 1.0, "nothing was stepped");
            assert_near(ratio, 1.0, tolerance);
        }
    }
}

#[test]
fn a_full_queue_refuses_what_a_fluid_would_spill() {
    // Twice the mean rate for 10.24 s, and then nothing for as long.
    let bursts = Bursts([vec![0.0; 9], vec![1.0]].concat());
    let on_and_off = Calibration { bursts, ..disk(Law::Exponential { mean: Span::millis(1) }) };
    for rate in [700.0, 900.0] {
        let taken = (1000.0 * 10.24 + DISK_QUEUE_LIMIT as f64) / (2.0 * rate * 10.24);
        assert_near(on_and_off.forecast(rate, 1).within(1e9), taken, 0.005);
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
fn a_backlog_of_more_groups_than_requests_lets_no_hit_jump_ahead() {
    // Load 1.5 for 10 s, and then none. The backlog fills in the first second or two.
    let bursts = Bursts([vec![0.0; 9], vec![1.0]].concat());
    let backpressure = Some(Backpressure { tolerance: Span::millis(100), backlog: 4096 });
    let service = disk(Law::Exponential { mean: MEAN });
    let held = Calibration { miss_ratio: 0.5, replication: 3, bursts, backpressure, ..service };
    let forecast = held.forecast(0.75 * 250.0 * 50.0, 50);
    let [soon, later] = [0.01, 0.1].map(|seconds| forecast.within(seconds));
    assert!(later - soon < 0.03, "{soon} then {later}");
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
