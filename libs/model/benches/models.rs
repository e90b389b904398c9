//! The time that an answer takes: `cargo bench -p sojourn-model`.

use std::hint::black_box;
use std::time::{Duration, Instant};

use sojourn_model::{Parameters, Target};

const UNION: &str = "
model: union
frontend: {processes: 48, parse: 7.75ms}
devices:
  - count: 4
    processes: 16
    parse: 1ms
    extraChunks: 0.2
    index: {miss: 0.25, mean: 16ms, shape: 4}
    meta: {miss: 0.2, mean: 9.5ms, shape: 3}
    data: {miss: 0.4, mean: 5.5ms, shape: 1.1}
";

const MEAN_FIELD: &str = "
model: meanField
nodes: 6
replication: 3
missRatio: 0.5
service: {distribution: gamma, mean: 8ms, shape: 3}
overhead: {hit: {distribution: gamma, mean: 300us, shape: 4}, miss: {distribution: gamma, mean: 400us, shape: 4}}
";

/// Prints the median and the longest time over a range of rates, each the least of three tries.
fn report(name: &str, lowest: f64, highest: f64, answer: impl Fn(f64)) {
    let time = |rate: f64| {
        let start = Instant::now();
        answer(black_box(rate));
        start.elapsed()
    };
    let rates = (0..21).map(|step| lowest * (highest / lowest).powf(f64::from(step) / 20.0));
    let mut times: Vec<Duration> = rates.map(|rate| time(rate).min(time(rate)).min(time(rate))).collect();
    times.sort();
    println!("{name:<68} median {:>8.2?}  longest {:>8.2?}", times[times.len() / 2], times[times.len() - 1]);
}

fn main() -> Result<(), sojourn_crds::Invalid> {
    let union = Parameters::parse(UNION.as_bytes())?;
    report("union: a point, with the rate at which timeouts begin", 50.0, 400.0, |rate| {
        black_box(union.forecast(rate, 4).within(0.05));
    });
    let bursts = |scales: usize| format!("bursts: {:?}", vec![0.3; scales]);
    for selection in ["selection: random", "selection: c3", "selection: c3\naccessPoints: 4"] {
        for (arrivals, field) in
            [("Poisson", String::new()), ("bursts to 2.5 s", bursts(7)), ("bursts to 80 s", bursts(12))]
        {
            let model = Parameters::parse(format!("{MEAN_FIELD}{selection}\n{field}").as_bytes())?;
            let name =
                format!("{}, {arrivals}", selection.trim_start_matches("selection: ").replace('\n', ", "));
            report(&format!("meanField: a point; {name}"), 300.0, 1400.0, |rate| {
                black_box(model.forecast(rate, 6).within(0.05));
            });
            report(&format!("meanField: sizing; {name}"), 300.0, 300_000.0, |rate| {
                black_box(model.fewest_nodes(rate, Target { share: 0.95, seconds: 0.05 }, 1..=10_000));
            });
        }
    }
    Ok(())
}
