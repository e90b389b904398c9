//! What a client can do with a cluster that takes writes, and what it is told when it cannot.

use std::io::{BufReader, Write};

use serde_json::json;

use crate::served::{Served, bytes};
use crate::support::{Workplace, connect, http, metric, read_head, send, spec, until};

const MIB: usize = 1 << 20;

#[test]
fn objects_of_any_size_and_key_are_written_read_in_part_replaced_and_deleted() {
    let mut served = Served::start(json!({"node": {"cache": "4Mi", "volume": {"count": 2}}}));
    let objects = [
        ("empty", 0),
        ("..%2F..%2Fup", 1),
        ("a%20b/%C3%A9%3F", 5000),
        ("chunk", MIB),
        ("large", MIB + 1),
        ("larger", 3 * MIB),
    ];
    for (key, length) in objects {
        assert_eq!([served.put(key, b"first"), served.put(key, &bytes(1, length))], [201, 204], "{key}");
    }
    assert_eq!(served.http("DELETE /object-3").status, 204);
    served.restart_after(|_| {});
    for (key, length) in objects {
        assert!(served.get(key) == Some(bytes(1, length)), "{key}");
        assert_eq!(served.http(&format!("HEAD /{key}")).header("content-length"), Some(&*length.to_string()));
    }
    assert_eq!((served.get("object-3"), served.get("object-4").is_some()), (None, true));
    assert_eq!(served.workplace.names_in("data/node-0"), ["0", "1"]);

    let part = served.http(&format!("GET /larger\nRange: bytes={}-{}", MIB - 2, 2 * MIB + 1));
    assert_eq!((part.status, part.header("content-range")), (206, Some("bytes 1048574-2097153/3145728")));
    assert!(part.body == bytes(1, 3 * MIB)[MIB - 2..2 * MIB + 2]);
    assert_eq!(served.http("GET /empty\nRange: bytes=0-").status, 416);

    let written = send(served.url(), "PUT /page\nContent-Type: text/html", b"<p>").unwrap();
    let ask =
        format!("GET /page\nSojourn-Consistency: quorum\nIf-None-Match: {}", written.header("etag").unwrap());
    assert_eq!(served.http(&ask).status, 304);
    assert_eq!(served.http("GET /page").header("content-type"), Some("text/html"));
    served.put("page", b"<p>");
    assert_eq!(served.http(&ask).status, 200);
    let tags = [0, 1, 2]
        .map(|node| http(&served.node(node)["url"], "HEAD /object-4").header("etag").unwrap().to_owned());
    assert!(tags[0] == tags[1] && tags[1] == tags[2]);
}

#[test]
fn an_upload_that_breaks_off_leaves_the_old_object_and_frees_its_room() {
    let served = Served::start(json!({"nodes": 1, "dataset": {"objects": 0}}));
    served.put("key", b"old");
    let mut stream = connect(served.url(), "PUT /key", 9 * MIB as u64).unwrap();
    stream.write_all(&bytes(1, 4 * MIB)).unwrap();
    let live =
        || metric(served.node(0), "node_volume_bytes") - metric(served.node(0), "node_volume_garbage_bytes");
    until("some chunks are stored", || (live() > MIB as f64).then_some(()));
    drop(stream);
    until("they are garbage", || (live() < 1000.0).then_some(()));
    assert_eq!(served.get("key").unwrap(), b"old");
}

#[test]
fn what_is_past_a_limit_or_cannot_be_promised_gets_a_4xx_before_its_body() {
    let served = Served::start(json!({"nodes": 1}));
    let long_key = format!("PUT /{}", "k".repeat(1025));
    let long_head = format!("PUT /key\nLong: {}", "x".repeat(40_000));
    for url in [served.url(), &served.node(0)["url"]] {
        for (request, length, status) in [
            ("PUT /key", (16 << 30) + 1, 413),
            (&long_key, 10, 414),
            (&long_head, 10, 431),
            ("PUT /key\nIf-None-Match: *", 10, 400),
            ("PATCH /key", 10, 405),
        ] {
            let reply = read_head(&mut BufReader::new(connect(url, request, length).unwrap())).unwrap();
            assert_eq!(reply.status, status, "{}", &request[..request.len().min(30)]);
        }
    }
    assert_eq!(served.http("GET /key\nSojourn-Consistency: all").status, 400);
    assert_eq!(served.get("key"), None);
}

