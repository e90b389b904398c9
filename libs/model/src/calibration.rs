//! The parameters of `meanField`.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::{ByteSize, Invalid, MAX_NODES, MAX_REPLICATION, Selection};
use sojourn_stats::Parallelism;

use crate::mm1::HitRatio;
use crate::{Backpressure, Bursts, Delay, DiskGroup, EventLoops, Fit, Layout, MissCurve, Overheads, Writes};

/// What was measured of a cluster and its load, at one size.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Calibration {
    /// The size at which `miss_ratio` and `groups` were measured.
    pub nodes: u32,
    pub replication: u32,
    pub selection: Selection,
    pub access_points: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backpressure: Option<Backpressure>,
    /// One node's memory cache.
    pub cache: ByteSize,
    /// Disk queues in a node.
    pub disks: u32,
    /// Reads that one disk serves at once.
    pub slots: u32,
    /// The share of reads that memory does not serve.
    pub miss_ratio: f64,
    /// The share of reads that the origin serves. They count among the misses.
    pub origin_ratio: f64,
    #[serde(skip_serializing_if = "Writes::is_none")]
    pub writes: Writes,
    /// The service time of a disk's jobs. None if none has reached a disk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<Delay>,
    /// The usual laws fitted to `service`, best first. For the reader: forecasts use `service` itself.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub service_fits: Vec<Fit>,
    pub origin: Delay,
    pub overhead: Overheads,
    pub bursts: Bursts,
    /// The variance of short counts of arrivals over their mean: 1 for Poisson, 0 for an even beat.
    pub dispersion: f64,
    pub groups: Vec<DiskGroup>,
    pub miss_curve: MissCurve,
    /// For `mm1`, where the hit ratio was seen to depend on the rate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hit_ratio_line: Option<HitRatio>,
    /// For `union`, where the nodes run event loops.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_loop: Option<EventLoops>,
}

/// One node with one disk and no cache, under Poisson arrivals.
impl Default for Calibration {
    fn default() -> Self {
        Self {
            nodes: 1,
            replication: 1,
            selection: Selection::Random,
            access_points: 1,
            backpressure: None,
            cache: ByteSize(0),
            disks: 1,
            slots: 1,
            miss_ratio: 1.0,
            origin_ratio: 0.0,
            writes: Writes::default(),
            service: None,
            service_fits: Vec::new(),
            hit_ratio_line: None,
            event_loop: None,
            origin: Delay::default(),
            overhead: Overheads::default(),
            bursts: Bursts::default(),
            dispersion: 1.0,
            groups: vec![DiskGroup::default()],
            miss_curve: MissCurve::default(),
        }
    }
}

impl Calibration {
    /// A parameter file.
    pub fn to_yaml(&self) -> String {
        let fields = serde_saphyr::to_string(self).expect("a calibration holds only names and numbers");
        format!("model: meanField\n{fields}")
    }

    /// For a forecast from the present rate: swings slower than `horizon` are already in that rate.
    pub fn up_to(mut self, horizon: Duration) -> Self {
        self.bursts = self.bursts.up_to(horizon);
        self
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_within("nodes", self.nodes, 1..=MAX_NODES)?;
        Invalid::unless_within("replication", self.replication, 1..=MAX_REPLICATION)?;
        Invalid::unless_within("accessPoints", self.access_points, 1..=1000)?;
        Invalid::unless_within("disks", self.disks, 1..=64)?;
        Invalid::unless_within("slots", self.slots, 1..=65_536)?;
        Invalid::unless_within("missRatio", self.miss_ratio, 0.0..=1.0)?;
        Invalid::unless_within("originRatio", self.origin_ratio, 0.0..=self.miss_ratio)?;
        self.writes.validate()?;
        if self.service.is_none() && self.job_ratio(self.nodes) > 1e-3 {
            let problem = "the field is missing; add it, such as {distribution: exponential, mean: 8ms}";
            return Err(Invalid::new("service", problem));
        }
        Invalid::unless_within("dispersion", self.dispersion, 0.0..=1.0)?;
        self.bursts.validate()?;
        DiskGroup::validate_all(&self.groups)?;
        self.miss_curve.validate()?;
        self.event_loop.iter().try_for_each(EventLoops::validate)?;
        self.hit_ratio_line.map_or(Ok(()), |line| line.validate("hitRatioLine"))
    }

    /// What is known before anything is measured.
    pub(crate) fn blank(layout: &Layout, nodes: usize, Parallelism { disks, slots }: Parallelism) -> Self {
        let Layout { replication, selection, access_points, backpressure, cache_bytes, .. } = *layout;
        let (nodes, cache) = (nodes.max(1) as u32, ByteSize(cache_bytes));
        Self {
            nodes,
            replication,
            selection,
            access_points,
            backpressure,
            cache,
            disks,
            slots,
            ..Self::default()
        }
    }

    pub(crate) fn layout(&self) -> Layout {
        let Self { replication, selection, access_points, backpressure, cache, .. } = *self;
        Layout { replication, selection, access_points, backpressure, cache_bytes: cache.0, workers: None }
    }
}
