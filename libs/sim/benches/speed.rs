//! Simulated requests a second on one core, with the control loop and the predictions running, and the peak memory.

#[path = "../tests/sim/scenarios.rs"]
mod scenarios;

use std::time::Instant;

use scenarios::Scenario;
use serde_json::json;

fn peak_mebibytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
    line.trim().strip_suffix(" kB")?.parse::<u64>().ok().map(|kibibytes| kibibytes >> 10)
}

fn main() {
    println!("{:>6}{:>12}{:>10}{:>14}{:>10}", "nodes", "requests", "seconds", "requests/s", "peak MiB");
    for (nodes, requests) in [(12, 1e6), (12, 1e7), (1000, 1e6), (1000, 1e7)] {
        // C3 over caches that serve about half of the reads, and disks that are busy for about 60% of the time.
        let rate = 150.0 * f64::from(nodes);
        let scenario = Scenario::new(rate, requests / rate)
            .cluster(json!({"nodes": nodes, "node": {"cache": "8Mi"}, "dataset": {"objects": 1000 * nodes}}))
            .routing(json!({"replicas": 2}))
            .experiment(json!({"warmup": 0, "maxInFlight": 1_000_000, "keys": {"distribution": "zipf", "exponent": 0.8}}));
        let start = Instant::now();
        let sent = scenario.run().requests.scheduled;
        let seconds = start.elapsed().as_secs_f64();
        println!(
            "{nodes:>6}{sent:>12}{seconds:>10.2}{:>14.0}{:>10}",
            sent as f64 / seconds,
            peak_mebibytes().unwrap_or(0)
        );
    }
}
