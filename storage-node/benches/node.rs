//! How quickly a node fills and starts, and how closely a shaped device keeps its time.
#![allow(clippy::unwrap_used)]

#[allow(dead_code)]
#[path = "../tests/node/harness.rs"]
mod harness;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use sojourn_crds::{ByteSize, Dataset, Device, IoMode, ServiceDistribution, Sizes, Span};
use sojourn_stats::{Cumulative, Histogram};
use sojourn_wire::node::NodeConfig;

use crate::harness::{Running, map, plan};

const SERVICE: Duration = Duration::from_millis(2);
const DATASET: Dataset =
    Dataset { objects: 5000, size: ByteSize::kibibytes(16), sizes: Sizes::CONSTANT, seed: 0 };

const MANY: Dataset = Dataset { objects: 10_000_000, size: ByteSize(100), ..DATASET };
const RESTART: &str = "--restart=";

#[tokio::main(flavor = "current_thread")]
async fn main() {
    if let Some(volume) =
        std::env::args().find_map(|argument| Some(argument.strip_prefix(RESTART)?.to_owned()))
    {
        return restart_many(volume).await;
    }
    fill_and_restart(DATASET).await;
    many_objects().await;

    let cached = plan(0, |config| (config.dataset, config.node.cache) = (DATASET, ByteSize::mebibytes(1)));
    let hits = read(&cached.start_filled().await, 1, 1000, |_| 0, SERVICE).await;
    println!("a cache hit, {SERVICE:?} after the last: {}", summary(&hits, Duration::ZERO));
    for io in [IoMode::Auto, IoMode::Threads] {
        shaped(io).await;
    }
}

async fn fill_and_restart(dataset: Dataset) {
    let node = plan(0, |config| config.dataset = dataset.clone()).start().await;
    let start = Instant::now();
    node.fill(map(1, 1)).await.unwrap();
    let (filling, plan, start) = (start.elapsed(), node.stop().await, Instant::now());
    let node = plan.start().await;
    println!(
        "{} objects of {}: fill {filling:.0?}, restart {:.0?}",
        dataset.objects,
        dataset.size,
        start.elapsed()
    );
    node.stop().await;
}

fn for_many(config: &mut NodeConfig) {
    (config.dataset, config.node.volume.size) = (MANY, ByteSize(2 << 30));
}

/// The restart is a process of its own, whose memory holds nothing else.
async fn many_objects() {
    let start = Instant::now();
    let plan = plan(0, for_many).start_filled().await.stop().await;
    println!("{} objects of {}: fill {:.1?}", MANY.objects, MANY.size, start.elapsed());
    let mut restart = std::process::Command::new(std::env::current_exe().unwrap());
    assert!(restart.arg(format!("{RESTART}{}", plan.config.data.display())).status().unwrap().success());
}

async fn restart_many(volume: String) {
    let peak_bytes = || {
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
        peak.unwrap().parse::<f64>().unwrap() * 1024.0
    };
    let mut plan = plan(0, for_many);
    plan.config.data = volume.into();
    let (before, start) = (peak_bytes(), Instant::now());
    let node = plan.start().await;
    let (restart, objects) = (start.elapsed(), node.metric("volume_objects").await);
    println!(
        "restart with {objects} objects: {restart:.1?}, {:.1} bytes of memory each",
        (peak_bytes() - before) / objects
    );
}

async fn shaped(io: IoMode) {
    let device =
        Device { distribution: ServiceDistribution::Constant, mean: Span(SERVICE), ..Device::default() };
    let node =
        plan(0, |config| (config.dataset, config.node.io, config.node.device) = (DATASET, io, Some(device)));
    let node = node.start_filled().await;
    let engine = node.status().await.io.engine;
    let scattered = |turn| turn * 997 % DATASET.objects;

    let alone = read(&node, 1, 2000, scattered, Duration::ZERO).await;
    println!("{engine}, a lone read beyond its {SERVICE:?}: {}", summary(&alone, SERVICE));
    let start = Instant::now();
    let queued = read(&node, 8, 250, scattered, Duration::ZERO).await;
    let pace = start.elapsed().div_f64(queued.count() as f64);
    println!("{engine}, a queue that never empties: one read every {pace:.3?}");
    node.stop().await;
}

/// The latencies that clients on threads of their own see, each sending one request after another.
async fn read(
    node: &Running,
    clients: u64,
    turns: u64,
    object: fn(u64) -> u64,
    pause: Duration,
) -> Histogram {
    let client = |first: u64| {
        let address = node.data.clone();
        tokio::task::spawn_blocking(move || {
            let mut stream = BufReader::new(TcpStream::connect(address).unwrap());
            let (mut latencies, mut body) = (Histogram::default(), vec![0; DATASET.size.0 as usize]);
            for turn in first..first + turns {
                let request = format!("GET /{} HTTP/1.1\r\nhost: node\r\n\r\n", Dataset::key(object(turn)));
                let start = Instant::now();
                stream.get_mut().write_all(request.as_bytes()).unwrap();
                stream.by_ref().lines().map(Result::unwrap).find(String::is_empty);
                stream.read_exact(&mut body).unwrap();
                latencies.record(start.elapsed());
                std::thread::sleep(pause);
            }
            latencies
        })
    };
    let mut all = Histogram::default();
    for latencies in join_all((0..clients).map(|index| client(index * turns))).await {
        all.merge(&latencies.unwrap());
    }
    all
}

fn summary(latencies: &Histogram, beyond: Duration) -> String {
    let micros = |share| 1e6 * (latencies.quantile(share).unwrap() - beyond.as_secs_f64());
    format!("p50 {:.0} µs, p99 {:.0} µs", micros(0.5), micros(0.99))
}
