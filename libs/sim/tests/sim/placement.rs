use serde_json::json;
use sojourn_control::record::Record;
use sojourn_sim::Simulation;
use sojourn_workload::{Share, Source, Workload};

use crate::scenarios::Scenario;

/// Replays a Zipf library as a trace, so that every node starts empty under either placement.
fn origin_reads(placement: &str) -> u64 {
    let library = Scenario::new(2000.0, 100.0)
        .cluster(json!({"nodes": 16, "replication": 1, "node": {"device": {"mean": "1ms"}}}))
        .routing(json!({"placement": placement}))
        .experiment(json!({"warmup": 0, "keys": {"distribution": "zipf", "exponent": 0.8}}));
    let (cluster, experiment) = library.specs();
    let requests = Workload::new(&experiment, &cluster, None).unwrap().requests(Share::WHOLE);
    let rows =
        requests.map(|request| format!("{:.6},video-{},1000\n", request.at.as_secs_f64(), request.key.0));
    let trace = Source::from_bytes("time,key,size\n".to_owned() + &rows.collect::<String>());
    let (_, replay) =
        library.experiment(json!({"phases": null, "keys": null, "trace": {"path": "library.csv"}})).specs();
    Simulation::run(&cluster, &replay, &Workload::new(&replay, &cluster, Some(trace)).unwrap())
        .unwrap()
        .tiers
        .origin
}

#[test]
fn spoca_has_under_a_fifth_of_round_robins_origin_misses() {
    let [spoca, round_robin] = ["spoca", "roundRobin"].map(origin_reads);
    assert!(spoca > 4900 && 5 * spoca < round_robin, "{spoca} against {round_robin}");
}

#[test]
fn one_very_hot_key_overloads_no_node_with_the_popularity_window() {
    // Four fifths of the requests are for one key, and its three replicas can serve 375 a second.
    let hot = Scenario::new(900.0, 60.0)
        .cluster(json!({"nodes": 20}))
        .experiment(json!({"warmup": 0, "keys": {"distribution": "zipf", "exponent": 3}}));
    let busiest = |record: &Record| record.nodes.iter().filter_map(|node| node.disk_load).fold(0.0, f64::max);
    assert!(busiest(&hot.run()) > 0.95);
    for step in ["extend", "move"] {
        let record = hot.clone().routing(json!({"popularity": {"threshold": 20, "step": step}})).run();
        assert!(busiest(&record) < 0.6 && record.requests.failed == 0, "{step}: {}", busiest(&record));
    }
}

#[test]
fn a_site_that_is_home_to_nothing_sends_first_requests_home_and_caches_the_rest() {
    let site = |name, home, peer, peer_home| {
        let site = json!({"name": name, "home": home, "peers": [{"name": peer, "home": peer_home, "delay": "40ms"}]});
        Scenario::new(200.0, 50.0)
            .cluster(json!({"site": site, "dataset": {"objects": 500}}))
            .experiment(json!({"warmup": 0}))
            .specs()
    };
    let ((edge, experiment), (core, _)) = (site("edge", 0, "core", 1), site("core", 1, "edge", 0));
    let workload = Workload::new(&experiment, &edge, None).unwrap();
    let mut simulation = Simulation::with_peers(&edge, &[&core], &experiment, &workload, None).unwrap();
    while !simulation.is_complete() {
        simulation.step().unwrap();
    }
    let record = simulation.finish().unwrap();
    assert_eq!((record.requests.failed, record.requests.forwarded), (0, 500));
    assert!((500..=1500).contains(&record.tiers.origin), "each replica pages a key in at most once");
    let far = (record.requests.forwarded + record.tiers.origin) as f64 / record.requests.scheduled as f64;
    let near = record.phases[0].within[1].observed.unwrap();
    assert!((near + far - 1.0).abs() < 0.02, "{near} within 50 ms, and {far} crossed the 80 ms");
}
