//! `sojourn load` and `sojourn analyze`, and the loads that `sojourn run` takes.
#![allow(clippy::unwrap_used)]

use std::fs;
use std::process::{Command, Output};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use hyper::StatusCode;
use serde_json::{Value, json};
use sojourn_wire::{process, server};
use tempfile::TempDir;
use tokio_util::sync::CancellationToken;

/// Its URL, and the request lines that it has had. From its hundredth request on it is frozen for `pause`.
fn web_server(pause: Duration) -> (String, Arc<Mutex<Vec<String>>>) {
    let (runtime, seen) = (process::runtime(1).unwrap(), Arc::new(Mutex::new(Vec::new())));
    let listener = runtime.block_on(async { server::bind(([127, 0, 0, 1], 0).into()) }).unwrap();
    let (url, noted) = (format!("http://{}", listener.local_addr().unwrap()), seen.clone());
    let answer = move |request: hyper::Request<_>| {
        let mut noted = noted.lock().unwrap();
        noted.push(format!("{} {}", request.method(), request.uri()));
        if noted.len() == 100 {
            std::thread::sleep(pause);
        }
        async { server::text(StatusCode::OK, "ok") }
    };
    std::thread::spawn(move || runtime.block_on(server::serve(listener, CancellationToken::new(), answer)));
    (url, seen)
}

fn folder_with(files: &[(&str, &str)]) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    folder
}

fn sojourn(folder: &TempDir, arguments: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_sojourn"))
        .current_dir(folder)
        .args(arguments.split(' '))
        .output()
        .unwrap()
}

fn result(folder: &TempDir, arguments: &str) -> Value {
    let output = sojourn(folder, &format!("{arguments} -o json"));
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

fn spec(cluster: &str, experiment: &str) -> String {
    let document = |kind, spec| {
        format!(
            "{{apiVersion: sojourn.dev/v1alpha1, kind: {kind}, metadata: {{name: a}}, spec: {{{spec}}}}}\n"
        )
    };
    [document("StorageCluster", cluster), document("Experiment", experiment)].join("---\n")
}

#[test]
fn a_server_that_stops_for_a_second_shows_that_second_in_the_tail() {
    let ((url, seen), folder) = (web_server(Duration::from_secs(1)), folder_with(&[]));
    let found =
        result(&folder, &format!("load {url}/page --rate 200 --duration 2s --arrivals constant --out out"));
    assert_eq!(*seen.lock().unwrap(), ["GET /page"; 400]);
    assert_eq!((&found["requests"]["ok"], &found["statuses"]), (&json!(400), &json!({"200": 400})));
    // Half of the requests were due in that second. A client that waited would have had one slow request.
    assert!(
        found["latency"]["max"].as_f64() > Some(0.99) && found["latency"]["p90"].as_f64() > Some(0.78),
        "{found}"
    );
    assert!(fs::read_to_string(folder.path().join("out/report.html")).unwrap().contains("<svg"));
}

#[test]
fn a_generator_that_was_held_up_says_so() {
    let ((url, seen), folder) = (web_server(Duration::ZERO), folder_with(&[]));
    let mut command = Command::new(env!("CARGO_BIN_EXE_sojourn"));
    command.current_dir(&folder).args(["load", &url, "--rate", "200", "--duration", "2s"]);
    let child =
        command.stdout(std::process::Stdio::piped()).stderr(std::process::Stdio::null()).spawn().unwrap();
    let (pid, deadline) =
        (rustix::process::Pid::from_child(&child), Instant::now() + Duration::from_secs(60));
    while seen.lock().unwrap().is_empty() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(1));
    }
    rustix::process::kill_process(pid, rustix::process::Signal::STOP).unwrap();
    std::thread::sleep(Duration::from_millis(300));
    rustix::process::kill_process(pid, rustix::process::Signal::CONT).unwrap();
    assert!(
        String::from_utf8(child.wait_with_output().unwrap().stdout)
            .unwrap()
            .contains("The load generator lagged")
    );
}

#[test]
fn a_traces_writes_are_sent_only_when_asked_for_and_our_own_log_replays() {
    let folder = folder_with(&[("t.csv", "time,op,key,size\n0.01,GET,/a?b=1,5\n0.02,PUT,\"c, d\",5\n")]);
    let sent = |arguments: &str| {
        let (url, seen) = web_server(Duration::ZERO);
        result(&folder, &format!("load {url} --trace {arguments}"));
        let mut seen = seen.lock().unwrap().clone();
        seen.sort();
        seen
    };
    assert_eq!(sent("t.csv"), ["GET /a?b=1"]);
    assert_eq!(sent("t.csv --writes --generators 2 --requests --out out"), ["GET /a?b=1", "PUT /c%2C%20d"]);
    assert_eq!(sent("out/requests.csv --writes"), ["GET /a?b=1", "PUT /c%2C%20d"]);
}

