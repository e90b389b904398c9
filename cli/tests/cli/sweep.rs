use std::io::{BufRead, BufReader};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Workplace, spec};

fn over(field: &str, values: Value) -> Value {
    json!([{"field": field, "values": values}])
}

fn refusal(workplace: &Workplace, arguments: &str) -> String {
    let output = workplace.output(arguments);
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(2), "{message}");
    message
}

/// Every read goes to a disk, which takes 2 ms in one variant and 8 ms in the other.
fn two_speeds(repeats: u32) -> Workplace {
    let node = json!({"cache": 0, "device": {"distribution": "constant"}});
    let sweep = over("cluster.node.device.mean", json!(["2ms", "8ms"]));
    Workplace::with(&spec(json!({"node": node}), json!({"sweep": sweep, "repeats": repeats})))
}

#[test]
fn a_sweep_ends_in_one_comparison_whose_intervals_find_a_known_difference() {
    let workplace = two_speeds(4);
    let compared = workplace.json("run spec.yaml --backend sim --out out");
    let runs = (1..=8).map(|number| format!("run-{number}"));
    assert_eq!(
        workplace.names_in("out"),
        ["comparison.json".into(), "report.html".into()].into_iter().chain(runs).collect::<Vec<_>>()
    );
    let slow = &compared["variants"][1];
    let [mean, margin] = ["mean", "margin"].map(|name| slow["differences"]["mean"][name].as_f64().unwrap());
    assert!(
        slow["paired"] == true && (0.006..0.008).contains(&mean) && margin > 0.0 && margin < 0.001,
        "{slow}"
    );

    let page = workplace.read("out/report.html");
    assert!(page.matches("<figure").count() == 6 && page.contains("href=\"./run-8/report.html\""));
    std::fs::remove_file(workplace.path("out/report.html")).unwrap();
    let text = String::from_utf8(workplace.output("report out").stdout).unwrap();
    assert!(text.contains("node.device.mean") && text.contains(" ms *"), "{text}");
    assert!(page == workplace.read("out/report.html"));

    let regrouped = workplace
        .json("report out/run-1 out/run-2 out/run-4 out/run-3 out/run-5 out/run-6 out/run-7 out/run-8");
    for part in ["settings", "estimates", "differences"] {
        assert_eq!(regrouped["variants"][1][part], slow[part], "{part}");
    }
}

#[test]
fn real_processes_run_each_variant_with_its_own_cluster() {
    let experiment = json!({"generators": 2, "sweep": over("cluster.nodes", json!([1, 2]))});
    let workplace = Workplace::with(&spec(json!({}), experiment));
    let compared = workplace.json("run spec.yaml --out out --check");
    let node_seconds = [0, 1].map(|variant| {
        compared["variants"][variant]["estimates"]["nodeSeconds"]["mean"].as_f64().unwrap().round()
    });
    assert_eq!(node_seconds, [2.0, 4.0]);
    assert_eq!(workplace.names_in("out/run-2"), ["calibration.yaml", "report.html", "result.json"]);
    assert_eq!(workplace.processes(), 0);
}

#[test]
fn an_interrupted_sweep_compares_the_runs_that_ended() {
    let sweep = over("experiment.phases[0].duration", json!(["1s", "10m", "20m"]));
    let workplace = Workplace::with(&spec(json!({"nodes": 1}), json!({"sweep": sweep})));
    let mut run = workplace.spawn("run spec.yaml --out out");
    let mut progress = BufReader::new(run.0.stderr.as_mut().unwrap()).lines().map_while(Result::ok);
    assert!(progress.any(|line| line.starts_with("Run 2 of 3")));
    assert_eq!(run.stop(Signal::INT), Some(130));
    let compared = workplace.json("report out");
    let runs: Vec<_> = compared["variants"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["runs"].as_array().unwrap().len())
        .collect();
    assert!(compared["complete"] == false && runs == [1, 0, 0], "{compared}");
}

#[test]
fn a_fault_in_the_last_variant_is_found_before_the_first_runs() {
    let cases = [
        (
            over("cluster.accessPoints.selection", json!(["c3", "randm"])),
            "selection=randm: cluster.accessPoints.selection: unknown value",
        ),
        (over("cluster.nodes", json!([3, 300])), "too many to run as local processes"),
    ];
    for (sweep, expected) in cases {
        let workplace = Workplace::with(&spec(json!({}), json!({"sweep": sweep})));
        let message = refusal(&workplace, "run spec.yaml");
        assert!(message.contains(expected), "{message}");
        assert_eq!(workplace.names_in(""), ["spec.yaml"]);
    }
}

#[test]
fn report_pools_runs_that_differ_only_in_their_seeds_unless_told_to_keep_them_apart() {
    let workplace = Workplace::with(&spec(json!({}), json!({})));
    workplace.json("run spec.yaml --backend sim --repeats 2 --out before");
    workplace.json("run spec.yaml --backend sim --repeats 3 --seed 10 --out after");
    let runs = |arguments| {
        let compared = workplace.json(arguments);
        compared["variants"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| it["runs"].as_array().unwrap().len())
            .collect::<Vec<_>>()
    };
    assert_eq!([runs("report before after"), runs("report before after --separate")], [vec![5], vec![2, 3]]);
    assert!(refusal(&workplace, "report before before/run-1").contains("given twice"));
    assert!(refusal(&workplace, "report before after --out before/run-1").contains("would be overwritten"));
    assert!(refusal(&workplace, "run before").contains("a comparison of several runs"));
}

#[test]
fn a_result_repeats_its_run_byte_for_byte_with_its_trace_and_its_sites() {
    let traced = spec(json!({}), json!({"phases": null, "warmup": null, "trace": {"path": "web.csv"}}));
    for text in [&traced, include_str!("../../../examples/sites.yaml")] {
        let workplace = Workplace::with("");
        std::fs::create_dir(workplace.path("inputs")).unwrap();
        workplace.write("inputs/spec.yaml", text);
        workplace.write("inputs/web.csv", "time,key\n0.1,a\n0.5,b\n0.9,a\n");
        workplace.json("run inputs/spec.yaml --backend sim --seed 5 --out first");
        std::fs::remove_file(workplace.path("inputs/spec.yaml")).unwrap();
        workplace.json("run first/result.json --out second");
        assert!(workplace.read("first/result.json") == workplace.read("second/result.json"));
    }
}

#[test]
fn files_of_format_1_are_still_read_and_a_newer_format_is_refused() {
    let workplace = Workplace::with("");
    let (result, compared) = (include_str!("format-1/result.json"), include_str!("format-1/comparison.json"));
    workplace.write("old.json", result);
    assert_eq!(workplace.json("report old.json")["spec"]["cluster"]["spec"]["nodes"], 2);
    assert_eq!(workplace.json("run old.json")["phases"][0]["nodes"], 2);
    workplace.write("old.json", compared);
    assert_eq!(workplace.json("report old.json")["variants"][1]["differences"]["nodeSeconds"]["mean"], 1.0);
    for text in [result, compared] {
        workplace.write("new.json", text.replace("\"format\":1", "\"format\":2"));
        assert!(refusal(&workplace, "report new.json").contains("upgrade Sojourn"));
    }
}
