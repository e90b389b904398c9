//! The parameters of `meanField`, and its answers to "what if".

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use sojourn_crds::{ByteSize, Selection};

use crate::mean_field::{DiskPath, Queue, Response, Routing, Waits};
use crate::{Bursts, Delay, Layout, MissCurve, NodeGroup, Overheads, Prediction, Target, search};

/// What was measured of a cluster and its load, at one size.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Calibration {
    /// The size at which `miss_ratio` and `groups` were measured.
    pub nodes: u32,
    pub replication: u32,
    pub selection: Selection,
    pub access_points: u32,
    /// One node's memory cache.
    pub cache: ByteSize,
    /// Disk queues in a node.
    pub disks: u32,
    /// Reads that one disk serves at once.
    pub slots: u32,
    /// The share of requests that memory does not serve.
    pub miss_ratio: f64,
    /// The share of requests that the origin serves. They count among the misses.
    pub origin_ratio: f64,
    /// A disk read's service time. None if no read has reached a disk.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub service: Option<Delay>,
    pub origin: Delay,
    pub overhead: Overheads,
    pub bursts: Bursts,
    pub groups: Vec<NodeGroup>,
    pub miss_curve: MissCurve,
}

/// One node with one disk and no cache, under Poisson arrivals.
impl Default for Calibration {
    fn default() -> Self {
        Self {
            nodes: 1,
            replication: 1,
            selection: Selection::Random,
            access_points: 1,
            cache: ByteSize(0),
            disks: 1,
            slots: 1,
            miss_ratio: 1.0,
            origin_ratio: 0.0,
            service: None,
            origin: Delay::default(),
            overhead: Overheads::default(),
            bursts: Bursts::default(),
            groups: vec![NodeGroup::default()],
            miss_curve: MissCurve::default(),
        }
    }
}

/// The disk load at which the model's range ends. Beyond it, an error of 1% in a measured service time
/// moves the mean wait by a quarter or more.
const HIGHEST_LOAD: f64 = 0.95;

impl Calibration {
    /// A parameter file.
    pub fn to_yaml(&self) -> String {
        let fields = serde_saphyr::to_string(self).expect("a calibration holds only names and numbers");
        format!("model: meanField\n{fields}")
    }

    fn layout(&self) -> Layout {
        let Self { replication, selection, access_points, cache, .. } = *self;
        Layout { replication, selection, access_points, cache_bytes: cache.0 }
    }

    /// The share of requests that a disk serves, with this many nodes.
    pub fn disk_ratio(&self, nodes: u32) -> f64 {
        let bytes = |nodes| self.layout().pooled_cache_bytes(nodes);
        (self.miss_curve.carry(self.miss_ratio, bytes(self.nodes), bytes(nodes)) - self.origin_ratio).max(0.0)
    }

    /// The groups at another size. A node's share of the keys varies more, the fewer it has.
    fn groups_at(&self, nodes: u32) -> Vec<NodeGroup> {
        let variance = |nodes| f64::from(nodes) / f64::from(self.layout().spread(nodes)) - 1.0;
        let stretch =
            if variance(self.nodes) > 0.0 { (variance(nodes) / variance(self.nodes)).sqrt() } else { 1.0 };
        let mut groups = self.groups.clone();
        groups.iter_mut().for_each(|group| group.load = (1.0 + stretch * (group.load - 1.0)).max(0.0));
        let mean: f64 = groups.iter().map(|group| group.share * group.load).sum();
        groups.iter_mut().for_each(|group| group.load /= mean);
        groups
    }

    /// The busiest disks' utilisation for each request a second to the cluster.
    fn load_per_request(&self, nodes: u32) -> f64 {
        let busiest =
            self.groups_at(nodes).iter().map(|group| group.load * group.slowness).fold(0.0, f64::max);
        let slots = f64::from(nodes) * f64::from(self.disks) * f64::from(self.slots);
        busiest * self.disk_ratio(nodes) * self.service.as_ref().map_or(0.0, Delay::mean) / slots
    }

    /// The latency in the long run at `rate` requests a second on `nodes` nodes.
    pub fn forecast(&self, rate: f64, nodes: u32) -> Prediction {
        let (rate, nodes) = (rate.max(0.0), nodes.max(1));
        let (disk_ratio, measured) = (self.disk_ratio(nodes), self.service.clone().unwrap_or_default());
        let path = |group: &NodeGroup| {
            let service = measured.with_mean(measured.mean() * group.slowness);
            let reads = rate * disk_ratio * group.load / (f64::from(nodes) * f64::from(self.disks));
            DiskPath {
                share: disk_ratio * group.share * group.load,
                waits: self.waits(&service, reads, nodes),
                service,
            }
        };
        let response = Response {
            disks: self.groups_at(nodes).iter().map(path).collect(),
            origin_share: self.origin_ratio,
            origin: self.origin.clone(),
            overhead: self.overhead.clone(),
        };
        let mut prediction = response.into_prediction(rate, nodes);
        let load = rate * self.load_per_request(nodes);
        prediction.limit_rate =
            Some(HIGHEST_LOAD / self.load_per_request(nodes)).filter(|limit| limit.is_finite());
        if load >= 1.0 {
            prediction.doubt(format!(
                "unstable: the busiest disks get {:.0}% of what they can serve",
                100.0 * load
            ));
        } else if load > HIGHEST_LOAD {
            prediction.doubt(format!(
                "the busiest disks are {:.1}% busy; above {:.0}% small errors of measurement change the answer",
                100.0 * load,
                100.0 * HIGHEST_LOAD
            ));
        }
        prediction
    }

    /// The waits at a disk that gets `reads` a second on average.
    fn waits(&self, service: &Delay, reads: f64, nodes: u32) -> Waits {
        let mut queue = Queue::new(service, self.slots, Routing::new(&self.layout(), nodes, self.disks), 1.0);
        if !queue.settle(reads) {
            return Waits::endless();
        }
        let (rates, seconds) = self.bursts.cascade();
        if rates.len() > 1 {
            // The load repeats. Starting where a fluid queue would be empty saves a round to warm up.
            let spare = f64::from(self.slots) / (service.mean() * reads);
            let backlogs = rates.iter().scan(0.0, |backlog, rate| {
                *backlog += rate - spare.min(1e3);
                Some(*backlog)
            });
            let emptiest =
                backlogs.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index + 1);
            queue.forget_joins();
            let rounds = (2.5 / (seconds * rates.len() as f64)).ceil() as usize;
            for rate in rates.iter().cycle().skip(emptiest).take(rounds * rates.len()) {
                queue.run(reads * rate, seconds);
            }
        }
        queue.finish().0
    }

    /// The fewest nodes in `range` that meet the target inside the model's range.
    pub fn fewest_nodes(&self, rate: f64, target: Target, range: RangeInclusive<u32>) -> Option<u32> {
        let range = (*range.start()).max(1)..=*range.end();
        let carrying = |load: f64| {
            search::least(range.clone(), self.nodes, |nodes| rate * self.load_per_request(nodes) <= load)
        };
        let (fewest, guess) = (carrying(HIGHEST_LOAD)?, carrying(0.6).unwrap_or(*range.end()));
        search::least(fewest..=*range.end(), guess, |nodes| self.forecast(rate, nodes).meets(target))
    }
}
