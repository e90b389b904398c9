//! `result.json`: what was measured, and all that it takes to run it again.

use std::path::PathBuf;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::json;
use sojourn_control::record::Record;
use sojourn_crds::{ExperimentSpec, Named, StorageClusterSpec};
use sojourn_sweep::Sample;
use sojourn_wire::node::IoStatus;
use sojourn_workload::TraceSummary;

use crate::Machine;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum Backend {
    Local,
    Kubernetes,
    Sim,
}

/// What a backend knows of a run beside its record.
#[derive(Clone, Debug)]
pub struct Setup {
    pub backend: Backend,
    pub spec: Specs,
    /// How the nodes read their volumes. Repeats are dropped; the simulator gives none.
    pub io: Vec<IoStatus>,
    pub trace: Option<TraceSummary>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Specs {
    pub cluster: Named<StorageClusterSpec>,
    /// The other sites.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub peers: Vec<Named<StorageClusterSpec>>,
    pub experiment: Named<ExperimentSpec>,
    /// What the path of the experiment's trace or series started from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub folder: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct RunResult {
    pub format: u32,
    /// Of Sojourn.
    pub version: String,
    pub backend: Backend,
    pub seed: u64,
    /// `io_uring`, `threads`, `mixed` if the nodes differ, or `simulated`.
    pub io_engine: String,
    pub io: Vec<IoStatus>,
    /// Whether `node.device` set the disks' speed.
    pub shaped: bool,
    #[serde(flatten)]
    pub record: Record,
    pub trace: Option<TraceSummary>,
    pub spec: Specs,
    /// Where the control loop ran.
    pub machine: Machine,
}

#[derive(Debug, thiserror::Error)]
pub enum ReadError {
    #[error("this result has format {0}, which this version cannot read; upgrade Sojourn")]
    Newer(u32),
    #[error("not a {0} from `sojourn run`: {1}")]
    Malformed(&'static str, serde_json::Error),
}

impl RunResult {
    pub const FORMAT: u32 = 1;

    pub fn new(Setup { backend, spec, io: all, trace }: Setup, mut record: Record) -> Self {
        let mut io: Vec<IoStatus> = Vec::new();
        for status in all {
            if !io.contains(&status) {
                record.warnings.extend(status.fallback.iter().map(|why| format!("A node fell back: {why}")));
                io.push(status);
            }
        }
        let io_engine = match io.split_first() {
            None if backend == Backend::Sim => "simulated",
            None => "unknown",
            Some((first, rest)) if rest.iter().all(|other| other.engine == first.engine) => &first.engine,
            Some(_) => "mixed",
        };
        Self {
            format: Self::FORMAT,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            backend,
            seed: spec.experiment.spec.seed,
            io_engine: io_engine.to_owned(),
            io,
            shaped: spec.cluster.spec.node.device.is_some(),
            record,
            trace,
            spec,
            machine: Machine::here(),
        }
    }

    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("every key is text") + "\n"
    }

    pub fn from_json(bytes: &[u8]) -> Result<Self, ReadError> {
        read_versioned(bytes, "result.json", Self::FORMAT)
    }

    /// For a comparison. Runs in different `group`s never count as repeats of each other.
    pub fn sample(&self, folder: String, group: Option<&str>) -> Sample {
        let Specs { cluster, peers, experiment, .. } = &self.spec;
        let circumstances = json!({
            "group": group,
            "backend": self.backend,
            "version": self.version,
            "ioEngine": self.io_engine,
            // Elsewhere, the machine of the control loop has no bearing on the figures.
            "machine": (self.backend == Backend::Local).then_some(&self.machine),
            "cluster": cluster.spec,
            "peers": peers,
            "experiment": ExperimentSpec { cluster: String::new(), seed: 0, ..experiment.spec.clone() },
        });
        Sample::new(folder, self.seed, circumstances, &self.record)
    }
}

pub(crate) fn read_versioned<T: DeserializeOwned>(
    bytes: &[u8],
    file: &'static str,
    newest: u32,
) -> Result<T, ReadError> {
    #[derive(Deserialize)]
    struct Header {
        format: u32,
    }
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let malformed = |error| ReadError::Malformed(file, error);
    match serde_json::from_slice::<Header>(bytes).map_err(malformed)?.format {
        format if format > newest => Err(ReadError::Newer(format)),
        _ => serde_json::from_slice(bytes).map_err(malformed),
    }
}
