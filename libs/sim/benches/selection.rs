//! Every replica selection against the difficulties that tell them apart: p99 in milliseconds, the mean of three seeds.
//!
//! Arguments narrow it to some selections, as in `cargo bench -p sojourn-sim --bench selection -- c3 sojourn`.

#[path = "../tests/sim/scenarios.rs"]
mod scenarios;

const SELECTIONS: [&str; 10] = [
    "c3",
    "sojourn",
    "leastOutstanding",
    "twoChoices",
    "prequal",
    "dynamicSnitch",
    "roundRobin",
    "random",
    "primary",
    "oracle",
];

fn main() {
    let wanted: Vec<String> = std::env::args().filter(|name| SELECTIONS.contains(&name.as_str())).collect();
    for access_points in [1, 4, 16] {
        let difficulties = scenarios::difficulties(access_points, 40.0);
        let names = difficulties.each_ref().map(|(name, _)| format!("{name:>13}")).concat();
        println!("\n{:<18}{names}   geometric mean", format!("{access_points} access point(s)"));
        let loads = difficulties
            .each_ref()
            .map(|(_, scenario)| scenario.run().phases[0].disk_load.unwrap_or(f64::NAN));
        println!(
            "{:<18}{}",
            "disk load with c3",
            loads.map(|load| format!("{:>12.0}%", 100.0 * load)).concat()
        );
        for selection in
            SELECTIONS.into_iter().filter(|name| wanted.is_empty() || wanted.iter().any(|one| one == name))
        {
            let tails = difficulties.each_ref().map(|(_, scenario)| {
                // The snitch learns of a shunned replica only from Cassandra's read repair.
                let probes = if selection == "dynamicSnitch" { 0.1 } else { 0.0 };
                let scenario =
                    scenario.clone().selection(selection).routing(serde_json::json!({"probes": probes}));
                let tail = |seed| {
                    let record = scenario.clone().seed(seed).run();
                    let all_but_few = record.requests.failed * 1000 < record.requests.scheduled;
                    record.latency.p99.filter(|_| all_but_few).map_or(f64::INFINITY, |seconds| 1e3 * seconds)
                };
                (1..=3).map(tail).sum::<f64>() / 3.0
            });
            let mean = tails.iter().product::<f64>().powf(0.25);
            println!("{selection:<18}{}{mean:>17.1}", tails.map(|tail| format!("{tail:>13.1}")).concat());
        }
    }
}
