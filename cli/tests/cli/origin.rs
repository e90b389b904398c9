//! A cluster in front of an HTTP server.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::served::{Served, bytes};
use crate::support::{http, metric, signal, until};

/// Serves `/base/N…` with N bytes, `/base/broken` with a 500, and nothing else. It answers only while `gate` is free.
#[derive(Clone, Default)]
struct Origin {
    asked: Arc<Mutex<Vec<String>>>,
    gate: Arc<Mutex<()>>,
}

impl Origin {
    fn start(mut cluster: Value) -> (Self, Served) {
        let (origin, listener) = (Self::default(), TcpListener::bind("127.0.0.1:0").unwrap());
        cluster["origin"] = json!({"url": format!("http://{}/base/", listener.local_addr().unwrap())});
        let server = origin.clone();
        thread::spawn(move || listener.incoming().flatten().for_each(|stream| server.answer(stream)));
        (origin, Served::start(cluster))
    }

    fn answer(&self, mut stream: TcpStream) {
        let head: Vec<_> = BufReader::new(&stream)
            .lines()
            .map_while(Result::ok)
            .take_while(|line| !line.is_empty())
            .collect();
        let Some(path) = head.first().and_then(|line| line.split(' ').nth(1)) else { return };
        self.asked.lock().unwrap().push(path.to_owned());
        drop(self.gate.lock());
        let length = path.strip_prefix("/base/").and_then(|name| name.split('-').next()?.parse().ok());
        let status = if path == "/base/broken" {
            500
        } else if length.is_some() {
            200
        } else {
            404
        };
        let body = bytes(1, length.unwrap_or(0));
        let head = format!(
            "HTTP/1.1 {status} \r\nConnection: close\r\nETag: \"theirs\"\r\nContent-Type: a/b\r\nContent-Length: {}\r\n\r\n",
            body.len()
        );
        drop(stream.write_all(&[head.as_bytes(), &body].concat()));
    }

    fn fetches(&self, key: &str) -> usize {
        self.asked.lock().unwrap().iter().filter(|path| **path == format!("/base/{key}")).count()
    }
}

#[test]
fn many_readers_share_one_fetch_and_other_replicas_take_it_from_the_first() {
    let (origin, served) = Origin::start(json!({}));
    for length in [5000, 5_000_000] {
        let read = |node: usize| {
            let reply = http(&served.node(node)["url"], &format!("GET /{length}"));
            assert!(reply.body == bytes(1, length), "{}", reply.head);
            assert_eq!(
                [reply.header("etag"), reply.header("content-type")],
                [Some("\"theirs\""), Some("a/b")]
            );
            reply.head.split("tier=").nth(1).unwrap().split(',').next().unwrap().to_owned()
        };
        thread::scope(|scope| {
            let closed = origin.gate.lock();
            (0..8).for_each(|_| _ = scope.spawn(|| read(0)));
            until("the origin is asked", || (origin.fetches(&length.to_string()) > 0).then_some(()));
            drop(closed);
        });
        until("it is on disk", || (read(0) == "disk").then_some(()));
        assert_eq!((read(1), origin.fetches(&length.to_string())), ("replica".into(), 1));
        until("it is on the replica's disk", || (read(1) == "disk").then_some(()));
    }
}

#[test]
fn a_reader_that_waited_for_a_silent_replica_takes_what_was_fetched_meanwhile() {
    let (origin, served) = Origin::start(json!({}));
    let frozen = served.node(2)["pid"].as_u64().unwrap();
    signal(frozen, Signal::STOP);
    // Each waits half a second for the frozen node, so the first has the object before the others stop waiting.
    let readers = [0, 150, 300].map(|millis| {
        let url = served.node(0)["url"].clone();
        thread::spawn(move || {
            thread::sleep(Duration::from_millis(millis));
            http(&url, "GET /10").body
        })
    });
    let bodies = readers.map(thread::JoinHandle::join);
    signal(frozen, Signal::CONT);
    assert!(bodies.into_iter().all(|body| body.unwrap() == bytes(1, 10)));
    assert_eq!(origin.fetches("10"), 1);
}

#[test]
fn the_origins_errors_are_passed_on_and_writes_and_deletes_hide_its_objects() {
    let (origin, served) = Origin::start(json!({}));
    let statuses =
        ["missing", "broken", "a/../10", "object-1"].map(|key| served.http(&format!("GET /{key}")).status);
    assert_eq!(statuses, [404, 502, 404, 404]);
    assert!(origin.asked.lock().unwrap().iter().all(|path| !path.contains("..")));
    assert_eq!(served.get("10"), Some(bytes(1, 10)));
    served.put("10", b"ours");
    served.http("DELETE /20");
    assert_eq!((served.get("10").unwrap(), served.get("20")), (b"ours".to_vec(), None));
}

#[test]
fn a_full_volume_evicts_the_copies_used_longest_ago_and_passes_on_what_cannot_fit() {
    let (origin, served) =
        Origin::start(json!({"nodes": 1, "node": {"cache": 0, "volume": {"size": "2Mi"}}}));
    served.put("written", b"kept");
    for number in 0..120 {
        for key in [format!("50000-{number}"), "50000-popular".into()] {
            until("it is on disk", || {
                served.http(&format!("GET /{key}")).head.contains("tier=disk").then_some(())
            });
        }
    }
    served.http("GET /50000-0");
    assert_eq!(["50000-popular", "50000-0"].map(|key| origin.fetches(key)), [1, 2]);
    assert!(metric(served.node(0), "node_disk_evictions_total") >= 80.0);
    assert!(served.get("5000000") == Some(bytes(1, 5_000_000)));
    assert_eq!(served.get("written").unwrap(), b"kept");
}
