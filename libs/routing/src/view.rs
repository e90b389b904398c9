//! What every process must agree on for writes to be safe while the map changes.
//!
//! While a map is proposed, a write needs a majority of its key's replicas under both maps. A node that has seen a
//! view refuses writes made under an older one. So once a joining node has shown the view to enough of the serving
//! nodes and copied what they hold, it has every write that was acknowledged without it.

use serde::{Deserialize, Serialize};
use sojourn_stats::NodeId;

use crate::{InvalidMap, Locator, Map, Quorum};

/// Nodes store it, so its JSON is a format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct View {
    /// Tells a cluster from any other, and from an earlier one of its name.
    pub born: u64,
    /// Grows whenever either map changes. 0 is no view from the control loop.
    pub epoch: u64,
    pub serving: Option<Map>,
    /// The map that nodes are filling for.
    pub next: Option<Map>,
    /// Whether the cluster has ever taken a write.
    pub written: bool,
}

/// A view, indexed for looking keys up.
#[derive(Clone, Debug)]
pub struct Roster {
    pub view: View,
    serving: Option<Locator>,
    next: Option<Locator>,
}

impl View {
    /// The map whose shares the nodes should hold.
    pub fn filling(&self) -> Option<&Map> {
        self.next.as_ref().or(self.serving.as_ref())
    }

    /// Whether a process that has `earlier` should take this one from another.
    pub fn succeeds(&self, earlier: &Self) -> bool {
        let is_news = (self.epoch, self.written) > (earlier.epoch, earlier.written);
        is_news && (earlier.epoch == 0 || self.born == earlier.born)
    }

    /// How many nodes are in either map.
    pub fn nodes(&self) -> u32 {
        self.serving.iter().chain(&self.next).map(Map::size).max().unwrap_or(0)
    }

    /// A node's data port.
    pub fn address_of(&self, node: NodeId) -> Option<&str> {
        self.next
            .iter()
            .chain(&self.serving)
            .find_map(|map| map.nodes.get(node.index()))
            .map(|node| &*node.address)
    }

    /// Other sites keep copies that no write would reach.
    pub fn takes_writes(&self) -> bool {
        self.filling().is_none_or(|map| map.homes.is_none())
    }

    /// Whether the proposed map can give this node a key that it does not serve now.
    pub fn gives_more(&self, node: NodeId) -> bool {
        self.next.as_ref().is_some_and(|next| {
            self.serving
                .as_ref()
                .is_none_or(|serving| node.0 >= serving.size() || !next.only_adds_to(serving))
        })
    }
}

impl Roster {
    pub fn new(view: View) -> Result<Self, InvalidMap> {
        let index = |map: &Option<Map>| map.as_ref().map(Locator::new).transpose();
        Ok(Self { serving: index(&view.serving)?, next: index(&view.next)?, view })
    }

    pub fn serving(&self) -> Option<&Locator> {
        self.serving.as_ref()
    }

    pub fn filling(&self) -> Option<&Locator> {
        self.next.as_ref().or(self.serving.as_ref())
    }

    pub fn quorum(&self, key_hash: u64) -> Quorum {
        Quorum::new([&self.serving, &self.next].map(|map| map.as_ref().map(|map| map.replicas(key_hash))))
    }

    /// Whether either map gives the key to this node.
    pub fn gives(&self, node: NodeId, key_hash: u64) -> bool {
        self.serving.iter().chain(&self.next).any(|map| map.holds(node, key_hash))
    }

    /// Whether the nodes that are not `missing` are sure to have every acknowledged write between them.
    pub fn has_all_without(&self, missing: &[NodeId]) -> bool {
        self.serving.as_ref().or(self.next.as_ref()).is_none_or(|map| {
            missing.iter().filter(|node| node.index() < map.nodes()).count()
                < Quorum::majority(map.replication())
        })
    }
}
