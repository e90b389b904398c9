//! A router whose nodes the test plays.

use std::time::Duration;

use serde_json::Value;
use sojourn_crds::{StorageClusterSpec, from_value};
use sojourn_routing::{Answer, Attempt, Completion, Locator, Map, Routed, Router};
use sojourn_stats::{Feedback, NodeId, Tier};

pub const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub struct Rig {
    pub spec: StorageClusterSpec,
    pub map: Map,
    pub router: Router<u64>,
    pub now: Duration,
}

impl Rig {
    pub fn new(nodes: u32, access_points: Value) -> Self {
        Self::seeded(nodes, access_points, 1)
    }

    pub fn seeded(nodes: u32, access_points: Value, seed: u64) -> Self {
        let spec = StorageClusterSpec {
            access_points: from_value(access_points, "").unwrap(),
            ..Default::default()
        };
        let (map, now) = (Map::first(&spec, nodes), Duration::from_secs(1000));
        Self {
            router: Router::new(&spec.access_points, Locator::new(&map).unwrap(), seed, now),
            spec,
            map,
            now,
        }
    }

    pub fn resize(&mut self, nodes: u32) {
        self.map = self.map.following(&self.spec, nodes);
        self.router.set_map(Locator::new(&self.map).unwrap(), self.now);
    }

    pub fn attempt(&self, key_hash: u64, tried: &[NodeId]) -> Attempt {
        Attempt { key_hash, deadline: self.now + self.spec.access_points.timeout.0, tried: tried.into() }
    }

    /// `None` if it is held. The key is also its handle.
    pub fn submit(&mut self, key: u64, tried: &[NodeId]) -> Option<Routed> {
        self.router.submit(self.attempt(key, tried), key, self.now).map(|(routed, _)| routed)
    }

    pub fn send(&mut self, key: u64) -> NodeId {
        match self.submit(key, &[]) {
            Some(Routed::Send(node)) => node,
            other => panic!("{other:?}"),
        }
    }

    /// From a disk of one slot that takes `service` a read, with `queue` reads left on it.
    pub fn answer(&mut self, node: NodeId, service: Duration, queue: u32) {
        let feedback = Feedback { queue: queue.into(), service, reads: queue, slots: 1, pace: service };
        let answer = Answer { key_hash: 0, latency: service * (queue + 1), tier: Some(Tier::Disk), feedback };
        self.router.complete(node, Completion::Answered(answer), self.now);
    }

    /// Sends requests 5 ms apart, each answered at once as `reply` says. Gives how many each node got.
    pub fn traffic(
        &mut self,
        requests: u64,
        mut reply: impl FnMut(NodeId) -> Option<(Duration, u32)>,
    ) -> Vec<u64> {
        let mut counts = vec![0; self.map.nodes.len()];
        for key in 0..requests {
            self.now += ms(5);
            let node = self.send(key);
            counts[node.index()] += 1;
            match reply(node) {
                Some((service, queue)) => self.answer(node, service, queue),
                None => self.router.complete(node, Completion::Failed, self.now),
            }
        }
        counts
    }
}
