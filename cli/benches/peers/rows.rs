//! The comparisons over HTTP.

use std::time::Duration;

use serde_json::{Value, json};

use crate::KIB;
use crate::machine::{self, on, subject};
use crate::ours::{self, Cluster};
use crate::rounds::{RUN, Spread, Work, alternate, compare};
use crate::theirs::{Endpoint, Server, Wrk};

const CACHED_OBJECTS: u64 = 1000;
const UNCACHED_OBJECTS: u64 = 4000;
/// A generator whose median request leaves later than this is no longer an open loop.
const MOST_SEND_LAG: Duration = Duration::from_millis(1);

fn cached_cluster(nodes: u32, size: u64) -> Cluster {
    Cluster::start(nodes, json!({"cache": "256Mi"}), CACHED_OBJECTS, size)
}

/// Each request must read at least `disk_bytes` from the disk.
fn serve_in_turn(ours: &Endpoint, (name, theirs): (&str, &Endpoint), objects: u64, disk_bytes: u64) {
    let wrk = Wrk::new(objects);
    let load = |endpoint: &Endpoint| {
        let (before, work) = (endpoint.process.disk_bytes(), wrk.load(endpoint));
        let read = (endpoint.process.disk_bytes() - before) / work.requests;
        assert!(
            read >= disk_bytes as f64,
            "{} read only {read:.0} bytes a request from the disk",
            endpoint.url
        );
        work
    };
    ours.process.pinned_to(subject());
    theirs.process.pinned_to(subject());
    compare(["sojourn", name], [&|| load(ours), &|| load(theirs)]);
}

pub fn cached(size: u64) {
    let (cluster, nginx) = (cached_cluster(1, size), Server::nginx(CACHED_OBJECTS, size, false));
    serve_in_turn(&cluster.node(), ("nginx", &nginx.endpoint), CACHED_OBJECTS, 0);
}

pub fn uncached(size: u64) {
    let cluster = Cluster::start(1, json!({"cache": 0}), UNCACHED_OBJECTS, size);
    let nginx = Server::nginx(UNCACHED_OBJECTS, size, true);
    serve_in_turn(&cluster.node(), ("nginx", &nginx.endpoint), UNCACHED_OBJECTS, size);
}

pub fn access_point(size: u64) {
    let cluster = cached_cluster(3, size);
    let haproxy = Server::haproxy(&cluster.nodes());
    serve_in_turn(&cluster.access_point(), ("HAProxy", &haproxy.endpoint), CACHED_OBJECTS, 0);
}

fn is_whole(result: &Value) -> bool {
    result["requests"]["ok"] == result["requests"]["scheduled"]
}

/// Both proxies get the same Poisson load: half of what wrk gets through ours.
pub fn added_latency() {
    let cluster = cached_cluster(3, KIB);
    let (node, ours, haproxy) = (cluster.node(), cluster.access_point(), Server::haproxy(&cluster.nodes()));
    ours.process.pinned_to(subject());
    haproxy.endpoint.process.pinned_to(subject());
    let wrk = Wrk::new(CACHED_OBJECTS);
    let rate = Spread::of(&[(); 3].map(|()| wrk.load(&ours)), |work| work.rate()).median() / 2.0;
    let latency = |Endpoint { url, .. }: &Endpoint| {
        let load =
            format!("{url} --objects {CACHED_OBJECTS} --rate {rate:.0} --warmup 500ms --duration {RUN:?}");
        // It polls through short gaps, and must give way to the nodes if it shares their core.
        machine::meekly(|| ours::load(&load).0)
    };
    let rounds = alternate([&|| latency(&node), &|| latency(&ours), &|| latency(&haproxy.endpoint)]);
    println!("  in µs, at {rate:.0} req/s; inf is a run in which a request failed");
    for quantile in ["p50", "p99"] {
        let micros = |result: &Value| match is_whole(result) {
            true => 1e6 * result["latency"][quantile].as_f64().unwrap(),
            false => f64::INFINITY,
        };
        let direct = Spread::of(&rounds, |round| micros(&round[0]));
        let [ours, theirs] =
            [1, 2].map(|index| Spread::of(&rounds, |round| micros(&round[index]) - micros(&round[0])));
        println!("  {quantile} of a node {direct}; sojourn adds {ours}, HAProxy {theirs}");
    }
}

/// The generator polls through short gaps, so it is measured at the highest rate that it keeps up with.
pub fn generator() {
    let cluster = cached_cluster(1, KIB);
    let url = format!("{}/object-0", cluster.node().url);
    let wrk = || on(subject(), || Wrk::alone(&url));
    let open_loop = |rate: f64| {
        let (result, cpu) =
            on(subject(), || ours::load(&format!("{url} --rate {rate:.0} --duration {RUN:?}")));
        let lag = Duration::from_secs_f64(result["sendLag"]["p50"].as_f64().unwrap_or(1.0));
        let work = Work { requests: result["requests"]["ok"].as_f64().unwrap(), elapsed: RUN, cpu };
        (is_whole(&result) && lag <= MOST_SEND_LAG).then_some(work)
    };
    let rate = std::cell::Cell::new(wrk().rate());
    let ours = || {
        // Or one hiccup of the machine would hold the rate down for good.
        rate.set(1.25 * rate.get());
        loop {
            match open_loop(rate.get()) {
                Some(work) => return work,
                None => rate.set(0.9 * rate.get()),
            }
            assert!(rate.get() > 100.0, "the generator keeps up with no rate");
        }
    };
    compare(["sojourn", "wrk"], [&ours, &wrk]);
}

pub fn second_thread() {
    let (pair, others) = machine::pair_and_others();
    for (work, objects, size, cache) in [
        ("cached, 1 KiB", CACHED_OBJECTS, KIB, "256Mi"),
        ("uncached, 80 KiB", UNCACHED_OBJECTS, 80 * KIB, "0"),
    ] {
        let clusters = [2, 1]
            .map(|threads| Cluster::start(1, json!({"cache": cache, "threads": threads}), objects, size));
        let wrk = Wrk::new(objects);
        let load = |cluster: &Cluster| {
            cluster.node().process.pinned_to(pair);
            on(others, || wrk.load(&cluster.node()))
        };
        println!("  node, {work}");
        compare(["two", "one"], [&|| load(&clusters[0]), &|| load(&clusters[1])]);
    }
}
