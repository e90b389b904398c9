//! A storage node's configuration and admin routes.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::{Dataset, Node};
use sojourn_routing::Map;
use sojourn_stats::{NodeActivity, Parallelism};

use crate::process::Launch;

/// `GET`: a [`NodeStatus`].
pub const STATUS: &str = "/status";
/// `PUT` a [`Fill`]; answers `null` at once. The node works on the latest one, and ignores a repeat of it.
pub const FILL: &str = "/fill";
/// `PUT` a [`FaultPlan`](sojourn_crds::FaultPlan), or `null` to call it off; answers `null`.
pub const FAULTS: &str = "/faults";
/// `GET`: an [`Inventory`].
pub const INVENTORY: &str = "/inventory";

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct NodeConfig {
    #[serde(skip)]
    pub launch: Launch,
    /// With the ordinal, this identifies the volume.
    pub cluster: String,
    /// The volume's folder.
    pub data: PathBuf,
    pub node: Node,
    pub dataset: Dataset,
    /// With the ordinal, this seeds a shaped device.
    pub seed: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NodeStatus {
    pub incarnation: u64,
    pub io: IoStatus,
    pub parallelism: Parallelism,
    /// The version of the latest map whose share this process has stored and warmed.
    pub filled: Option<u64>,
    /// Why the latest fill could not finish. It is tried again when it is next asked for.
    pub fill_error: Option<String>,
    /// The start of the fault plan that it follows.
    #[serde(default)]
    pub faults: Option<Duration>,
    pub activity: NodeActivity,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct IoStatus {
    /// `io_uring` or `threads`.
    pub engine: String,
    /// Whether reads bypass the page cache.
    pub direct: bool,
    pub file_system: String,
    /// Why io_uring or O_DIRECT is not in use although it was wanted.
    pub fallback: Option<String>,
}

/// Asks a node to hold what `map` gives it. The map may be one that is not serving yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Fill {
    pub map: Map,
    /// Admin addresses of the other nodes that serve now.
    pub peers: Vec<String>,
}

/// Keys with their sizes, for a peer that is about to take some of them over.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Inventory {
    /// In memory, the most recently used first.
    pub cached: Vec<(String, u64)>,
    /// On the volume, and outside the dataset.
    pub paged_in: Vec<(String, u64)>,
}
