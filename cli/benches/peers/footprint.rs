//! What has no peer: the time of a routing decision, and memory.

use std::hint::black_box;
use std::io::{BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use serde_json::json;
use sojourn_crds::StorageClusterSpec;
use sojourn_routing::{Answer, Attempt, Completion, Locator, Map, Replicas, Routed, Router, key_hash};
use sojourn_stats::{Feedback, Tier};

use crate::KIB;
use crate::ours::Cluster;
use crate::rounds::{Spread, alternate};
use crate::support::read_head;
use crate::theirs::{Endpoint, Wrk};

/// From a key to the chosen node, with the default SPOCA, three replicas, C3 and rate control.
pub fn routing_decision() {
    const NODES: u32 = 1000;
    let spec = StorageClusterSpec { nodes: NODES, ..Default::default() };
    let keys: Vec<_> = (0..100_000).map(sojourn_crds::Dataset::key).collect();
    let nanoseconds = || {
        let locator = Locator::new(&Map::first(&spec, NODES)).unwrap();
        let mut router = Router::new(&spec.access_points, locator, 1, Duration::ZERO);
        let (mut now, mut deciding, mut sent) = (Duration::ZERO, Duration::ZERO, Vec::new());
        for batch in keys.chunks(200) {
            let start = Instant::now();
            for key in batch {
                now += Duration::from_micros(10);
                let attempt = Attempt {
                    key_hash: key_hash(black_box(key)),
                    deadline: Duration::MAX,
                    tried: Replicas::new(),
                };
                let Some((Routed::Send(node), ())) = router.submit(attempt, (), now) else {
                    panic!("held back")
                };
                sent.push(node);
            }
            deciding += start.elapsed();
            for node in sent.drain(..) {
                let latency = Duration::from_micros(500 + u64::from(node.0));
                let feedback = Feedback { service: latency / 2, ..Feedback::default() };
                let answer = Answer { key_hash: 0, latency, tier: Some(Tier::Disk), feedback };
                router.complete(node, Completion::Answered(answer), now);
            }
        }
        deciding.as_nanos() as f64 / keys.len() as f64
    };
    println!("  ns at {NODES} nodes: {}", Spread::of(&alternate([&nanoseconds]), |[time]| *time));
}

fn roles(cluster: &Cluster) -> [(&'static str, Endpoint); 2] {
    [("node", cluster.node()), ("access point", cluster.access_point())]
}

/// The control loop of `sojourn up` keeps asking for their status meanwhile.
pub fn idle() {
    const WATCHED: Duration = Duration::from_secs(10);
    let cluster = Cluster::start(1, json!({}), 1000, KIB);
    let started = roles(&cluster).map(|(role, Endpoint { process, .. })| (role, process, process.cpu_time()));
    std::thread::sleep(WATCHED);
    for (role, process, before) in started {
        let share = 100.0 * (process.cpu_time() - before).div_duration_f64(WATCHED);
        let [all, own] = ["VmRSS", "RssAnon"].map(|name| process.mebibytes(name));
        println!("  {role}: {all:.1} MiB resident, {own:.1} of them private; {share:.1}% of a core");
    }
}

/// The dataset is three times the cache, so the cache is full and turns over all the time.
pub fn busy_node() {
    const CACHE: u64 = 128 << 20;
    for size in [4 * KIB + 1, 80 * KIB + 1] {
        let objects = 3 * CACHE / size;
        let (cluster, wrk) = (Cluster::start(1, json!({"cache": CACHE}), objects, size), Wrk::new(objects));
        let (node, mut peak) = (cluster.node(), [0.0_f64; 2]);
        for _ in 0..10 {
            wrk.load(&node);
            let beyond =
                |name| node.process.mebibytes(name) + node.process.shelved_mebibytes() - (CACHE >> 20) as f64;
            peak = [peak[0].max(beyond("VmRSS")), peak[1].max(beyond("RssAnon"))];
        }
        let [all, own] = peak;
        println!(
            "  {objects} objects of {size} bytes: {all:.0} MiB over the cache, {own:.0} of them private"
        );
    }
}

/// Each is opened and answered, and answered again once all are open.
pub fn connections() {
    let cluster = Cluster::start(1, json!({}), 1000, KIB);
    let ask = |stream: &TcpStream| {
        let mut stream = BufReader::new(stream);
        stream.get_mut().write_all(b"GET /object-0 HTTP/1.1\r\nhost: bench\r\n\r\n").unwrap();
        assert_eq!(read_head(&mut stream).unwrap().status, 200);
        stream.read_exact(&mut [0; KIB as usize]).unwrap();
    };
    for (role, Endpoint { url, process }) in roles(&cluster) {
        let connect = |_| TcpStream::connect(url.trim_start_matches("http://")).unwrap();
        let open: Vec<_> = (0..10_000).map(connect).inspect(ask).collect();
        open.iter().for_each(ask);
        println!("  {role}: {} held in {:.0} MiB", open.len(), process.mebibytes("VmRSS"));
    }
}