#[test]
fn calls_between_nodes_need_the_token_and_the_data_ports_can_require_their_own() {
    let open = Served::start(json!({"nodes": 1}));
    for request in
        ["POST /.peer/list", "POST /.peer/view", "DELETE /object-1\nSojourn-To: node=0, born=0, epoch=9"]
    {
        assert_eq!(http(&open.node(0)["url"], request).status, 401, "{request}");
    }
    let locked = Served::start(json!({"requireToken": true}));
    let bearer = format!("\nAuthorization: Bearer {}", locked.ready["dataToken"].as_str().unwrap());
    for url in [locked.url(), &locked.node(0)["url"]] {
        let statuses = ["", "\nAuthorization: Bearer wrong", &bearer].map(|header| {
            ["GET /object-1", "DELETE /object-2"]
                .map(|request| http(url, &format!("{request}{header}")).status)
        });
        assert_eq!(statuses, [[401, 401], [401, 401], [200, 204]]);
    }
    assert_eq!(http(&locked.node(0)["url"], &format!("POST /.peer/view{bearer}")).status, 401);
    assert_eq!(http(&locked.node(0)["adminUrl"], &format!("GET /status{bearer}")).status, 401);
}

#[test]
fn a_full_volume_evicts_copies_then_answers_507_loses_nothing_and_recovers() {
    let mut served = Served::start(json!({"node": {"cache": 0, "volume": {"size": "2Mi"}}}));
    let body = |number| bytes(number, 30_000);
    let stored =
        (0..).take_while(|number| served.put(&format!("key-{number}"), &body(*number)) == 201).count() as u64;
    assert!((65..70).contains(&stored), "the dataset's 400 KB made way for {stored} objects");
    assert_eq!([served.put("more", &body(0)), served.put("large", &bytes(0, 3 * MIB))], [507, 507]);
    served.restart_after(|_| {});
    assert!((0..stored).all(|number| served.get(&format!("key-{number}")) == Some(body(number))));
    assert!(served.get("object-1").is_some());

    (0..10).for_each(|number| assert_eq!(served.http(&format!("DELETE /key-{number}")).status, 204));
    assert_eq!(served.put("more", &body(0)), 201);
    let filled = (0..).take_while(|number| served.put(&format!("again-{number}"), &body(0)) == 201).count();
    assert!(filled >= 6);
    served.resize(6);
    until("the new nodes have made room", || (served.put("grown", &body(0)) < 300).then_some(()));
    assert!((10..stored).all(|number| served.get(&format!("key-{number}")) == Some(body(number))));
}

#[test]
fn compaction_wins_back_the_room_of_overwritten_objects_through_the_disks_queue() {
    let served = Served::start(json!({"nodes": 1, "node": {"cache": 0, "volume": {"size": "16Mi"}}}));
    for round in 0..200 {
        served.put(&format!("kept-{round}"), &bytes(round, 1000));
        served.put("replaced", &bytes(round, 50_000));
    }
    until("it is compacted", || (metric(served.node(0), "node_volume_bytes") < 2e6).then_some(()));
    assert!(
        metric(served.node(0), "node_chores_total") >= 2.0
            && metric(served.node(0), "node_compacted_bytes_total") > 1e5
    );
    assert!((0..200).all(|round| served.get(&format!("kept-{round}")) == Some(bytes(round, 1000))));
}

#[test]
fn an_experiment_writes_checks_what_it_reads_back_and_counts_it_alike_in_both_backends() {
    let mix = json!({"read": 5, "write": 2, "insert": 1, "delete": 1, "readModifyWrite": 1});
    let cluster = json!({"requireToken": true, "accessPoints": {"reads": "quorum"}});
    let workplace = Workplace::with(&spec(cluster, json!({"mix": mix})));
    let [local, sim] =
        ["local", "sim"].map(|backend| workplace.json(&format!("run spec.yaml --backend {backend}")));
    for result in [&local, &sim] {
        assert_eq!(result["requests"]["ok"], sim["requests"]["scheduled"], "{}", result["requests"]);
        let [writes, copies] = ["writes", "diskWrites"].map(|name| result["storage"][name].as_f64().unwrap());
        assert!(
            (25.0..80.0).contains(&writes) && (2.0 * writes..4.0 * writes).contains(&copies),
            "{}",
            result["storage"]
        );
    }
}

#[test]
fn the_ycsb_workloads_run() {
    let served = Served::start(json!({}));
    for (name, mix) in [
        ("a", "readproportion=0.5\nupdateproportion=0.5\nrequestdistribution=zipfian"),
        ("b", "readproportion=0.95\nupdateproportion=0.05\nrequestdistribution=zipfian"),
        ("c", "readproportion=1\nupdateproportion=0\nrequestdistribution=zipfian"),
        ("d", "readproportion=0.95\nupdateproportion=0\ninsertproportion=0.05\nrequestdistribution=latest"),
        (
            "f",
            "readproportion=0.5\nupdateproportion=0\nreadmodifywriteproportion=0.5\nrequestdistribution=zipfian",
        ),
    ] {
        served.workplace.write(name, format!("recordcount=50\noperationcount=200\n{mix}\n"));
        let url = served.url().as_str().unwrap();
        let result = served.workplace.json(&format!("load {url}/{name} --ycsb {name} --preload --clients 4"));
        assert_eq!([&result["requests"]["ok"], &result["requests"]["failed"]], [200, 0], "workload {name}");
    }
}
