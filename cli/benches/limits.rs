//! The processes' peak memory with an object of 1 GiB, and at ten times the load that the disks can serve.
#![allow(clippy::unwrap_used, dead_code)]

#[path = "../tests/cli/served.rs"]
mod served;
#[path = "../tests/cli/support.rs"]
mod support;

use std::io::{BufReader, Read, Write};
use std::time::{Duration, Instant};

use serde_json::json;
use sojourn_workload::content::{Content, Verifier};

use crate::served::Served;
use crate::support::{connect, read_head, until};

const GIB: u64 = 1 << 30;

fn peaks(served: &Served) -> String {
    let peak = |role| {
        let of = |pid: rustix::process::Pid| {
            let status = std::fs::read_to_string(format!("/proc/{}/status", pid.as_raw_nonzero())).ok()?;
            status
                .lines()
                .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<u64>().ok())
        };
        served.up.children(role).into_iter().filter_map(of).max().unwrap() >> 10
    };
    format!("peak memory: access point {} MiB, node {} MiB", peak("access-point"), peak("storage-node"))
}

fn large_object() {
    let served = Served::start(json!({"node": {"cache": "8Mi", "volume": {"size": "2Gi"}}}));
    let (content, mut piece, start) = (Content::new(1, "large", GIB), vec![0; 1 << 20], Instant::now());
    let mut upload = connect(served.url(), "PUT /large", GIB).unwrap();
    for offset in (0..GIB).step_by(piece.len()) {
        content.read_at(offset, &mut piece);
        upload.write_all(&piece).unwrap();
    }
    assert_eq!(read_head(&mut BufReader::new(upload)).unwrap().status, 201);
    let (writing, start) = (start.elapsed(), Instant::now());
    let (mut download, mut verifier) =
        (BufReader::new(connect(served.url(), "GET /large", 0).unwrap()), Verifier::new(1, "large", GIB));
    read_head(&mut download).unwrap();
    while let length @ 1.. = download.read(&mut piece).unwrap() {
        verifier.update(&piece[..length]);
    }
    assert!(verifier.is_intact());
    println!(
        "1 GiB to three nodes in {writing:.1?}, and back in {:.1?}; {}",
        start.elapsed(),
        peaks(&served)
    );
}

/// Three disks of 8 ms serve 375 jobs a second, and a write is three of them.
fn overload(mix: &str, rate: u32, seconds: u32) {
    let node = json!({"cache": 0, "device": {"mean": "8ms"}});
    let served = Served::start(json!({"node": node, "dataset": {"objects": 5000, "size": "16Ki"}}));
    let url = served.url().as_str().unwrap();
    let load = format!(
        "load {url} --objects 5000 --size 16Ki --mix {mix} --rate {rate} --duration {seconds}s --max-in-flight 15000 -o json"
    );
    let result: serde_json::Value = serde_json::from_slice(&served.workplace.output(&load).stdout).unwrap();
    let ended = Instant::now();
    let is_quick = |request| {
        let start = Instant::now();
        served.http(request).status < 300 && start.elapsed() < Duration::from_millis(100)
    };
    until("it serves again", || {
        ["GET /object-1", "PUT /after"].repeat(5).into_iter().all(is_quick).then_some(())
    });
    let requests = &result["requests"];
    println!(
        "{mix} at {rate} req/s for {seconds} s: {} of {} served; quick again {:.1?} after; {}",
        requests["ok"],
        requests["scheduled"],
        ended.elapsed(),
        peaks(&served)
    );
}

fn main() {
    large_object();
    for seconds in [15, 45] {
        overload("read=1", 3750, seconds);
        overload("read=1,write=1", 1875, seconds);
    }
}
