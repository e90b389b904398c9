use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::{Workplace, spec};

fn counts(result: &Value) -> [u64; 4] {
    ["scheduled", "ok", "failed", "corrupt"].map(|name| result["requests"][name].as_u64().expect("a count"))
}

/// Each request's phase, time and key.
fn schedule(csv: &str) -> Vec<[&str; 3]> {
    let rows = csv.lines().map(|line| line.split(',').collect::<Vec<_>>());
    rows.map(|cells| [cells[0], cells[1], cells[4]]).collect()
}

#[test]
fn processes_and_the_simulator_send_the_same_requests_and_leave_the_same_files() {
    let workplace =
        Workplace::with(&spec(json!({"accessPoints": {"replicas": 2}}), json!({"generators": 2})));
    let [local, sim] = ["local", "sim"].map(|backend| {
        let result =
            workplace.json(&format!("run spec.yaml --backend {backend} --out {backend} --requests --check"));
        assert_eq!(
            workplace.names_in(backend),
            ["calibration.yaml", "report.html", "requests.csv", "result.json"]
        );
        assert_eq!(
            result,
            serde_json::from_str::<Value>(&workplace.read(&format!("{backend}/result.json"))).unwrap()
        );
        assert!(
            result["phases"][0]["within"][1]["predicted"].is_f64()
                && result["prediction"]["model"] == "meanField"
        );
        let [scheduled, ok, ..] = counts(&result);
        assert!(scheduled > 70 && ok == scheduled, "{}", result["requests"]);
        workplace.read(&format!("{backend}/requests.csv"))
    });
    assert_eq!(schedule(&local), schedule(&sim));
    assert_eq!(workplace.processes(), 0);
}

#[test]
fn real_nodes_join_and_leave_under_load_without_a_failed_request() {
    let cluster = json!({
        "nodes": 1,
        "node": {"cache": 0, "device": {"distribution": "constant", "mean": "50ms"}},
        // A read that a busy machine stalls counts as service time, and would keep a second node under a tight SLA.
        "sla": {"latency": "10s", "window": "2s"},
        "autoscaling": {"minNodes": 1, "maxNodes": 4, "scaleDownAfter": "1s"},
    });
    let phases = json!([{"duration": "8s", "rate": 30}, {"duration": "20s", "rate": 2}]);
    let result =
        Workplace::with(&spec(cluster, json!({"warmup": "1s", "phases": phases}))).json("run spec.yaml");
    // The size at any one moment follows the machine's stalls, so the whole course is judged.
    let mut since_growth = result["timeline"].as_array().unwrap().iter().skip_while(|at| at["nodes"] == 1.0);
    let is_quiet_on_one_node = |at: &Value| at["start"].as_f64() >= Some(8.0) && at["nodes"] == 1.0;
    assert!(since_growth.any(is_quiet_on_one_node), "{}", result["scaling"]);
    assert_eq!(counts(&result)[2..], [0, 0]);
}

#[test]
fn a_trace_is_replayed_with_its_own_keys_and_sizes() {
    let trace =
        json!({"path": "web.tsv", "speed": 10, "columns": {"time": "when", "key": "url", "size": "bytes"}});
    let workplace =
        Workplace::with(&spec(json!({}), json!({"phases": null, "warmup": null, "trace": trace})));
    let keys = ["/a b?c=%20", "/../etc/passwd", "/ünï", "/empty"];
    let rows = (0..40).map(|row| {
        format!("{}\t{}\t{}\n", 800_000_000 + row / 4, keys[row % 4], [70_000, 1, 4096, 0][row % 4])
    });
    workplace.write("web.tsv", "when\turl\tbytes\n".to_owned() + &rows.collect::<String>());
    let result = workplace.json("run spec.yaml --out out --requests");
    assert_eq!(counts(&result), [40, 40, 0, 0]);
    let csv = workplace.read("out/requests.csv");
    assert_eq!(schedule(&csv)[1..].iter().map(|row| row[2]).collect::<BTreeSet<_>>(), keys.into());
}

