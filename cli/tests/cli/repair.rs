//! Replicas that missed writes or lost bytes, and data on its way between nodes.

use std::fs;
use std::io::{BufReader, Read, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::process::Signal;
use serde_json::json;

use crate::served::{Served, bytes};
use crate::support::{Running, Workplace, connect, http, metric, read_head, send, signal, spec, until};

const MIB: usize = 1 << 20;

fn copy_folder(from: &Path, to: &Path) {
    drop(fs::remove_dir_all(to));
    fs::create_dir_all(to).unwrap();
    fs::read_dir(from)
        .unwrap()
        .flatten()
        .for_each(|file| _ = fs::copy(file.path(), to.join(file.file_name())).unwrap());
}

fn segments(volume: &Path) -> Vec<PathBuf> {
    let files = fs::read_dir(volume).unwrap().flatten().map(|file| file.path());
    files.filter(|path| path.extension().is_some_and(|ending| ending == "segment")).collect()
}

fn flip_a_bit_of(needle: &[u8], volume: &Path) {
    let find = |path: &Path| fs::read(path).unwrap().windows(32).position(|window| window == &needle[..32]);
    let (path, offset) =
        segments(volume).into_iter().find_map(|path| Some((path.clone(), find(&path)?))).unwrap();
    fs::File::options()
        .write(true)
        .open(path)
        .unwrap()
        .write_all_at(&[needle[0] ^ 1], offset as u64)
        .unwrap();
}

#[test]
fn an_old_or_empty_volume_serves_nothing_old_and_catches_up_unasked() {
    let mut served = Served::start(json!({}));
    for key in ["replaced", "deleted"] {
        served.put(key, b"old");
        served.await_on(0, key, Some(b"old"));
    }
    served.restart_after(|place| copy_folder(&place.path("data/node-0"), &place.path("backup")));
    served.put("replaced", b"new");
    served.put("large", &bytes(1, 2 * MIB));
    for key in ["deleted", "object-1"] {
        served.http(&format!("DELETE /{key}"));
    }
    let large = bytes(1, 2 * MIB);
    let expected =
        [("replaced", Some(&b"new"[..])), ("deleted", None), ("object-1", None), ("large", Some(&large))];
    expected.iter().for_each(|(key, body)| (1..3).for_each(|node| served.await_on(node, key, *body)));
    for is_empty in [false, true] {
        served.restart_after(|place| match is_empty {
            true => fs::remove_dir_all(place.path("data/node-0")).unwrap(),
            false => copy_folder(&place.path("backup"), &place.path("data/node-0")),
        });
        for (key, body) in &expected[..2] {
            let reply = http(&served.node(0)["url"], &format!("GET /{key}"));
            assert_eq!((reply.status == 200).then_some(&reply.body[..]), *body, "{key}");
        }
        expected.iter().for_each(|(key, body)| served.await_on(0, key, *body));
    }
}

#[test]
fn a_write_that_reached_one_node_is_found_by_a_read_and_spreads_by_itself() {
    let served = Served::start(json!({}));
    for key in ["read", "unread"] {
        assert_eq!(send(&served.node(0)["url"], &format!("PUT /{key}"), b"body").unwrap().status, 201);
    }
    assert_eq!(http(&served.node(1)["url"], "GET /read").body, b"body");
    (1..3).for_each(|node| served.await_on(node, "unread", Some(b"body")));
}

#[test]
fn a_write_wins_over_an_earlier_one_from_a_clock_that_is_far_ahead() {
    let workplace = Workplace::with(&spec(json!({"nodes": 1}), json!({})));
    let mut command = workplace.command("up spec.yaml --data data -o json");
    let mut up =
        Running(command.env("SOJOURN_TOKEN", "secret").stdout(std::process::Stdio::piped()).spawn().unwrap());
    let (ready, view): (_, serde_json::Value) =
        (up.ready(), serde_json::from_str(&workplace.read("data/node-0/view.json")).unwrap());
    let ahead = |epoch: u64| {
        let to = format!("Sojourn-To: node=0, born={}, epoch={epoch}", view["born"]);
        let request =
            format!("PUT /key\nAuthorization: Bearer secret\n{to}\nSojourn-Version: {}", u64::MAX / 2);
        send(&ready["nodes"][0]["url"], &request, b"earlier").unwrap().status
    };
    assert_eq!([ahead(1), ahead(view["epoch"].as_u64().unwrap())], [409, 201], "an older view is fenced off");
    assert_eq!(send(&ready["accessPoints"][0]["url"], "PUT /key", b"later").unwrap().status, 204);
    assert_eq!(http(&ready["accessPoints"][0]["url"], "GET /key").body, b"later");
}

#[test]
fn a_failed_checksum_is_served_from_another_replica_counted_and_mended() {
    let served = Served::start(json!({"accessPoints": {"selection": "primary"}}));
    for (count, (key, body, at)) in
        (1..).zip([("small", bytes(1, 5000), 100), ("large", bytes(2, 4 * MIB), 3 * MIB)])
    {
        served.put(key, &body);
        (0..3).for_each(|node| served.await_on(node, key, Some(&body)));
        let head = served.http(&format!("HEAD /{key}")).head;
        let primary = (0..3).find(|node| head.contains(&format!("node={node},"))).unwrap();
        flip_a_bit_of(&body[at..], &served.workplace.path(&format!("data/node-{primary}")));
        assert!(served.http(&format!("GET /{key}")).body == body, "{key}");
        served.await_on(primary, key, Some(&body));
        assert_eq!(metric(&served.ready["nodes"], "node_damaged_reads_total"), f64::from(count));
    }
}

#[test]
fn a_damaged_object_with_no_other_copy_is_an_error_and_not_its_older_version() {
    let served = Served::start(json!({"nodes": 1}));
    served.put("object-1", &bytes(1, 5000));
    flip_a_bit_of(&bytes(1, 5000), &served.workplace.path("data/node-0"));
    assert_eq!(served.http("GET /object-1").status, 503);
    served.put("object-1", b"anew");
    until("it is served again", || (served.http("GET /object-1").body == b"anew").then_some(()));
}

#[test]
fn a_download_outlives_its_node_and_an_upload_a_change_of_the_map() {
    let mut served = Served::start(json!({"replication": 2}));
    let (body, keys) = (bytes(1, 24 * MIB), ["one", "two", "three"]);
    let mut uploads =
        keys.map(|key| connect(served.url(), &format!("PUT /{key}"), body.len() as u64).unwrap());
    uploads.iter_mut().for_each(|stream| stream.write_all(&body[..12 * MIB]).unwrap());
    served.resize(8);
    for mut stream in uploads {
        stream.write_all(&body[12 * MIB..]).unwrap();
        assert_eq!(read_head(&mut BufReader::new(stream)).unwrap().status, 201);
    }
    served.restart_after(|_| {});
    assert!(keys.iter().all(|key| served.get(key).as_ref() == Some(&body)));

    let mut download = BufReader::new(connect(served.url(), "GET /one", 0).unwrap());
    let mut reply = read_head(&mut download).unwrap();
    let node = (0..8).find(|node| reply.head.contains(&format!("node={node},"))).unwrap();
    signal(served.node(node)["pid"].as_u64().unwrap(), Signal::KILL);
    download.read_to_end(&mut reply.body).unwrap();
    assert!(reply.body == body);
}

#[test]
fn a_node_leaves_an_empty_volume_once_every_object_has_all_its_copies_elsewhere() {
    let mut served = Served::start(json!({"nodes": 6}));
    let key = |number| format!("key-{number}");
    (0..60).for_each(|number| _ = served.put(&key(number), &bytes(number, 3000)));
    served.resize(3);
    for node in 0..3 {
        let own = |number| {
            http(&served.node(node)["url"], &format!("GET /{}\nSojourn-Passed-On: 1", key(number))).body
        };
        assert!((0..60).all(|number| own(number) == bytes(number, 3000)), "node {node}");
        assert_eq!(segments(&served.workplace.path(&format!("data/node-{}", node + 3))).len(), 0);
    }
    (0..30).for_each(|number| _ = served.http(&format!("DELETE /{}", key(number))));
    served.resize(6);

    // The volumes know their places even if the control loop has forgotten them, and was asked for fewer.
    served.restart_after(|place| {
        ["control.json", "map.json"]
            .into_iter()
            .for_each(|name| fs::remove_file(place.path("data").join(name)).unwrap());
        place.write("spec.yaml", place.read("spec.yaml").replace("\"nodes\": 6", "\"nodes\": 2"));
    });
    served.resize(2);
    assert!((0..60).all(|number| served.get(&key(number)) == (number >= 30).then(|| bytes(number, 3000))));
}

#[test]
fn a_control_state_from_before_the_cluster_grew_hides_no_write() {
    let mut served = Served::start(json!({"nodes": 1, "replication": 1}));
    served.put("key-0", b"body");
    let backup =
        ["data/control.json", "data/map.json", "spec.yaml"].map(|name| (name, served.workplace.read(name)));
    served.resize(4);
    (1..30).for_each(|number| _ = served.put(&format!("key-{number}"), b"body"));
    served.restart_after(|place| backup.iter().for_each(|(name, text)| place.write(name, text)));
    served.resize(1);
    assert!((0..30).all(|number| served.get(&format!("key-{number}")).is_some()));
}

#[test]
fn an_upload_outlives_the_restart_of_one_replica_after_another() {
    let (served, body) = (Served::start(json!({})), bytes(1, 60 * MIB));
    let mut upload = connect(served.url(), "PUT /key", body.len() as u64).unwrap();
    let stored = |node: usize| metric(served.node(node), "node_volume_bytes");
    for (node, part) in body.chunks(20 * MIB).enumerate() {
        upload.write_all(part).unwrap();
        if node < 2 {
            until("the part has arrived", || (stored(2) > ((20 * node + 18) * MIB) as f64).then_some(()));
            until("the first is back", || send(&served.node(0)["adminUrl"], "GET /readyz", &[]).ok());
            signal(served.node(node)["pid"].as_u64().unwrap(), Signal::KILL);
        }
    }
    assert_eq!(read_head(&mut BufReader::new(upload)).unwrap().status, 201);
    assert!(served.get("key") == Some(body));
}

#[test]
fn a_volume_from_an_earlier_cluster_of_the_name_is_kept_out() {
    let mut served = Served::start(json!({"nodes": 2}));
    served.put("former", b"life");
    served.restart_after(|place| {
        place.write("spec.yaml", place.read("spec.yaml").replace("\"nodes\": 2", "\"nodes\": 1"));
        copy_folder(&place.path("data/node-1"), &place.path("backup"));
        fs::remove_dir_all(place.path("data")).unwrap();
    });
    served.put("present", b"life");
    copy_folder(&served.workplace.path("backup"), &served.workplace.path("data/node-1"));
    served.ask_for(2);
    until("it says why", || {
        served.workplace.read("log.txt").contains("an earlier cluster of this name").then_some(())
    });
    until("writes go on without it", || (served.put("later", b"life") < 300).then_some(()));
    assert_eq!((served.get("former"), served.get("present").is_some()), (None, true));
}
