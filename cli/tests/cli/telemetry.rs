use std::collections::HashMap;
use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex};

use http_body_util::BodyExt;
use hyper::StatusCode;
use hyper::body::Incoming;
use serde_json::{Value, json};
use sojourn_wire::{process, server};
use tokio_util::sync::CancellationToken;

use crate::support::{Workplace, spec};

/// Keeps each batch as a line, as a collector's file exporter would.
fn collector() -> (SocketAddr, Arc<Mutex<String>>) {
    let (runtime, lines) = (process::runtime(1).expect("a runtime"), Arc::new(Mutex::new(String::new())));
    let listener = runtime.block_on(async { server::bind(([127, 0, 0, 1], 0).into()) }).expect("a free port");
    let (address, kept) = (listener.local_addr().expect("an address"), lines.clone());
    let keep = move |request: hyper::Request<Incoming>| {
        let kept = kept.clone();
        async move {
            let body = request.into_body().collect().await.expect("a whole body").to_bytes();
            let batch: Value = serde_json::from_slice(&body).expect("JSON");
            kept.lock().expect("no panic").push_str(&format!("{batch}\n"));
            server::text(StatusCode::OK, "{}")
        }
    };
    std::thread::spawn(move || runtime.block_on(server::serve(listener, CancellationToken::new(), keep)));
    (address, lines)
}

/// A local run in which every request takes 5 ms on a disk. Returns its folder, its result and its logs.
fn traced_run(
    collector: SocketAddr,
    rate: u32,
    mix: Value,
    variables: &[(&str, &str)],
) -> (Workplace, Value, String) {
    let node = json!({"cache": 0, "device": {"distribution": "constant", "mean": "5ms"}});
    let experiment = json!({"mix": mix, "arrivals": {"process": "constant"}, "phases": [{"duration": "3s", "rate": rate}]});
    let workplace = Workplace::with(&spec(json!({"nodes": 2, "node": node}), experiment));
    let mut command = workplace.command("run spec.yaml --out out -o json");
    command.env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("http://{collector}"));
    command.envs([("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json"), ("OTEL_BSP_SCHEDULE_DELAY", "100")]);
    let output = command.envs(variables.iter().copied()).output().expect("the binary runs");
    let logs = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(output.status.success(), "{logs}");
    (workplace, serde_json::from_slice(&output.stdout).expect("a result"), logs)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

/// For each span of this name, the services and names of the spans from it up to its trace's root.
fn chains(lines: &str, name: &str) -> Vec<Vec<String>> {
    let batches: Vec<Value> = lines.lines().map(|line| serde_json::from_str(line).expect("JSON")).collect();
    let mut spans = HashMap::new();
    for resource in batches.iter().flat_map(|batch| items(&batch["resourceSpans"])) {
        let service = items(&resource["resource"]["attributes"]).find(|it| it["key"] == "service.name");
        let service = &service.expect("a service's name")["value"]["stringValue"];
        for span in items(&resource["scopeSpans"]).flat_map(|scope| items(&scope["spans"])) {
            let label = format!("{service} {}", span["name"]).replace('"', "");
            spans.insert(
                (&span["traceId"], &span["spanId"]),
                (label, (&span["traceId"], &span["parentSpanId"])),
            );
        }
    }
    let chain = |read| {
        std::iter::successors(Some(read), |(_, parent): &&(String, _)| spans.get(parent))
            .map(|it| it.0.clone())
            .collect()
    };
    spans.values().filter(|(label, _)| label.ends_with(name)).map(chain).collect()
}

const CHAIN: [&str; 6] = [
    "sojourn-storage-node disk read",
    "sojourn-storage-node GET",
    "sojourn-access-point GET",
    "sojourn-access-point GET",
    "sojourn-loadgen GET",
    "sojourn-loadgen request",
];

