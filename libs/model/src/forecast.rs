//! What if: a calibration carried to another rate and size.

use std::ops::RangeInclusive;

use crate::mean_field::{DiskPath, Disks, Response, Routing};
use crate::{Calibration, NodeGroup, Prediction, Target, search};

/// The disk load at which the model's range ends. Beyond it, an error of 1% in a measured service time
/// moves the mean wait by a quarter or more.
const HIGHEST_LOAD: f64 = 0.95;

impl Calibration {
    /// The share of requests that a disk serves, with this many nodes.
    pub fn disk_ratio(&self, nodes: u32) -> f64 {
        let bytes = |nodes| self.layout().pooled_cache_bytes(nodes);
        (self.miss_curve.carry(self.miss_ratio, bytes(self.nodes), bytes(nodes)) - self.origin_ratio).max(0.0)
    }

    /// The groups at another size. A node's share of the keys varies more, the fewer it has.
    pub(crate) fn groups_at(&self, nodes: u32) -> Vec<NodeGroup> {
        let variance = |nodes| f64::from(nodes) / f64::from(self.layout().spread(nodes)) - 1.0;
        let stretch =
            if variance(self.nodes) > 0.0 { (variance(nodes) / variance(self.nodes)).sqrt() } else { 1.0 };
        let mut groups = self.groups.clone();
        groups.iter_mut().for_each(|group| group.load = (1.0 + stretch * (group.load - 1.0)).max(0.0));
        let mean: f64 = groups.iter().map(|group| group.share * group.load).sum();
        groups.iter_mut().for_each(|group| group.load /= mean);
        groups
    }

    pub(crate) fn disks_at(&self, _rate: f64, nodes: u32) -> Vec<Disks> {
        let (disk_ratio, service) = (self.disk_ratio(nodes), self.service.clone().unwrap_or_default());
        let routing = Routing::new(&self.layout(), nodes, self.disks);
        let disks = |group: &NodeGroup| Disks {
            share: disk_ratio * group.share * group.load,
            part: disk_ratio * group.load / (f64::from(nodes) * f64::from(self.disks)),
            service: service.with_mean(service.mean() * group.slowness),
            slots: self.slots,
            routing: routing.clone(),
        };
        self.groups_at(nodes).iter().map(disks).collect()
    }

    pub(crate) fn response(&self, disks: Vec<DiskPath>, _rate: f64) -> Response {
        Response {
            disks,
            origin_share: self.origin_ratio,
            origin: self.origin.clone(),
            overhead: self.overhead.clone(),
        }
    }

    /// The share of their capacity that the busiest disks use.
    fn load(&self, rate: f64, nodes: u32) -> f64 {
        self.disks_at(rate, nodes).iter().map(|disks| disks.load(rate)).fold(0.0, f64::max)
    }

    pub(crate) fn limit_rate(&self, nodes: u32) -> Option<f64> {
        Some(HIGHEST_LOAD / self.load(1.0, nodes)).filter(|limit| limit.is_finite())
    }

    /// The latency in the long run at a mean of `rate` requests a second on `nodes` nodes.
    pub fn forecast(&self, rate: f64, nodes: u32) -> Prediction {
        let (rate, nodes) = (rate.max(0.0), nodes.max(1));
        let paths =
            self.disks_at(rate, nodes).into_iter().map(|disks| disks.in_the_long_run(rate, &self.bursts));
        let mut prediction = self.response(paths.collect(), rate).into_prediction(rate, nodes);
        prediction.limit_rate = self.limit_rate(nodes);
        let load = self.load(rate, nodes);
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

    /// The fewest nodes in `range` that meet the target inside the model's range.
    pub fn fewest_nodes(&self, rate: f64, target: Target, range: RangeInclusive<u32>) -> Option<u32> {
        let range = (*range.start()).max(1)..=*range.end();
        let carrying =
            |load: f64| search::least(range.clone(), self.nodes, |nodes| self.load(rate, nodes) <= load);
        let (fewest, guess) = (carrying(HIGHEST_LOAD)?, carrying(0.6).unwrap_or(*range.end()));
        search::least(fewest..=*range.end(), guess, |nodes| self.forecast(rate, nodes).meets(target))
    }
}
