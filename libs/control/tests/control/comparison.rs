//! The comparison of predicted with observed can fail, and the prediction cannot see what it is judged by.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_control::record::{Record, Recorder, Stage, Verdict};
use sojourn_control::{AccessPointReport, Controller, NodeReport, Observation};
use sojourn_crds::{ExperimentSpec, Selection, StorageClusterSpec};
use sojourn_stats::*;

const RATE: f64 = 75.0;
const SERVICE_SECONDS: f64 = 0.008;

/// Plays one M/M/1 node. It reports its service times multiplied by `misreport`, and clients see `added` more latency.
fn run(misreport: f64, added: Duration) -> Record {
    let mut cluster = StorageClusterSpec { nodes: 1, ..Default::default() };
    cluster.access_points.selection = Selection::Random;
    let experiment = ExperimentSpec::default();
    let phase = PhasePlan { duration: Duration::from_secs(300), rate: RATE };
    let timetable = Timetable::new(Duration::from_secs(5), vec![phase], cluster.sla.tick());
    let mut controller = Controller::new(cluster.clone(), None, Duration::ZERO);
    let observation = |now, node, access_point| {
        let parallelism = Parallelism { disks: 1, slots: 1 };
        Observation {
            now,
            nodes: [(
                NodeId(0),
                NodeReport {
                    address: String::new(),
                    filled: Some(1),
                    synced: 0,
                    parallelism,
                    activity: node,
                },
            )]
            .into(),
            access_points: vec![AccessPointReport {
                map_version: Some(1).filter(|_| !now.is_zero()),
                draining: false,
                activity: access_point,
            }],
            ..Observation::default()
        }
    };
    controller.begin(Recorder::new(&cluster, &experiment, timetable.clone(), Duration::ZERO));
    controller.step(observation(Duration::ZERO, NodeActivity::default(), AccessPointActivity::default()));

    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut draw = |mean: f64| Duration::from_secs_f64(-mean * (1.0 - rng.random::<f64>()).ln());
    let (mut arrival, mut free_at) = (Duration::ZERO, Duration::ZERO);
    for slice in timetable.slices() {
        let (mut node, mut access_point, mut tally) = <(NodeActivity, AccessPointActivity, Tally)>::default();
        while arrival < slice.end {
            let (wait, service) = (free_at.saturating_sub(arrival), draw(SERVICE_SECONDS));
            free_at = arrival + wait + service;
            access_point.demand.record_arrival(arrival);
            node.work.disk_reads += 1;
            node.work.disk_service.record(service.mul_f64(misreport));
            node.disk_wait.record(wait + added);
            let served = Served {
                node: NodeId(0),
                tier: Tier::Disk,
                backlog: Duration::ZERO,
                wait: wait + added,
                service,
            };
            let outcome = Outcome {
                scheduled: arrival,
                sent: arrival,
                done: free_at + added,
                ending: Ending::Ok,
                served: Some(served),
            };
            tally.record(&outcome, &experiment.bounds(&cluster));
            arrival += draw(RATE.recip());
        }
        controller.step(observation(slice.end, node, access_point));
        controller.tally(tally);
    }
    controller.end().unwrap()
}

#[test]
fn a_predictor_fed_a_wrong_service_time_is_reported_as_far_off() {
    let [right, wrong] = [1.0, 0.5].map(|misreport| run(misreport, Duration::ZERO).prediction.unwrap());
    assert_eq!((right.verdict, wrong.verdict), (Verdict::Close, Verdict::FarOff), "{right:?} {wrong:?}");
    assert!(wrong.errors.max_error > 0.3);
    assert_eq!(wrong.gap.unwrap().stage, Stage::DiskQueue);
}

#[test]
fn the_prediction_does_not_follow_the_queueing_that_was_observed() {
    let [usual, delayed] =
        [0, 30].map(|millis| run(1.0, Duration::from_millis(millis)).phases.remove(0).within.remove(1));
    assert_eq!((usual.predicted, usual.forecast), (delayed.predicted, delayed.forecast));
    assert!(usual.observed.unwrap() - delayed.observed.unwrap() > 0.2);
}
