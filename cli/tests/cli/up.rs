use rustix::process::Signal;
use serde_json::{Value, json};
use sojourn_workload::content;

use crate::served::has_size;
use crate::support::{Workplace, http, signal, spec, until};

fn object(index: u32) -> Vec<u8> {
    let mut bytes = vec![0; 2048];
    content::fill(0, &format!("object-{index}"), &mut bytes);
    bytes
}

#[test]
fn a_cluster_serves_objects_explains_refusals_and_guards_its_admin_ports() {
    let workplace = Workplace::with(&spec(json!({}), json!({})));
    let mut up = workplace.spawn("up spec.yaml -o json");
    let ready = up.ready();
    let (front, node) = (&ready["accessPoints"][0], &ready["nodes"][2]);
    for process in [front, node] {
        assert!(process["url"].as_str().unwrap().starts_with("http://127.0.0.1:"));
        assert_eq!(http(&process["url"], "GET /object-7").body, object(7));
        let head = http(&process["url"], "HEAD /object-7");
        assert!(head.head.contains("content-length: 2048") && head.body.is_empty());
        let statuses = ["GET /object-200", "GET /", "POST /object-7"]
            .map(|request| http(&process["url"], request).status);
        assert_eq!(statuses, [404, 400, 405]);
        let admin = ["GET /healthz", "GET /readyz", "GET /metrics", "GET /status", "PUT /map", "PUT /faults"];
        assert_eq!(
            admin.map(|request| http(&process["adminUrl"], request).status),
            [200, 200, 200, 401, 401, 401]
        );
    }
    let metrics = String::from_utf8(http(&front["adminUrl"], "GET /metrics").body).unwrap();
    assert!(metrics.contains("sojourn_access_point_requests_total 3\n"), "{metrics}");
    assert!(metrics.contains("sojourn_access_point_latency_seconds_bucket{le=\"+Inf\"} 3\n"), "{metrics}");
    assert_eq!(up.stop(Signal::TERM), Some(0));
    assert_eq!((workplace.processes(), workplace.names_in(".").len()), (0, 1));
}

#[test]
fn reads_survive_a_killed_node_and_a_frozen_one_and_the_killed_one_comes_back() {
    let workplace = Workplace::with(&spec(json!({"accessPoints": {"selection": "primary"}}), json!({})));
    let mut up = workplace.spawn("up spec.yaml -o json");
    let ready = up.ready();
    let read_all = || {
        (0..30).for_each(|index| {
            assert_eq!(
                http(&ready["accessPoints"][0]["url"], &format!("GET /object-{index}")).body,
                object(index)
            )
        })
    };
    read_all();
    signal(ready["nodes"][0]["pid"].as_u64().unwrap(), Signal::KILL);
    read_all();
    let frozen = ready["nodes"][1]["pid"].as_u64().unwrap();
    signal(frozen, Signal::STOP);
    let outcome = std::panic::catch_unwind(read_all);
    signal(frozen, Signal::CONT);
    outcome.unwrap();
    let served_by_first = |index| {
        http(&ready["accessPoints"][0]["url"], &format!("HEAD /object-{index}")).head.contains("node=0")
    };
    until("node 0 serves again", || (0..30).any(served_by_first).then_some(()));
}

#[test]
fn a_request_that_no_node_answers_in_time_gets_503_with_retry_after() {
    let cluster = json!({"nodes": 1, "node": {"device": {"distribution": "constant", "mean": "10s"}}, "accessPoints": {"timeout": "100ms"}});
    let workplace = Workplace::with(&spec(cluster, json!({})));
    let mut up = workplace.spawn("up spec.yaml -o json");
    let reply = http(&up.ready()["accessPoints"][0]["url"], "GET /object-1");
    assert!(reply.status == 503 && reply.head.contains("retry-after: 1"), "{}", reply.head);
}

#[test]
fn a_kept_folder_is_used_by_one_cluster_at_a_time_and_serves_again_after_a_crash() {
    let workplace = Workplace::with(&spec(json!({"nodes": 4, "replication": 1}), json!({})));
    let homes = |ready: &Value| -> Vec<String> {
        let served = |index| {
            let reply = http(&ready["accessPoints"][0]["url"], &format!("GET /object-{index}"));
            assert_eq!(reply.body, object(index));
            reply.head.split("sojourn-served: ").nth(1).unwrap()[.."node=0, tier=disk".len()].to_owned()
        };
        (0..20).map(served).collect()
    };
    let mut first = workplace.spawn("up spec.yaml --data data -o json");
    let before = homes(&first.ready());
    assert_eq!(workplace.output("up spec.yaml --data data").status.code(), Some(2));
    first.stop(Signal::KILL);
    until("no process is left", || (workplace.processes() == 0).then_some(()));
    let mut second = workplace.spawn("up spec.yaml --data data -o json");
    assert_eq!(homes(&second.ready()), before);
    assert!(before.iter().all(|home| home.ends_with("tier=disk")));
}

#[test]
fn an_edit_that_is_saved_while_the_cluster_starts_is_followed() {
    let workplace = Workplace::with(&spec(json!({"nodes": 1}), json!({})));
    let mut up = workplace.spawn_quietly("up spec.yaml --data data -o json");
    until("the spec has been read", || workplace.path("data").exists().then_some(()));
    workplace.write("spec.yaml", spec(json!({"nodes": 2}), json!({})));
    up.ready();
    until("it has grown", || has_size(&workplace, &up, 2).then_some(()));
}

#[test]
#[ignore = "needs dig; .ci/run installs it"]
fn dig_resolves_a_key_to_the_node_that_serves_it() {
    let routing = json!({"selection": "primary", "dns": {"domain": "cdn.test"}});
    let workplace = Workplace::with(&spec(json!({"accessPoints": routing}), json!({})));
    let mut up = workplace.spawn("up spec.yaml -o json");
    let ready = up.ready();
    let port = |process: &Value| process["url"].as_str().unwrap().rsplit(':').next().unwrap().to_owned();
    let dig = |name: &str, kind| {
        let arguments = ["-r", "@127.0.0.1", "-p", &port(&ready["accessPoints"][0]), "+short", name, kind];
        String::from_utf8(std::process::Command::new("dig").args(arguments).output().unwrap().stdout).unwrap()
    };
    for index in 0..10 {
        let name = format!("object-{index}.cdn.test");
        let head = http(&ready["accessPoints"][0]["url"], &format!("HEAD /object-{index}")).head;
        let node = (0..3).find(|node| head.contains(&format!("node={node},"))).unwrap();
        assert_eq!(dig(&name, "A"), "127.0.0.1\n");
        assert_eq!(dig(&name, "SRV"), format!("0 0 {} {name}.\n", port(&ready["nodes"][node])));
    }
}

#[test]
fn a_data_folder_of_format_1_serves_what_was_written_to_it() {
    let workplace = Workplace::with(include_str!("format-1/up/spec.yaml"));
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/format-1/up/data");
    assert!(
        std::process::Command::new("cp")
            .args(["-r", fixture])
            .arg(workplace.path(""))
            .status()
            .unwrap()
            .success()
    );
    let mut up = workplace.spawn("up spec.yaml --data data -o json");
    let url = &up.ready()["accessPoints"][0]["url"];
    for key in ["a", "b", "c", "d"] {
        assert_eq!(http(url, &format!("GET /{key}")).body, key.as_bytes());
    }
    assert_eq!(["GET /object-0", "GET /object-1"].map(|request| http(url, request).status), [404, 200]);
}
