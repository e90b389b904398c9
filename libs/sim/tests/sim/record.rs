use serde_json::json;
use sojourn_control::record::Stage;

use crate::scenarios::Scenario;

/// Each node is an M/M/1 queue, whose sojourn time is exponential with rate μ − λ.
#[test]
fn random_selection_over_exponential_disks_gives_the_textbook_distribution() {
    let scenario = Scenario::new(450.0, 600.0).cluster(json!({"replication": 6})).selection("random");
    let record = scenario.experiment(json!({"simulation": {"networkDelay": 0}})).run();
    for cell in &record.phases[0].within {
        let textbook = 1.0 - (-(125.0 - 75.0) * cell.seconds).exp();
        assert!((cell.observed.unwrap() - textbook).abs() < 0.01, "{cell:?} against {textbook}");
        assert!((cell.predicted.unwrap() - textbook).abs() < 0.01, "{cell:?} against {textbook}");
    }
    assert!((record.phases[0].disk_load.unwrap() - 0.6).abs() < 0.01);
}

#[test]
fn the_warm_up_is_left_out_and_the_parts_add_up_to_the_whole() {
    let phases = json!([{"duration": "12500ms", "rate": 200}, {"duration": "3s", "rate": 0}, {"duration": "17s", "rate": 400}]);
    let record = Scenario::new(0.0, 1.0)
        .experiment(json!({"phases": phases, "arrivals": {"process": "constant"}}))
        .run();
    let by_phase: Vec<_> = record.phases.iter().map(|phase| phase.requests.scheduled).collect();
    assert_eq!((by_phase, record.requests.ok), (vec![2500, 0, 6800], 9300));
    let windows: Vec<_> =
        record.windows.iter().map(|window| (window.start, window.seconds, window.requests)).collect();
    assert_eq!(windows, [(0.0, 10.0, 2000), (10.0, 10.0, 2300), (20.0, 12.5, 5000)]);
    assert_eq!((record.seconds, record.node_seconds, record.complete), (32.5, 195.0, true));
    assert_eq!(record.phases[1].within[0].observed, None);
}

#[test]
fn under_overload_every_request_is_accounted_for_and_failures_miss_the_sla() {
    for selection in ["c3", "random"] {
        let scenario = Scenario::new(3000.0, 20.0).selection(selection).routing(json!({"backlog": 500}));
        let record = scenario.experiment(json!({"arrivals": {"process": "constant"}})).run();
        let requests = &record.requests;
        assert_eq!((requests.scheduled, requests.ok + requests.failed), (60_000, 60_000));
        assert!((12_000..16_000).contains(&requests.ok), "{selection}: {requests:?}");
        assert_eq!((record.sla.met, record.sla.violation_seconds), (false, 20.0));
        assert!(record.sla.fraction.unwrap() < 0.01);
    }
}

/// The models assume that requests come at random. Here they are evenly spaced, so the queues are shorter.
#[test]
fn the_gap_names_the_stage_that_a_model_got_wrong() {
    let scenario = Scenario::new(100.0, 60.0)
        .cluster(json!({"nodes": 1, "node": {"device": {"distribution": "constant"}}}));
    let record = scenario.experiment(json!({"arrivals": {"process": "constant"}})).run();
    let mm1 = record.models.iter().find(|accuracy| accuracy.model.to_string() == "mm1").unwrap();
    let gap = mm1.gap.as_ref().unwrap();
    assert_eq!((gap.stage, gap.observed), (Stage::DiskQueue, 0.0));
    assert!(gap.predicted > 0.02 && mm1.errors.max_error > 0.5);
}

#[test]
fn a_feature_that_no_model_covers_puts_the_prediction_out_of_range() {
    let plain = Scenario::new(200.0, 10.0);
    let [plain, hedged] =
        [plain.clone(), plain.routing(json!({"hedge": {}}))].map(|run| run.run().prediction.unwrap());
    assert_eq!((plain.in_range, hedged.in_range), (1.0, 0.0));
    assert!(hedged.why_not.unwrap().contains("hedges"));
}
