//! Writes and reads while processes are killed and frozen and the cluster goes from 3 nodes to 8 and back.
//!
//! `SOJOURN_TEST_FAULTS` and `SOJOURN_TEST_SEED` make a longer run, or another.

mod clients;
mod history;

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

use self::clients::{Clients, honest};
use self::history::{Action, Violation};
use crate::served::has_size;
use crate::support::{Reply, Running, Workplace, spec, until};

/// Between two changes of size.
const FAULTS_A_RESIZE: u64 = 7;

fn sized(nodes: u32) -> String {
    // Compaction runs throughout.
    let node = json!({"cache": "256Ki", "volume": {"size": "1Gi"}, "compaction": {"garbage": 0.05}});
    spec(json!({"nodes": nodes, "node": node, "accessPoints": {"replicas": 2, "timeout": "3s"}}), json!({}))
}

struct Cluster {
    workplace: Workplace,
    up: Mutex<Running>,
    ready: Mutex<Value>,
}

impl Cluster {
    const UP: &str = "up spec.yaml --data data -o json";

    fn start() -> Self {
        let workplace = Workplace::with(&sized(3));
        let mut up = workplace.spawn_quietly(Self::UP);
        Self { ready: Mutex::new(up.ready()), up: Mutex::new(up), workplace }
    }

    fn url(&self, random: &mut Xoshiro256PlusPlus) -> Value {
        self.ready.lock().unwrap()["accessPoints"][random.random_range(0..2)]["url"].clone()
    }

    fn children(&self, role: &str) -> Vec<Pid> {
        self.up.lock().unwrap().children(role)
    }

    /// The control loop dies, and with it every other process.
    fn crash(&self) {
        let mut up = self.up.lock().unwrap();
        up.stop(Signal::KILL);
        until("no process is left", || (self.workplace.processes() == 0).then_some(()));
        *up = self.workplace.spawn_quietly(Self::UP);
        let ready = up.ready();
        *self.ready.lock().unwrap() = ready;
    }

    fn await_size(&self, nodes: u32) {
        until("the cluster has its size", || {
            has_size(&self.workplace, &self.up.lock().unwrap(), nodes as usize).then_some(())
        });
    }

    /// Returns once what it froze has thawed, and gives the fault's name.
    fn strike(&self, random: &mut Xoshiro256PlusPlus) -> &'static str {
        let (name, role, signal) = match random.random_range(0..16) {
            0 => {
                self.crash();
                return "killed everything";
            }
            1..7 => ("killed a node", "storage-node", Signal::KILL),
            7..9 => ("killed an access point", "access-point", Signal::KILL),
            9..14 => ("froze a node", "storage-node", Signal::STOP),
            _ => ("froze an access point", "access-point", Signal::STOP),
        };
        let (pause, place) = (Duration::from_millis(random.random_range(200..2000)), random.random());
        let victim = until("there is a victim", || {
            let victim = *self.children(role).choose(&mut Xoshiro256PlusPlus::seed_from_u64(place))?;
            kill_process(victim, signal).ok().map(|()| victim)
        });
        thread::sleep(pause);
        if signal == Signal::STOP {
            // The supervisor may have stopped it for good meanwhile.
            self.children(role).contains(&victim).then(|| kill_process(victim, Signal::CONT));
        }
        name
    }
}

/// Also if the test fails, or its clients would never end.
struct StopWhenDropped<'a>(&'a AtomicBool);

impl Drop for StopWhenDropped<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn read_everything(cluster: &Cluster, clients: &Clients<'_>, random: &mut Xoshiro256PlusPlus) {
    for key in clients.keys() {
        until("a quorum read succeeds", || clients.read(&cluster.url(random), &key, true));
    }
}

fn setting(name: &str, usual: u64) -> u64 {
    std::env::var(name).map_or(usual, |value| value.parse().expect("a whole number"))
}

#[test]
fn no_acknowledged_write_is_lost_no_deleted_object_returns_and_no_byte_is_wrong() {
    let (faults, seed) =
        (setting("SOJOURN_TEST_FAULTS", 2 * FAULTS_A_RESIZE), setting("SOJOURN_TEST_SEED", 1));
    let (cluster, clients, done) = (Cluster::start(), Clients::new(&honest), AtomicBool::new(false));
    let (mut random, mut struck) = (Xoshiro256PlusPlus::seed_from_u64(seed), BTreeMap::<_, u32>::new());
    thread::scope(|scope| {
        let _stop = StopWhenDropped(&done);
        for _ in 0..6 {
            let (mut random, cluster, clients, done) =
                (Xoshiro256PlusPlus::from_rng(&mut random), &cluster, &clients, &done);
            scope.spawn(move || {
                while !done.load(Ordering::Relaxed) {
                    clients.act(&cluster.url(&mut random), &mut random);
                    thread::sleep(Duration::from_millis(20));
                }
            });
        }
        until("some writes are in", || (clients.keys().len() > 100).then_some(()));
        for nodes in [8, 3].repeat(faults.div_ceil(2 * FAULTS_A_RESIZE) as usize) {
            cluster.workplace.write("spec.yaml", sized(nodes));
            (0..FAULTS_A_RESIZE).for_each(|_| *struck.entry(cluster.strike(&mut random)).or_default() += 1);
            cluster.await_size(nodes);
            *struck.entry("resized").or_default() += 1;
        }
    });
    read_everything(&cluster, &clients, &mut random);

    let writes = |wanted| {
        clients.count(|action| matches!(action, Action::Write { acknowledged, .. } if acknowledged == wanted))
    };
    let reads = clients.count(|action| matches!(action, Action::Read { .. }));
    println!(
        "{struck:?}; {} writes acknowledged, {} not; {reads} reads of {} keys",
        writes(true),
        writes(false),
        clients.keys().len()
    );
    let violations = clients.violations();
    assert!(
        violations.is_empty(),
        "{} violations, such as {:#?}",
        violations.len(),
        &violations[..violations.len().min(3)]
    );
    assert!(writes(true) > 100);
}

#[test]
fn the_checker_catches_each_planted_bug() {
    for (method, expected) in [
        ("PUT", Violation::LostWrite),
        ("DELETE", Violation::DeletedObjectBack),
        ("GET", Violation::WrongBytes),
    ] {
        let (cluster, mut random, seen) =
            (Cluster::start(), Xoshiro256PlusPlus::seed_from_u64(1), AtomicU64::new(0));
        // One such request in five is acknowledged and dropped, or has a bit of its reply flipped.
        let buggy = |url: &Value, request: &str, body: &[u8]| {
            let is_hit =
                request.starts_with(method) && seen.fetch_add(1, Ordering::Relaxed).is_multiple_of(5);
            if is_hit && method != "GET" {
                return Some(Reply { status: 204, head: String::new(), body: Vec::new() });
            }
            let mut reply = honest(url, request, body)?;
            reply.body.last_mut().into_iter().for_each(|last| *last ^= u8::from(is_hit));
            Some(reply)
        };
        let clients = Clients::new(&buggy);
        (0..300).for_each(|_| clients.act(&cluster.url(&mut random), &mut random));
        read_everything(&cluster, &clients, &mut random);
        assert!(clients.violations().iter().any(|(_, violation, _)| *violation == expected), "{expected:?}");
    }
}
