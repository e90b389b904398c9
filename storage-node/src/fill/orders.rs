//! The fill that the node was last asked for, and how it went.

use std::sync::Arc;

use parking_lot::Mutex;
use sojourn_routing::{InvalidMap, Locator, Map};
use sojourn_stats::NodeId;
use sojourn_wire::node::Fill;
use tokio::sync::Notify;

/// What a map gives this node.
pub struct Share {
    pub map: Map,
    pub peers: Vec<String>,
    node: NodeId,
    locator: Locator,
}

impl Share {
    pub fn includes(&self, key_hash: u64) -> bool {
        self.locator.holds(self.node, key_hash)
    }

    /// Whether this can include a key that `earlier` did not. Nodes that join only take keys away.
    pub fn may_exceed(&self, earlier: &Self) -> bool {
        let (now, then) = (&self.map, &earlier.map);
        let only_grew = now.replication <= then.replication
            && now.size() >= then.size()
            && now.nodes.iter().zip(&then.nodes).all(|(now, then)| now.segment == then.segment);
        !only_grew || self.node.0 >= then.size()
    }
}

#[derive(Clone, Default)]
pub struct Progress {
    /// The latest share that is stored and warmed.
    pub filled: Option<Arc<Share>>,
    /// Why the latest share asked for is not.
    pub error: Option<String>,
    asked: Option<Arc<Share>>,
}

pub struct Fills {
    node: NodeId,
    progress: Mutex<Progress>,
    changed: Notify,
}

impl Fills {
    pub fn new(node: NodeId) -> Self {
        Self { node, progress: Mutex::default(), changed: Notify::new() }
    }

    /// Replaces the fill under way. A repeat changes nothing, unless that fill failed.
    pub fn ask(&self, Fill { map, peers }: Fill) -> Result<(), InvalidMap> {
        let locator = Locator::new(&map)?;
        let mut progress = self.progress.lock();
        let repeat = progress.asked.as_ref().is_some_and(|asked| asked.map.version == map.version);
        if !repeat {
            progress.error = None;
        }
        if !repeat || progress.error.is_some() {
            progress.asked = Some(Arc::new(Share { map, peers, node: self.node, locator }));
            self.changed.notify_one();
        }
        Ok(())
    }

    pub fn progress(&self) -> Progress {
        self.progress.lock().clone()
    }

    pub fn latest(&self) -> Option<Arc<Share>> {
        self.progress.lock().asked.clone()
    }

    pub(super) async fn change(&self) {
        self.changed.notified().await;
    }

    /// Whether another map has been asked for since this one.
    pub(super) fn supersede(&self, share: &Share) -> bool {
        self.latest().is_some_and(|latest| latest.map.version != share.map.version)
    }

    pub(super) fn report(&self, share: Arc<Share>, outcome: Result<(), String>) {
        let mut progress = self.progress.lock();
        if progress.asked.as_ref().is_some_and(|asked| asked.map.version == share.map.version) {
            progress.error = outcome.as_ref().err().cloned();
        }
        if outcome.is_ok() {
            progress.filled = Some(share);
        }
    }
}
