//! The spec of an Experiment.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    Arrivals, ByteSize, Device, ExperimentPods, Fault, Invalid, Keys, Mix, Phase, Placement, RateSeries,
    ServiceDistribution, Span, StorageClusterSpec, SweptField, Tenant, Trace,
};

const MAX_THRESHOLDS: usize = 32;

/// A load to send to a StorageCluster, and the latencies at which to set predicted beside observed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct ExperimentSpec {
    /// The StorageCluster's name. It may be left out when the files, or the namespace, hold only one.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub cluster: String,
    /// The same seed gives the same requests at the same times.
    pub seed: u64,
    /// Load generators. They derive one schedule, and each sends its share.
    pub generators: u32,
    /// Load that is sent first and left out of the results. If left out: 5s before phases, none before a trace.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub warmup: Option<Span>,
    /// The latencies at which shares are compared. 10ms, 50ms and 100ms if left out.
    pub thresholds: Vec<Span>,
    /// A request with no full answer this long after it was due has failed.
    pub timeout: Span,
    /// The most requests that one generator has in flight. Further ones are dropped, and miss the SLA.
    pub max_in_flight: u32,
    /// Which objects are asked for.
    pub keys: Keys,
    /// When requests arrive.
    pub arrivals: Arrivals,
    /// What requests do. All are reads if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mix: Option<Mix>,
    /// Stretches of load, one after the other.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub phases: Vec<Phase>,
    /// Several loads at once, in place of phases.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub tenants: Vec<Tenant>,
    /// Recorded requests to replay, in place of phases.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trace: Option<Trace>,
    /// Recorded request counts to follow, in place of phases.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rate_series: Option<RateSeries>,
    /// What happens to the nodes during the run.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub faults: Vec<Fault>,
    /// Runs every combination of these fields' values, and compares them in one report.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sweep: Vec<SweptField>,
    /// How often each combination runs, with the seeds from `seed` upwards. 1 if left out; more give confidence intervals.
    #[serde(skip_serializing_if = "crate::sweep::is_once")]
    pub repeats: u32,
    /// Keep requests.csv, with a row for each measured request. On Kubernetes it may be up to 32Mi.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub keep_requests: bool,
    /// What the simulator assumes where the other backends have the real thing.
    pub simulation: Simulation,
    /// How the experiment runs on Kubernetes. The other backends ignore this.
    #[serde(skip_serializing_if = "crate::pods::is_default")]
    pub kubernetes: ExperimentPods,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Simulation {
    /// One way, between a generator and an access point, and again between that and a node.
    pub network_delay: Span,
    /// From the decision to add a node until it starts to fill.
    pub node_start: Span,
    /// The bytes a second that a node takes in while it fills.
    pub fill_rate: ByteSize,
    /// The service time of a volume whose cluster sets no `node.device`.
    pub volume: Device,
    /// Sends each request to a random access point, some far more often than others. Without it they take turns.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub skew: Option<Skew>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Skew {
    /// This share of the access points, from 0 to 1, are the busy ones.
    pub access_points: f64,
    /// The share of the requests that they get.
    pub requests: f64,
}

impl Default for ExperimentSpec {
    fn default() -> Self {
        Self {
            cluster: String::new(),
            seed: 1,
            generators: 1,
            warmup: None,
            thresholds: [10, 50, 100].map(Span::millis).to_vec(),
            timeout: Span::secs(10),
            max_in_flight: 4096,
            keys: Keys::default(),
            arrivals: Arrivals::default(),
            mix: None,
            phases: Vec::new(),
            tenants: Vec::new(),
            trace: None,
            rate_series: None,
            faults: Vec::new(),
            sweep: Vec::new(),
            repeats: 1,
            keep_requests: false,
            simulation: Simulation::default(),
            kubernetes: ExperimentPods::default(),
        }
    }
}

impl Default for Simulation {
    fn default() -> Self {
        Self {
            network_delay: Span::micros(100),
            node_start: Span::millis(100),
            fill_rate: ByteSize::mebibytes(200),
            volume: Device {
                distribution: ServiceDistribution::Gamma,
                mean: Span::micros(150),
                shape: None,
                concurrency: 16,
            },
            skew: None,
        }
    }
}

