//! Sojourn as users start it: `sojourn up` and `sojourn load`, with statistics and checksums on.

use std::time::Duration;

use serde_json::{Value, json};

use crate::machine::Process;
use crate::served::Served;
use crate::support::Workplace;
use crate::theirs::{Endpoint, timed};

pub struct Cluster(Served);

impl Cluster {
    /// Unshaped nodes, each of which holds every object, behind one access point with the default routing.
    pub fn start(nodes: u32, node: Value, objects: u64, size: u64) -> Self {
        let dataset = json!({"objects": objects, "size": size});
        Self(Served::start(json!({"nodes": nodes, "node": node, "dataset": dataset, "sla": {}})))
    }

    fn all(&self, role: &str) -> Vec<Endpoint> {
        let endpoint = |member: &Value| Endpoint {
            url: member["url"].as_str().unwrap().into(),
            process: Process(rustix::process::Pid::from_raw(member["pid"].as_i64().unwrap() as i32).unwrap()),
        };
        self.0.ready[role].as_array().unwrap().iter().map(endpoint).collect()
    }

    pub fn nodes(&self) -> Vec<Endpoint> {
        self.all("nodes")
    }

    pub fn node(&self) -> Endpoint {
        self.nodes().swap_remove(0)
    }

    pub fn access_point(&self) -> Endpoint {
        self.all("accessPoints").swap_remove(0)
    }
}

/// The result of `sojourn load`, and the CPU time of its whole process.
pub fn load(arguments: &str) -> (Value, Duration) {
    let folder = Workplace::with("");
    let (text, cpu) =
        timed(folder.command(&format!("load {arguments} -o json")).stderr(std::process::Stdio::null()));
    (serde_json::from_str(&text).unwrap_or_else(|_| panic!("sojourn load {arguments} printed: {text}")), cpu)
}
