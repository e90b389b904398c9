//! A load generator's configuration and admin routes.
//!
//! A generator opens its admin port once it is ready to send, and waits. The control loop hands all of them one
//! start time, collects their tallies slice by slice, and then lets them exit.

use std::path::PathBuf;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::{ExperimentSpec, StorageClusterSpec};
use sojourn_stats::Tally;

use crate::process::Launch;

/// `GET`; answers the `Outline` of the generator's workload.
pub const OUTLINE: &str = "/outline";
/// `POST` a [`Start`]; answers `null`. A repeat is ignored.
pub const START: &str = "/start";
/// `POST` a [`Collect`]; answers a [`Progress`].
pub const PROGRESS: &str = "/progress";
/// `GET`, once it has finished; answers its part of `requests.csv`, or 413 past [`MAX_REQUESTS_BYTES`].
pub const REQUESTS: &str = "/requests";
/// `POST` `null`; answers `null`, and the process exits with success.
pub const FINISH: &str = "/finish";

/// Of all generators' parts together. The operator holds them in memory, and stores them in Kubernetes.
pub const MAX_REQUESTS_BYTES: usize = 32 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct GeneratorConfig {
    #[serde(skip)]
    pub launch: Launch,
    pub cluster: StorageClusterSpec,
    pub experiment: ExperimentSpec,
    /// Where the experiment's trace or rate series is. If not given, it is downloaded from the spec's `url`.
    pub input_file: Option<PathBuf>,
    /// `host:port` of the access points. A name may stand for several.
    pub targets: Vec<String>,
    /// Where to write this generator's part of `requests.csv`.
    pub requests_file: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Start {
    /// The Unix time at which the warm-up begins.
    pub at: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Collect {
    /// The first slice wanted. The generator may forget the earlier ones.
    pub from: usize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Progress {
    pub incarnation: u64,
    pub started: Option<Start>,
    /// The closed slices of the timetable, from the one asked for.
    pub slices: Vec<Tally>,
    /// Whether those are the last, and the requests file is complete.
    pub finished: bool,
    /// Why the generator has given up.
    pub error: Option<String>,
}