impl ExperimentSpec {
    pub fn warmup(&self) -> Duration {
        let usual = if self.trace.is_some() { Duration::ZERO } else { Duration::from_secs(5) };
        self.warmup.map_or(usual, |span| span.0)
    }

    /// Whether it stands for several runs, and ends in a comparison.
    pub fn is_sweep(&self) -> bool {
        !self.sweep.is_empty() || self.repeats != 1
    }

    /// The latencies at which requests are counted exactly: the thresholds and the SLA's, ascending.
    pub fn bounds(&self, cluster: &StorageClusterSpec) -> Vec<Duration> {
        let objectives = cluster.sla.objectives().map(|objective| objective.latency);
        let mut bounds: Vec<_> =
            self.thresholds.iter().copied().chain(objectives).map(|span| span.0).collect();
        bounds.sort();
        bounds.dedup();
        bounds
    }

    /// Checks the experiment by itself, and against the cluster that it runs on.
    pub fn validate(&self, cluster: &StorageClusterSpec) -> Result<(), Invalid> {
        self.validate_sending()?;
        cluster.sla.objectives().try_for_each(|objective| self.check_timeout_covers(objective.latency))?;
        Fault::validate_all(&self.faults, cluster)?;
        self.simulation.validate()?;
        let routing = &cluster.access_points;
        let strays = cluster.site.is_some()
            || routing.popularity.is_some()
            || routing.placement == Placement::RoundRobin;
        if let Some(field) = self.writing_field().filter(|_| strays) {
            let problem = "sites, popularity and round-robin placement keep copies that no write reaches; send \
                           only reads, or remove them from the cluster";
            return Err(Invalid::new(field, problem));
        }
        self.validate_load(&cluster.dataset)
    }

    /// Checks how requests are sent and counted, whatever they are sent to.
    pub fn validate_sending(&self) -> Result<(), Invalid> {
        Invalid::unless_within("spec.generators", self.generators, 1..=256)?;
        Invalid::unless_within("spec.warmup", Span(self.warmup()), Span::ZERO..=Span::secs(86_400))?;
        Invalid::unless_within("spec.timeout", self.timeout, Span::millis(1)..=Span::secs(600))?;
        Invalid::unless_within("spec.maxInFlight", self.max_in_flight, 1..=1_000_000)?;
        if !(1..=MAX_THRESHOLDS).contains(&self.thresholds.len()) {
            let problem = format!("give 1 to {MAX_THRESHOLDS} latencies, such as [10ms, 50ms, 100ms]");
            return Err(Invalid::new("spec.thresholds", problem));
        }
        for (index, threshold) in self.thresholds.iter().enumerate() {
            let field = format!("spec.thresholds[{index}]");
            Invalid::unless_within(&field, *threshold, Span::micros(1)..=Span::secs(600))?;
        }
        self.check_timeout_covers(self.thresholds.iter().copied().max().unwrap_or_default())
    }

    fn check_timeout_covers(&self, latency: Span) -> Result<(), Invalid> {
        if latency <= self.timeout {
            return Ok(());
        }
        let problem = format!(
            "{} would cut off requests that still count at {latency}; raise it to {latency} or more",
            self.timeout
        );
        Err(Invalid::new("spec.timeout", problem))
    }
}

impl Simulation {
    fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_within(
            "spec.simulation.networkDelay",
            self.network_delay,
            Span::ZERO..=Span::secs(1),
        )?;
        Invalid::unless_within(
            "spec.simulation.nodeStart",
            self.node_start,
            Span::ZERO..=Span::secs(86_400),
        )?;
        let rates = ByteSize::kibibytes(1)..=ByteSize(1 << 50);
        Invalid::unless_within("spec.simulation.fillRate", self.fill_rate, rates)?;
        if let Some(Skew { access_points, requests }) = self.skew {
            Invalid::unless_within("spec.simulation.skew.accessPoints", access_points, 0.0..=1.0)?;
            Invalid::unless_within("spec.simulation.skew.requests", requests, 0.0..=1.0)?;
        }
        self.volume.validate("spec.simulation.volume")
    }
}