#[test]
fn faults_strike_real_nodes_and_fail_no_read() {
    let faults = json!([
        {"kind": "kill", "nodes": [0], "at": "500ms"},
        {"kind": "pause", "nodes": [1], "at": "2s", "duration": "4s"},
        {"kind": "slow", "nodes": [2], "factor": 5},
    ]);
    let cluster = json!({"accessPoints": {"selection": "random"}});
    let experiment = json!({"faults": faults, "phases": [{"duration": "7s", "rate": 30}]});
    let result = Workplace::with(&spec(cluster, experiment)).json("run spec.yaml");
    assert_eq!(counts(&result)[2..], [0, 0]);
    assert!(result["warnings"].to_string().contains("started again 1 time"), "{}", result["warnings"]);
    assert!(result["latency"]["max"].as_f64() > Some(0.9), "some read met the pause");
    assert!(result["nodes"][2]["diskService"].as_f64() > Some(0.012));
}

#[test]
fn hedges_and_probes_reach_real_nodes() {
    let routing = json!({"hedge": {"after": "1ms", "budget": 1}, "probes": 0.5});
    let result = Workplace::with(&spec(json!({"accessPoints": routing}), json!({}))).json("run spec.yaml");
    let [scheduled, ok, ..] = counts(&result);
    let reads: u64 =
        ["memory", "disk", "origin"].iter().map(|tier| result["tiers"][tier].as_u64().unwrap()).sum();
    assert!(ok == scheduled && 2 * reads > 3 * scheduled, "{} {}", result["requests"], result["tiers"]);
}

#[test]
fn real_nodes_decline_under_sojourn_selection_and_every_request_is_read_once() {
    let node = json!({"cache": 0, "device": {"distribution": "constant", "mean": "40ms"}});
    let cluster = json!({"node": node, "accessPoints": {"selection": "sojourn", "replicas": 2}});
    let result = Workplace::with(&spec(cluster, json!({"phases": [{"duration": "3s", "rate": 80}]})))
        .json("run spec.yaml");
    let ([scheduled, ok, ..], reads) = (counts(&result), result["tiers"]["disk"].as_u64().unwrap());
    assert!(ok == scheduled && result["requests"]["declined"].as_u64() > Some(0), "{}", result["requests"]);
    assert!(2 * reads < 3 * scheduled, "{reads} reads");
}

#[test]
fn real_sites_forward_the_same_requests_as_simulated_ones() {
    let example = include_str!("../../../examples/sites.yaml");
    let workplace =
        Workplace::with(&example.replace("{duration: 20s, rate: 200}", "{duration: 2s, rate: 40}"));
    let [local, sim] = ["local", "sim"].map(|backend| {
        workplace.json(&format!("run spec.yaml --backend {backend} --out {backend} --requests"))
    });
    let remote = |backend| workplace.read(&format!("{backend}/requests.csv")).matches(",remote,").count();
    assert!(remote("sim") > 10 && remote("local") == remote("sim"), "{} {}", remote("local"), remote("sim"));
    assert_eq!(counts(&local), counts(&sim));
}

#[test]
fn init_writes_a_quickstart_that_grows_shrinks_and_repeats_byte_for_byte() {
    let workplace = Workplace::with("");
    assert_eq!(workplace.json("init")["file"], "quickstart.yaml");
    let result = [1, 2].map(|_| workplace.json("run quickstart.yaml --backend sim --requests"))[0].clone();
    let sizes: Vec<_> =
        result["phases"].as_array().unwrap().iter().map(|phase| phase["nodes"].as_u64().unwrap()).collect();
    assert!(sizes[0] < sizes[2] && sizes[3] < sizes[2], "{sizes:?}");
    assert_eq!(counts(&result)[2..], [0, 0]);
    for name in workplace.names_in("sojourn-results/quickstart-1") {
        let [first, second] =
            [1, 2].map(|run| workplace.read(&format!("sojourn-results/quickstart-{run}/{name}")));
        assert!(first == second, "{name} differs");
    }
}

#[test]
fn check_turns_a_missed_sla_into_exit_code_3_and_the_files_are_still_written() {
    let workplace = Workplace::with(&spec(json!({"sla": {"latency": "1ms"}}), json!({})));
    let codes = ["", " --check"]
        .map(|flag| workplace.output(&format!("run spec.yaml --backend sim{flag}")).status.code());
    assert_eq!(codes, [Some(0), Some(3)]);
    let page = workplace.read("sojourn-results/small-2/report.html");
    assert!(page.contains("missed in 1 of 1 window (") && page.matches("<figure").count() == 9);
    std::fs::remove_file(workplace.path("sojourn-results/small-2/report.html")).unwrap();
    workplace.json("report sojourn-results/small-2");
    assert!(page == workplace.read("sojourn-results/small-2/report.html"));
}
