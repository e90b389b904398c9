//! One cluster and load of the grid, as a spec.

use std::fmt;
use std::path::Path;

use serde::Serialize;
use serde_json::{Value, json};
use sojourn_crds::{ExperimentSpec, Invalid, Named, Selection, Span, StorageClusterSpec, from_value};
use sojourn_storage::CACHE_ENTRY_OVERHEAD_BYTES;

use crate::input::Job;

const OBJECT_BYTES: u64 = 4096;
/// What one node's cache holds. Few, so that a short warm-up fills it.
const CACHED_OBJECTS: u64 = 200;
const OBJECTS_WITHOUT_CACHE: u64 = 20_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "camelCase")]
#[value(rename_all = "camelCase")]
pub enum Arrivals {
    Poisson,
    /// The b-model
    SelfSimilar,
    /// A sine of half the rate, with a cycle of a minute or the whole run
    Diurnal,
    Constant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, clap::ValueEnum)]
#[serde(rename_all = "camelCase")]
pub enum Device {
    Exponential,
    Gamma,
    Constant,
    /// The volume's own speed, in the last cell of a run over real processes.
    #[value(skip)]
    Unshaped,
}

/// What all cells share.
#[derive(Clone, Debug, Serialize, clap::Args)]
#[serde(rename_all = "camelCase")]
#[command(next_help_heading = "In every cell")]
pub struct Common {
    #[arg(long, default_value_t = 3, value_name = "N")]
    replication: u32,
    #[arg(long, default_value_t = 1, value_name = "N")]
    access_points: u32,
    /// Disks in a node
    #[arg(long, default_value_t = 1, value_name = "N")]
    disks: u32,
    /// Reads that a disk serves at once
    #[arg(long, default_value_t = 1, value_name = "N")]
    slots: u32,
    /// A read's mean service time
    #[arg(long, default_value = "8ms")]
    mean: Span,
    /// The gamma devices' shape
    #[arg(long, default_value_t = 3.0)]
    shape: f64,
    /// The share of requests that write
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    writes: f64,
    /// The b-model's bias
    #[arg(long, default_value_t = 0.65)]
    bias: f64,
    /// The latencies at which shares are compared
    #[arg(long, value_name = "LATENCIES", value_delimiter = ',', default_value = "10ms,50ms,100ms")]
    at: Vec<Span>,
    /// The first cell's seed; each further cell takes the next
    #[arg(long, default_value_t = 1)]
    pub seed: u64,
}

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Cell {
    pub selection: Selection,
    pub arrivals: Arrivals,
    pub device: Device,
    pub nodes: u32,
    /// The disk load that the rate is chosen for, as a mean over the run.
    pub load: f64,
    /// The exponent of the keys' popularity; 0 is uniform.
    pub zipf: f64,
    /// The share of the objects that fit in the caches.
    pub cached: f64,
    pub seconds: u64,
    pub seed: u64,
}

impl Cell {
    /// The objects in the dataset, and how many different ones the caches hold.
    fn objects(&self, common: &Common) -> (u64, f64) {
        let copies = if self.selection == Selection::Primary {
            1
        } else {
            common.replication.clamp(1, self.nodes.max(1))
        };
        let held = (CACHED_OBJECTS * u64::from(self.nodes)) as f64 / f64::from(copies);
        if self.cached > 0.0 {
            ((held / self.cached).round() as u64, held)
        } else {
            (OBJECTS_WITHOUT_CACHE, 0.0)
        }
    }

    /// Requests a second that give about the cell's disk load.
    pub fn rate(&self, common: &Common) -> f64 {
        let (objects, held) = self.objects(common);
        let slots = f64::from(self.nodes) * f64::from(common.disks) * f64::from(common.slots);
        let copies = f64::from(common.replication.min(self.nodes));
        let jobs = (1.0 - common.writes) * miss_ratio(objects, self.zipf, held) + common.writes * copies;
        (self.load * slots / (common.mean.seconds() * jobs)).round().max(1.0)
    }

    /// `scale` multiplies the nodes and the rate, and leaves the dataset and each node's cache as they are.
    pub fn job(&self, common: &Common, scale: u32) -> Result<Job, Invalid> {
        let device = match self.device {
            Device::Unshaped => Value::Null,
            shaped => json!({
                "distribution": shaped, "mean": common.mean, "concurrency": common.slots,
                "shape": (shaped == Device::Gamma).then_some(common.shape),
            }),
        };
        let cache =
            if self.cached > 0.0 { CACHED_OBJECTS * (OBJECT_BYTES + CACHE_ENTRY_OVERHEAD_BYTES) } else { 0 };
        let cluster = json!({
            "nodes": self.nodes.saturating_mul(scale),
            "replication": common.replication,
            "node": {"cache": cache, "disks": common.disks, "device": device},
            "accessPoints": {"replicas": common.access_points, "selection": self.selection},
            "dataset": {"objects": self.objects(common).0, "size": OBJECT_BYTES},
        });
        let cluster: StorageClusterSpec = from_value(cluster, "spec")?;
        cluster.validate()?;
        let arrivals = match self.arrivals {
            Arrivals::SelfSimilar => json!({"process": self.arrivals, "bias": common.bias}),
            Arrivals::Diurnal => json!({"process": "envelope", "cycle": Span::secs(self.seconds.min(60))}),
            plain => json!({"process": plain}),
        };
        let keys = if self.zipf > 0.0 {
            json!({"distribution": "zipf", "exponent": self.zipf})
        } else {
            json!({"distribution": "uniform"})
        };
        let experiment = json!({
            "seed": self.seed, "warmup": Span::secs((self.seconds / 6).clamp(5, 20)), "thresholds": common.at,
            // A generator that dropped requests would hide an overload from the cluster.
            "maxInFlight": 1_000_000,
            "mix": {"read": 1.0 - common.writes, "write": common.writes}, "keys": keys, "arrivals": arrivals,
            "phases": [{"duration": Span::secs(self.seconds), "rate": self.rate(common) * f64::from(scale)}],
        });
        let experiment: ExperimentSpec = from_value(experiment, "spec")?;
        experiment.validate(&cluster)?;
        let name = "accuracy".to_owned();
        Job::new(Named { name: name.clone(), spec: cluster }, Named { name, spec: experiment }, Path::new(""))
    }
}

/// Of an LRU cache that holds `held` of the objects, by Che's approximation.
fn miss_ratio(objects: u64, exponent: f64, held: f64) -> f64 {
    if exponent == 0.0 || held == 0.0 {
        return 1.0 - held / objects as f64;
    }
    let weights: Vec<_> = (1..=objects).map(|rank| (rank as f64).powf(-exponent)).collect();
    let missed = |time: f64| weights.iter().map(|weight| weight * (-weight * time).exp()).sum::<f64>();
    // Newton's method on the time for which the cache keeps an object.
    let mut time = 0.0;
    for _ in 0..30 {
        time += (held - weights.iter().map(|weight| -(-weight * time).exp_m1()).sum::<f64>()) / missed(time);
    }
    missed(time) / missed(0.0)
}

/// A name as a spec writes it.
pub fn name_of(value: impl Serialize) -> String {
    json!(value).as_str().unwrap_or_default().to_owned()
}

impl fmt::Display for Cell {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [selection, arrivals, device] =
            [name_of(self.selection), name_of(self.arrivals), name_of(self.device)];
        write!(f, "{selection}, {arrivals}, {device}, {} nodes, load {}", self.nodes, self.load)?;
        if self.zipf > 0.0 { write!(f, ", zipf {}", self.zipf) } else { Ok(()) }
    }
}