#[test]
fn a_ycsb_file_sends_exactly_its_operations() {
    let (url, seen) = web_server(Duration::ZERO);
    let folder = folder_with(&[(
        "w",
        "recordcount=10\noperationcount=70\nreadproportion=0.5\nupdateproportion=0.5\nthreadcount=3\n",
    )]);
    let found = result(&folder, &format!("load {url} --ycsb w --preload"));
    assert_eq!((&found["requests"]["ok"], seen.lock().unwrap().len()), (&json!(70), 80));
    assert!(found["methods"]["PUT"]["ok"].as_u64() > Some(20));
}

#[test]
fn wrong_flags_and_files_exit_2_with_the_flag_and_send_nothing() {
    let (url, seen) = web_server(Duration::ZERO);
    let writes = spec("", "mix: {write: 1}, phases: [{duration: 1s, rate: 1}]");
    let folder = folder_with(&[
        ("bare", "1 a\n2 b\nx c\n"),
        ("scans", "recordcount=1\nscanproportion=1\n"),
        ("writes", &writes),
    ]);
    for (arguments, phrase) in [
        ("load URL", "--rate 100"),
        ("load URL --rate -1", "--rate: -1 is out of range"),
        ("load URL --rate 1 --keys zipf,exponnent=1", "--keys exponnent: unknown field"),
        ("load URL --rate 1 --sizes pareto,shape=1", "--sizes shape"),
        ("load URL --rate 1 --columns time=1", "need --trace"),
        ("load URL --trace bare --columns time=1,key=2", "bare: line 3: `x` is not a time"),
        ("load URL --ycsb scans", "scans need keys in order"),
        ("load localhost --rate 1", "http://"),
        ("analyze bare --columns time=1", "--columns key: bare: the file has no header"),
        ("analyze absent", "absent: cannot be read"),
        ("run writes", "spec.mix: a StorageCluster serves only reads"),
    ] {
        let output = sojourn(&folder, &arguments.replace("URL", &url));
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(phrase), "{arguments}: {message}");
    }
    assert!(seen.lock().unwrap().is_empty() && !folder.path().join("sojourn-results").exists());
}

#[test]
fn a_simulated_runs_log_is_analysed_and_its_imitation_runs() {
    let folder = folder_with(&[(
        "spec",
        &spec("dataset: {objects: 500}", "keys: {exponent: 0.7}, phases: [{duration: 20s, rate: 500}]"),
    )]);
    let run = result(&folder, "run spec --backend sim --requests --out run");
    let found = result(&folder, "analyze run/requests.csv --out found");
    assert_eq!((&found["requests"], &found["keys"]), (&run["requests"]["scheduled"], &json!(500)));
    assert!((found["hurst"]["whittle"].as_f64().unwrap() - 0.5).abs() < 0.04);
    assert_eq!(
        fs::read_to_string(folder.path().join("found/report.html")).unwrap().matches("<svg").count(),
        11
    );
    let imitation = result(&folder, "run found/imitation.yaml --backend sim");
    assert!(
        (imitation["spec"]["experiment"]["spec"]["keys"]["exponent"].as_f64().unwrap() - 0.7).abs() < 0.03
    );
}

#[test]
fn tenants_closed_loops_and_varied_sizes_run_on_both_backends() {
    let cluster = "nodes: 1, dataset: {objects: 50, size: 2Ki, sizes: {distribution: lognormal}}, \
                   node: {cache: 0, device: {distribution: constant, mean: 10ms, concurrency: 8}}";
    let tenants = "warmup: 0, generators: 2, tenants: [{name: batch, phases: [{duration: 1s, clients: 3}]}, \
                   {name: web, arrivals: {process: constant}, phases: [{duration: 1s, rate: 40}]}]";
    let folder = folder_with(&[("spec", &spec(cluster, tenants))]);
    // Each client's request takes 10 ms on the disk and, in the simulator, 0.4 ms on the network.
    for (backend, batch) in [("sim", 291..=291), ("local", 3..=300)] {
        let found = result(&folder, &format!("run spec --backend {backend}"));
        let ok = |tenant: usize| found["tenants"][tenant]["requests"]["ok"].as_u64().unwrap();
        assert!(batch.contains(&ok(0)) && ok(1) == 40, "{backend}: {} and {}", ok(0), ok(1));
        assert_eq!(found["requests"]["scheduled"], ok(0) + ok(1));
    }
}
