//! An access point's configuration and admin routes.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use sojourn_crds::{AccessPoints, Site};
use sojourn_routing::{Admission, View};
use sojourn_stats::{AccessPointActivity, NodeId};

use crate::process::Launch;

/// `GET`: an [`AccessPointStatus`].
pub const STATUS: &str = "/status";
/// `PUT` a [`MapUpdate`]; answers `null`. A view older than the one in use is ignored.
pub const MAP: &str = "/map";

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct AccessPointConfig {
    #[serde(skip)]
    pub launch: Launch,
    pub access_points: AccessPoints,
    /// A copy of the serving map as JSON, to serve from until the control loop pushes one.
    pub map_file: Option<PathBuf>,
    /// Seeds the random choices. Left out, each process draws its own.
    pub seed: Option<u64>,
    #[serde(default)]
    pub require_token: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub site: Option<Site>,
    /// By each peer's name, `host:port` of its access points.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub peers: BTreeMap<String, Vec<String>>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct MapUpdate {
    pub view: View,
    /// How many access points are serving.
    pub access_points: u32,
    /// Where nodes that the map gives by name are now, since DNS may go on giving an old address, or none.
    /// Each is used until it fails, and then the name again.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub located: BTreeMap<NodeId, SocketAddr>,
    /// Left out, every request is let in.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub admission: Option<Admission>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct AccessPointStatus {
    pub incarnation: u64,
    pub map_version: Option<u64>,
    pub epoch: u64,
    /// Whether a node that has left the map still has requests from here.
    pub draining: bool,
    pub activity: AccessPointActivity,
}
