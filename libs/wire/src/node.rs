//! A storage node's configuration and admin routes.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::{Dataset, Node, Origin, StorageClusterSpec};
use sojourn_routing::View;
use sojourn_stats::{NodeActivity, NodeId, Parallelism};

use crate::process::Launch;

/// `GET`: a [`NodeStatus`].
pub const STATUS: &str = "/status";
/// `PUT` a [`Fill`]; answers `null` once the view is stored. The node works on the latest one.
pub const FILL: &str = "/fill";
/// `PUT` a [`FaultPlan`](sojourn_crds::FaultPlan), or `null` to call it off; answers `null`.
pub const FAULTS: &str = "/faults";
/// `GET`: the node's [`View`].
pub const VIEW: &str = "/view";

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
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub origin: Option<Origin>,
    #[serde(default)]
    pub require_token: bool,
}

impl NodeConfig {
    pub fn new(cluster: &str, spec: &StorageClusterSpec, data: PathBuf, seed: u64) -> Self {
        let StorageClusterSpec { node, dataset, origin, require_token, .. } = spec.clone();
        Self {
            launch: Launch::default(),
            cluster: cluster.into(),
            data,
            node,
            dataset,
            seed,
            origin,
            require_token,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct NodeStatus {
    pub incarnation: u64,
    pub io: IoStatus,
    pub parallelism: Parallelism,
    /// The version of the latest map whose share this process has stored and warmed.
    pub filled: Option<u64>,
    /// Why the latest fill could not finish. The node keeps trying.
    pub fill_error: Option<String>,
    /// Of its view, and the latest in which it has brought its written data into line with its peers.
    pub epoch: u64,
    pub synced: u64,
    /// Whether it knows of any write to the cluster.
    pub written: bool,
    /// Its volume is another cluster's, so it serves nothing.
    pub is_foreign: bool,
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

/// Asks a node to hold what the view's maps give it. One of them may not be serving yet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Fill {
    pub view: View,
    /// The data ports of the nodes that are up, those that have left the maps included.
    pub located: BTreeMap<NodeId, SocketAddr>,
}
