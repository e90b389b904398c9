//! The names, labels and ports of everything that the operator makes.

use std::collections::BTreeMap;

use sojourn_stats::NodeId;
use xxhash_rust::xxh3::xxh3_64;

/// The field manager, the reporter of Events, and the value of [`MANAGED_BY`].
pub const OPERATOR: &str = "sojourn";
pub const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
pub const COMPONENT: &str = "app.kubernetes.io/component";
pub const CLUSTER: &str = "sojourn.dev/cluster";
pub const EXPERIMENT: &str = "sojourn.dev/experiment";
/// On the objects of a sweep's run: the sweep's name, and the run's.
pub const SWEEP: &str = "sojourn.dev/sweep";
pub const RUN: &str = "sojourn.dev/run";
/// On pods. A new token rolls them, and tells them from those of an earlier cluster by the same name.
pub const TOKEN_DIGEST: &str = "sojourn.dev/token-digest";
/// On an experiment's results: how many further ConfigMaps hold its `requests.csv`.
pub const REQUEST_PIECES: &str = "sojourn.dev/request-pieces";
/// Kubernetes gives this label to the pods of StatefulSets.
pub const POD_INDEX: &str = "apps.kubernetes.io/pod-index";
/// And this one to those of indexed Jobs.
pub const JOB_INDEX: &str = "batch.kubernetes.io/job-completion-index";

pub const DATA_PORT: u16 = 8080;
pub const ADMIN_PORT: u16 = 9090;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Component {
    Node,
    AccessPoint,
    Generator,
    Control,
    Results,
}

impl Component {
    /// Its label. For one with pods, also the subcommand that they run.
    pub fn name(self) -> &'static str {
        match self {
            Self::Node => "storage-node",
            Self::AccessPoint => "access-point",
            Self::Generator => "loadgen",
            Self::Control => "control",
            Self::Results => "results",
        }
    }

    /// Selectors cannot change, so nothing may ever be added here.
    pub fn selector(self, cluster: &str) -> BTreeMap<String, String> {
        [(CLUSTER.into(), cluster.into()), (COMPONENT.into(), self.name().into())].into()
    }

    pub fn selector_text(self, cluster: &str) -> String {
        format!("{CLUSTER}={cluster},{COMPONENT}={}", self.name())
    }

    pub fn labels(self, cluster: &str) -> BTreeMap<String, String> {
        let mut labels = self.selector(cluster);
        labels.extend(
            [("app.kubernetes.io/name", "sojourn"), (MANAGED_BY, OPERATOR)]
                .map(|(key, value)| (key.into(), value.into())),
        );
        labels
    }
}

/// The StatefulSet, its headless Service and its disruption budget.
pub fn nodes(cluster: &str) -> String {
    format!("{cluster}-node")
}

/// The Deployment, its headless Service and its disruption budget.
pub fn access_points(cluster: &str) -> String {
    format!("{cluster}-access")
}

pub fn token(cluster: &str) -> String {
    format!("{cluster}-token")
}

pub fn map(cluster: &str) -> String {
    format!("{cluster}-map")
}

pub fn job(experiment: &str, attempt: u32) -> String {
    format!("{experiment}-load-{attempt}")
}

/// The Experiment of a sweep's run, and its copy of the cluster. Their names have the same limit as the sweep's.
pub fn run(sweep: &str, run: &str) -> String {
    const KEPT_CHARS: usize = 24;
    match sweep.get(..KEPT_CHARS).filter(|_| sweep.len() > KEPT_CHARS + 7) {
        Some(start) => format!("{start}-{:06x}-{run}", xxh3_64(sweep.as_bytes()) >> 40),
        None => format!("{sweep}-{run}"),
    }
}

pub fn network_policies(cluster: &str) -> [String; 2] {
    ["internal", "clients"].map(|purpose| format!("{cluster}-{purpose}"))
}

pub fn results(experiment: &str) -> String {
    format!("{experiment}-results")
}

/// One of the ConfigMaps that hold `requests.csv`.
pub fn requests(experiment: &str, piece: usize) -> String {
    format!("{experiment}-requests-{piece}")
}

/// It outlasts the pod. The first search domain completes it, whatever the cluster's domain is.
pub fn node_address(cluster: &str, node: NodeId) -> String {
    let set = nodes(cluster);
    format!("{set}-{}.{set}:{DATA_PORT}", node.0)
}
