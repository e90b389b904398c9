//! `sojourn load` and `sojourn analyze`, and the loads that `sojourn run` takes.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use hyper::StatusCode;
use rustix::process::Signal;
use serde_json::json;
use sojourn_wire::{process, server};
use tokio_util::sync::CancellationToken;

use crate::support::{Workplace, signal, spec, until};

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

fn folder_with(files: &[(&str, &str)]) -> Workplace {
    let folder = Workplace::with("");
    files.iter().for_each(|(name, text)| folder.write(name, text));
    folder
}

#[test]
fn a_server_that_stops_for_a_second_shows_that_second_in_the_tail() {
    let ((url, seen), folder) = (web_server(Duration::from_secs(1)), folder_with(&[]));
    let found =
        folder.json(&format!("load {url}/page --rate 200 --duration 2s --arrivals constant --out out"));
    assert_eq!(*seen.lock().unwrap(), ["GET /page"; 400]);
    assert_eq!((&found["requests"]["ok"], &found["statuses"]), (&json!(400), &json!({"200": 400})));
    // Half of the requests were due in that second. A client that waited would have had one slow request.
    assert!(
        found["latency"]["max"].as_f64() > Some(0.99) && found["latency"]["p90"].as_f64() > Some(0.78),
        "{found}"
    );
    assert!(folder.read("out/report.html").contains("<svg"));
}

#[test]
fn a_generator_that_was_held_up_says_so() {
    let ((url, seen), folder) = (web_server(Duration::ZERO), folder_with(&[]));
    let mut running = folder.spawn(&format!("load {url} --rate 200 --duration 2s --out out"));
    until("it sends", || seen.lock().unwrap().first().cloned());
    signal(running.0.id().into(), Signal::STOP);
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(running.stop(Signal::CONT), Some(0));
    assert!(folder.read("out/result.json").contains("The load generator lagged"));
}

#[test]
fn a_traces_writes_are_sent_only_when_asked_for_and_our_own_log_replays() {
    let folder = folder_with(&[("t.csv", "time,op,key,size\n0.01,GET,/a?b=1,5\n0.02,PUT,\"c, d\",5\n")]);
    let sent = |arguments: &str| {
        let (url, seen) = web_server(Duration::ZERO);
        folder.json(&format!("load {url} --trace {arguments}"));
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
    let found = folder.json(&format!("load {url} --ycsb w --preload"));
    assert_eq!((&found["requests"]["ok"], seen.lock().unwrap().len()), (&json!(70), 80));
    assert!(found["methods"]["PUT"]["ok"].as_u64() > Some(20));
}

#[test]
fn the_imitation_of_a_ycsb_file_that_writes_runs_on_a_cluster() {
    let folder =
        folder_with(&[("w", "recordcount=10\nreadproportion=0.5\nupdateproportion=0.5\ntarget=20\n")]);
    let output = folder.output("analyze w --out found");
    assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
    let result = folder.json("run found/imitation.yaml --backend sim");
    assert!(result["storage"]["writes"].as_u64() > Some(0), "{}", result["storage"]);
}

#[test]
fn wrong_flags_and_files_exit_2_with_the_flag_and_send_nothing() {
    let (url, seen) = web_server(Duration::ZERO);
    let writes = spec(json!({"accessPoints": {"placement": "roundRobin"}}), json!({"mix": {"write": 1}}));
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
        ("run writes", "spec.mix: sites, popularity and round-robin"),
    ] {
        let output = folder.output(&arguments.replace("URL", &url));
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(phrase), "{arguments}: {message}");
    }
    assert!(seen.lock().unwrap().is_empty() && !folder.path("sojourn-results").exists());
}

#[test]
fn a_simulated_runs_log_is_analysed_and_its_imitation_runs() {
    let load = json!({"keys": {"exponent": 0.7}, "phases": [{"duration": "20s", "rate": 500}]});
    let folder = Workplace::with(&spec(json!({"dataset": {"objects": 500}}), load));
    let run = folder.json("run spec.yaml --backend sim --requests --out run");
    let found = folder.json("analyze run/requests.csv --out found");
    assert_eq!((&found["requests"], &found["keys"]), (&run["requests"]["scheduled"], &json!(500)));
    assert!((found["hurst"]["whittle"].as_f64().unwrap() - 0.5).abs() < 0.04);
    assert_eq!(folder.read("found/report.html").matches("<figure").count(), 11);
    let imitation = folder.json("run found/imitation.yaml --backend sim");
    assert!(
        (imitation["spec"]["experiment"]["spec"]["keys"]["exponent"].as_f64().unwrap() - 0.7).abs() < 0.03
    );
}

#[test]
fn tenants_closed_loops_and_varied_sizes_run_on_both_backends() {
    let dataset = json!({"objects": 50, "size": "2Ki", "sizes": {"distribution": "lognormal"}});
    let node = json!({"cache": 0, "device": {"distribution": "constant", "mean": "10ms", "concurrency": 8}});
    let batch = json!({"name": "batch", "phases": [{"duration": "1s", "clients": 3}]});
    let web = json!({"name": "web", "arrivals": {"process": "constant"}, "phases": [{"duration": "1s", "rate": 40}]});
    let load = json!({"warmup": 0, "generators": 2, "phases": [], "tenants": [batch, web]});
    let folder = Workplace::with(&spec(json!({"nodes": 1, "dataset": dataset, "node": node}), load));
    // Each client's request takes 10 ms on the disk and, in the simulator, 0.4 ms on the network.
    for (backend, batch) in [("sim", 291..=291), ("local", 3..=300)] {
        let found = folder.json(&format!("run spec.yaml --backend {backend}"));
        let ok = |tenant: usize| found["tenants"][tenant]["requests"]["ok"].as_u64().unwrap();
        assert!(batch.contains(&ok(0)) && ok(1) == 40, "{backend}: {} and {}", ok(0), ok(1));
        assert_eq!(found["requests"]["scheduled"], ok(0) + ok(1));
    }
}
