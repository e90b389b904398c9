//! The calibrator and the predictor, fed what a cluster of M/M/1 disks would measure.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::Selection;
use sojourn_model::{Calibrator, Layout, ModelName, Predictor, Target};
use sojourn_stats::{NodeId, NodeUsage, NodeWork, Overhead, Parallelism, Usage};

const LAYOUT: Layout = Layout {
    workers: None,
    replication: 3,
    selection: Selection::Random,
    access_points: 1,
    cache_bytes: 0,
    backpressure: None,
};

/// Poisson arrivals at three nodes, half of them cache hits.
struct Cluster {
    random: Xoshiro256PlusPlus,
    now: Duration,
    service: f64,
}

impl Cluster {
    fn new() -> Self {
        Self { random: Xoshiro256PlusPlus::seed_from_u64(1), now: Duration::ZERO, service: 0.008 }
    }

    fn exponential(&mut self, mean: f64) -> Duration {
        Duration::from_secs_f64((-mean * (1.0 - self.random.random::<f64>()).ln()).min(1e6))
    }

    fn run(&mut self, rate: f64, seconds: u64) -> Usage {
        let node = NodeUsage { parallelism: Parallelism { disks: 1, slots: 1 }, work: NodeWork::default() };
        let (start, end) = (self.now, self.now + Duration::from_secs(seconds));
        let nodes = (0..3).map(|id| (NodeId(id), node.clone())).collect();
        let mut usage = Usage { start, end, access_points: 1, nodes, ..Usage::default() };
        loop {
            let gap = self.exponential(rate.recip());
            self.now = end.min(self.now + gap);
            if self.now == end {
                return usage;
            }
            usage.demand.record_arrival(self.now);
            let (id, service) = (NodeId(self.random.random_range(0..3)), self.exponential(self.service));
            let work = &mut usage.nodes.get_mut(&id).expect("one of the three").work;
            if self.random.random() {
                work.memory_reads += 1;
            } else {
                work.disk_reads += 1;
                work.disk_service.record(service);
            }
        }
    }

    fn calibrate(&mut self, calibrator: &mut Calibrator, rate: f64, ticks: u32) {
        (0..ticks).for_each(|_| calibrator.observe(&self.run(rate, 1)));
    }
}

fn exact(rate: f64, nodes: f64, seconds: f64) -> f64 {
    1.0 - 0.5 * (-(125.0 - 0.5 * rate / nodes) * seconds).exp()
}

fn service_mean(calibrator: &Calibrator) -> f64 {
    calibrator.calibration().and_then(|found| found.service).expect("a service time is known").mean()
}

#[test]
fn predictions_of_a_plain_queue_are_the_textbook_ones() {
    let (mut cluster, mut predictor) = (Cluster::new(), Predictor::new(LAYOUT));
    let windows: Vec<_> =
        (0..20).map(|_| predictor.predict(&cluster.run(450.0, 10), &Overhead::default())).collect();
    assert_eq!([windows[0][0].model, windows[0][1].model], [ModelName::MeanField, ModelName::Mm1]);
    for model in 0..2 {
        for seconds in [0.01, 0.05] {
            let found = windows.iter().map(|window| window[model].within(seconds)).sum::<f64>() / 20.0;
            assert!((found - exact(450.0, 3.0, seconds)).abs() < 0.01, "{found} within {seconds}");
        }
    }
}

#[test]
fn a_backlog_carries_into_the_next_window() {
    let (mut cluster, mut predictor) = (Cluster::new(), Predictor::new(LAYOUT));
    predictor.predict(&cluster.run(1500.0, 5), &Overhead::default());
    let after = cluster.run(300.0, 5);
    assert!(predictor.predict(&after, &Overhead::default())[0].within(0.1) < 0.52);
    assert!(Predictor::new(LAYOUT).predict(&after, &Overhead::default())[0].within(0.1) > 0.99);
}

#[test]
fn a_calibration_forecasts_other_sizes_and_finds_the_fewest_nodes() {
    let (mut cluster, mut calibrator) = (Cluster::new(), Calibrator::new(LAYOUT));
    assert!(calibrator.calibration().is_none());
    cluster.calibrate(&mut calibrator, 400.0, 100);
    let calibration = calibrator.calibration().expect("a hundred seconds are enough");
    assert!(calibration.bursts.0.is_empty(), "{:?}", calibration.bursts);
    assert!((calibration.forecast(1200.0, 8).within(0.03) - exact(1200.0, 8.0, 0.03)).abs() < 0.01);
    let target = Target { share: 0.95, seconds: 0.05 };
    assert!(exact(1200.0, 7.0, 0.05) < 0.95 && exact(1200.0, 8.0, 0.05) > 0.95);
    assert_eq!(calibration.fewest_nodes(1200.0, target, 1..=100), Some(8));
    assert_eq!(calibration.fewest_nodes(1200.0, target, 1..=7), None);
}

#[test]
fn calibration_follows_a_device_that_changes_speed_and_outlasts_an_idle_spell() {
    let (mut cluster, mut calibrator) = (Cluster::new(), Calibrator::new(LAYOUT));
    cluster.calibrate(&mut calibrator, 400.0, 100);
    cluster.calibrate(&mut calibrator, 0.0, 1000);
    assert!((service_mean(&calibrator) / 0.008 - 1.0).abs() < 0.03);
    cluster.service = 0.012;
    cluster.calibrate(&mut calibrator, 400.0, 5);
    assert!((service_mean(&calibrator) / 0.012 - 1.0).abs() < 0.1);
}

#[test]
fn steps_in_the_load_are_not_taken_for_bursts() {
    let (mut cluster, mut calibrator) = (Cluster::new(), Calibrator::new(LAYOUT));
    for rate in [200.0, 1200.0, 200.0] {
        cluster.calibrate(&mut calibrator, rate, 17);
        let bursts = calibrator.calibration().expect("enough was seen").bursts;
        assert!(bursts.0.iter().all(|lean| *lean < 0.05), "{bursts:?}");
    }
}

#[test]
fn a_window_in_which_no_node_answered_is_survived() {
    let (mut cluster, mut predictor) = (Cluster::new(), Predictor::new(LAYOUT));
    for rate in [1e-9, 100.0] {
        let unanswered = Usage { nodes: Default::default(), ..cluster.run(rate, 5) };
        predictor.predict(&unanswered, &Overhead::default());
    }
    let next = predictor.predict(&cluster.run(150.0, 100), &Overhead::default());
    assert!((next[0].within(0.01) - exact(150.0, 3.0, 0.01)).abs() < 0.03);
}
