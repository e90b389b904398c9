//! How fast requests are drawn, and how much memory the replay of a long trace takes.

use std::error::Error;
use std::hint::black_box;
use std::io::{self, Read, Write};
use std::time::Instant;

use serde_json::{Value, json};
use sojourn_crds::{StorageClusterSpec, from_value};
use sojourn_workload::{Share, Source, Workload};

type Outcome<T = ()> = Result<T, Box<dyn Error>>;

fn main() -> Outcome {
    // The peak only rises, so these go from the least memory to the most.
    for (rows, keys) in [(1_000_000, 10_000), (10_000_000, 10_000), (10_000_000, 1_000_000)] {
        let source = Source::new(move || Ok(Box::new(Log { row: 0, rows, keys })));
        let started = Instant::now();
        let workload = workload(json!({"trace": {"path": "log"}}), Some(source))?;
        let (scan, nanos) = (started.elapsed().as_secs_f64(), nanos_a_request(&workload));
        println!(
            "{rows:>8} rows, {keys:>7} keys: read in {scan:.1} s, {nanos:.0} ns a request, peak memory {}",
            peak_memory()?
        );
    }
    for arrivals in [
        json!({"process": "constant"}),
        json!({"process": "poisson"}),
        json!({"process": "selfSimilar"}),
        json!({"process": "envelope", "gaps": "pareto"}),
    ] {
        let experiment = json!({"arrivals": arrivals, "phases": [{"duration": "1000s", "rate": 10_000}]});
        println!("{arrivals}: {:.0} ns a request", nanos_a_request(&workload(experiment, None)?));
    }
    Ok(())
}

fn workload(experiment: Value, file: Option<Source>) -> Outcome<Workload> {
    Ok(Workload::new(&from_value(experiment, "")?, &StorageClusterSpec::default(), file)?)
}

fn nanos_a_request(workload: &Workload) -> f64 {
    let started = Instant::now();
    let requests = workload.requests(Share::WHOLE).map(black_box).count();
    started.elapsed().as_nanos() as f64 / requests as f64
}

fn peak_memory() -> Outcome<String> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    Ok(status.lines().find_map(|line| line.strip_prefix("VmHWM:")).ok_or("no VmHWM")?.trim().to_owned())
}

/// 10,000 rows a second, stamped in whole seconds and a little out of order, written as they are read.
struct Log {
    row: u64,
    rows: u64,
    keys: u64,
}

impl Read for Log {
    fn read(&mut self, mut out: &mut [u8]) -> io::Result<usize> {
        let room = out.len();
        if self.row == 0 {
            // The first read is of eight bytes.
            self.row = 1;
            return out.write(b"ts,key \n");
        }
        while self.row <= self.rows && out.len() > 64 {
            writeln!(
                out,
                "{},/images/{}.jpg",
                1_700_000_000 + (self.row ^ 0xff) / 10_000,
                self.row * 7919 % self.keys
            )?;
            self.row += 1;
        }
        Ok(room - out.len())
    }
}
