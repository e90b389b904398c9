//! A cluster under `sojourn up`, whose volumes outlast it.

use rustix::process::Signal;
use serde_json::{Value, json};
use sojourn_workload::content;

use crate::support::{Reply, Running, Workplace, http, send, spec, until};

pub struct Served {
    pub up: Running,
    pub ready: Value,
    pub workplace: Workplace,
    cluster: Value,
}

/// Bytes that follow from a number and a length.
pub fn bytes(number: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    content::fill(number, "test", &mut bytes);
    bytes
}

/// Whether this many nodes are in the map, and no others run.
pub fn has_size(workplace: &Workplace, up: &Running, nodes: usize) -> bool {
    let map: Value = serde_json::from_str(&workplace.read("data/map.json")).expect("a map");
    map["nodes"].as_array().map(Vec::len) == Some(nodes) && up.children("storage-node").len() == nodes
}

impl Served {
    /// Its disks are unshaped and it has no cache, unless `cluster` says otherwise.
    pub fn start(mut cluster: Value) -> Self {
        cluster["node"] = cluster.get("node").cloned().unwrap_or(json!({"cache": 0}));
        let workplace = Workplace::with(&spec(cluster.clone(), json!({})));
        let (up, ready) = Self::launch(&workplace);
        Self { up, ready, workplace, cluster }
    }

    fn launch(workplace: &Workplace) -> (Running, Value) {
        let mut up = workplace.spawn_quietly("up spec.yaml --data data -o json");
        let ready = up.ready();
        (up, ready)
    }

    pub fn restart_after(&mut self, meanwhile: impl FnOnce(&Workplace)) {
        self.up.stop(Signal::TERM);
        meanwhile(&self.workplace);
        (self.up, self.ready) = Self::launch(&self.workplace);
    }

    pub fn ask_for(&mut self, nodes: usize) {
        self.cluster["nodes"] = json!(nodes);
        self.workplace.write("spec.yaml", spec(self.cluster.clone(), json!({})));
    }

    pub fn resize(&mut self, nodes: usize) {
        self.ask_for(nodes);
        until("it has its size", || has_size(&self.workplace, &self.up, nodes).then_some(()));
    }

    pub fn url(&self) -> &Value {
        &self.ready["accessPoints"][0]["url"]
    }

    pub fn node(&self, index: usize) -> &Value {
        &self.ready["nodes"][index]
    }

    pub fn http(&self, request: &str) -> Reply {
        http(self.url(), request)
    }

    pub fn put(&self, key: &str, body: &[u8]) -> u16 {
        send(self.url(), &format!("PUT /{key}"), body).expect("a whole reply").status
    }

    /// By a quorum read.
    pub fn get(&self, key: &str) -> Option<Vec<u8>> {
        let reply = self.http(&format!("GET /{key}\nSojourn-Consistency: quorum"));
        assert!(
            matches!(reply.status, 200 | 404),
            "{key}: {}\n{}",
            reply.head,
            String::from_utf8_lossy(&reply.body)
        );
        (reply.status == 200).then_some(reply.body)
    }

    /// Waits until a node serves this from its own volume.
    pub fn await_on(&self, node: usize, key: &str, body: Option<&[u8]>) {
        let is_there = |reply: Reply| {
            !reply.head.contains("tier=replica")
                && body.map_or(reply.status == 404, |body| reply.status == 200 && reply.body == body)
        };
        let read = || send(&self.node(node)["url"], &format!("GET /{key}\nSojourn-Passed-On: 1"), &[]);
        until(&format!("node {node} has {key}"), || read().is_ok_and(is_there).then_some(()));
    }
}