#[test]
fn each_request_is_one_trace_down_to_its_disk_read_and_compare_agrees_with_the_runs_own_counts() {
    let (address, lines) = collector();
    let (workplace, result, _) = traced_run(address, 40, Value::Null, &[]);
    let lines = lines.lock().unwrap().clone();
    let chains = chains(&lines, "disk read");
    assert!(chains.len() >= 140 && chains.iter().all(|chain| *chain == CHAIN), "{chains:?}");

    workplace.write("out/spans.json", lines);
    let compared = workplace.json("compare out/spans.json");
    assert_eq!(compared["reads"], 120, "the warm-up is left out");
    let is_near = |a: &Value, b: &Value| (a.as_f64().unwrap() - b.as_f64().unwrap()).abs() < 2e-5;
    assert!(is_near(&compared["latency"]["observed"], &result["latency"]["mean"]), "{compared}");
    assert_eq!(compared["within"][0]["observed"], result["phases"][0]["within"][0]["observed"]);
    let service = &compared["stages"][2];
    assert!(service["stage"] == "service" && service["observed"].as_f64() >= Some(0.00499), "{service}");
    assert_eq!(service["predicted"], result["prediction"]["stages"]["service"]);

    let refusals = [
        ("compare spec.yaml", "--with"),
        ("compare spec.yaml --with out", "not OTLP spans"),
        ("compare out/result.json", "no spans"),
    ];
    for (arguments, expected) in refusals {
        let output = workplace.output(arguments);
        assert!(
            output.status.code() == Some(2) && String::from_utf8_lossy(&output.stderr).contains(expected),
            "{output:?}"
        );
    }
}

#[test]
fn a_writes_trace_reaches_the_disk_of_each_replica() {
    let (address, lines) = collector();
    traced_run(address, 10, json!({"write": 1}), &[]);
    let chains = chains(&lines.lock().unwrap(), "disk write");
    let expected =
        ["storage-node disk write", "storage-node PUT", "access-point PUT", "loadgen PUT", "loadgen request"];
    assert!(
        chains.len() >= 2 * 35
            && chains.iter().all(|chain| *chain == expected.map(|it| format!("sojourn-{it}"))),
        "{chains:?}"
    );
}

#[test]
fn a_sampled_trace_is_whole_and_compare_allows_for_the_sampling() {
    let (address, lines) = collector();
    let sampler = [("OTEL_TRACES_SAMPLER", "parentbased_traceidratio"), ("OTEL_TRACES_SAMPLER_ARG", "0.5")];
    let (workplace, ..) = traced_run(address, 100, Value::Null, &sampler);
    let lines = lines.lock().unwrap().clone();
    assert!(chains(&lines, "disk read").iter().all(|chain| *chain == CHAIN));
    workplace.write("spans.json", lines);
    let compared = workplace.json("compare spans.json --with out/calibration.yaml");
    // Trace ids are random. Of 300 requests, 150 ± 8.7 are sampled, so these bounds are seven deviations out.
    let [reads, rate] = ["reads", "rate"].map(|name| compared[name].as_f64().unwrap());
    assert!((89.0..211.0).contains(&reads) && (rate * 1.5 / reads - 1.0).abs() < 0.15, "{compared}");
    assert!(compared["stages"][2]["predicted"].as_f64() > Some(0.0045), "{compared}");

    // Only reads are traced, so a load that writes half of the time has twice their rate.
    workplace.write("mixed.yaml", workplace.read("out/calibration.yaml") + "writes: {ratio: 0.5}\n");
    let stated = workplace.json(&format!("compare spans.json --with mixed.yaml --rate {}", 2.0 * rate));
    assert_eq!(workplace.json("compare spans.json --with mixed.yaml")["stages"], stated["stages"]);
}

#[test]
fn a_collector_that_never_answers_holds_up_no_request_and_the_loss_is_logged() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    // A request that waited for the exporter, or for room in this queue, would time out.
    let variables = [
        ("OTEL_EXPORTER_OTLP_TIMEOUT", "600000"),
        ("OTEL_BSP_MAX_QUEUE_SIZE", "8"),
        ("SOJOURN_LOG_FORMAT", "json"),
    ];
    let (_workplace, result, logs) = traced_run(silent.local_addr().unwrap(), 40, Value::Null, &variables);
    assert!(result["requests"]["ok"] == 120 && result["sla"]["met"] == true, "{}", result["requests"]);
    let mut lines =
        logs.lines().filter_map(|line| serde_json::from_str::<Value>(line.split_once(": ")?.1).ok());
    let tells_loss =
        |line: Value| line["level"] == "WARN" && line["message"].to_string().contains("spans did not reach");
    assert!(lines.any(tells_loss), "{logs}");
}
