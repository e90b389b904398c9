//! The simulation study of the C3 paper (Suresh et al., section 6): p99 in milliseconds, the mean of five seeds.

#[path = "../tests/sim/scenarios.rs"]
mod scenarios;

use scenarios::{Scenario, c3_paper};
use serde_json::json;

const REQUESTS: f64 = 600_000.0;

fn row(name: &str, scenario: &Scenario) {
    let plain = json!({"c3": {"rateControl": false, "timeWeight": 0.9, "halfLife": 0}});
    let columns = [
        scenario.clone().selection("oracle"),
        scenario.clone().routing(plain),
        scenario.clone(),
        scenario.clone().selection("leastOutstanding"),
        scenario.clone().selection("roundRobin"),
        scenario.clone().selection("random"),
    ];
    let p99 = |column: &Scenario, seed| 1e3 * column.clone().seed(seed).run().latency.p99.unwrap_or(f64::NAN);
    let cells =
        columns.map(|column| format!("{:>12.0}", (1..=5).map(|seed| p99(&column, seed)).sum::<f64>() / 5.0));
    println!("{name:<28}{}", cells.concat());
}

fn main() {
    let columns = ["oracle", "C3 ranking", "C3", "least out.", "round robin", "random"]
        .map(|name| format!("{name:>12}"));
    println!("{:<28}{}", "load, fluctuation", columns.concat());
    for load in [0.7, 0.45] {
        for millis in [10, 100, 500] {
            row(&format!("{:.0}%, {millis} ms", 100.0 * load), &c3_paper(load, millis, REQUESTS));
        }
    }
    for clients in [0.2, 0.5] {
        let skew = json!({"simulation": {"skew": {"accessPoints": clients, "requests": 0.8}}});
        row(
            &format!("70%, 100 ms, {:.0}% send 80%", 100.0 * clients),
            &c3_paper(0.7, 100, REQUESTS).experiment(skew),
        );
    }
}
