//! What if: a calibration carried to another rate and size.

use std::ops::RangeInclusive;

use sojourn_storage::DISK_QUEUE_LIMIT;

use crate::mean_field::{Backlog, DiskPath, Disks, Response, Routing, Setting, WritePath};
use crate::{Backpressure, Calibration, Delay, DiskGroup, Prediction, Target, covers, search};

/// The disk load at which the model's range ends. Beyond it, an error of 1% in a measured service time
/// moves the mean wait by a quarter or more.
const HIGHEST_LOAD: f64 = 0.95;

impl Calibration {
    /// The share of requests that are reads from a disk, with this many nodes.
    pub fn disk_ratio(&self, nodes: u32) -> f64 {
        let bytes = |nodes| self.layout().pooled_cache_bytes(nodes);
        let missed = self.miss_curve.carry(self.miss_ratio, bytes(self.nodes), bytes(nodes));
        (missed - self.origin_ratio).max(0.0) * (1.0 - self.writes.ratio)
    }

    /// The disk jobs that a request causes: its read, or its copies, and its share of the chores.
    pub fn job_ratio(&self, nodes: u32) -> f64 {
        self.disk_ratio(nodes)
            + self.writes.ratio * f64::from(self.replication.min(nodes))
            + self.writes.chores
    }

    pub(crate) fn origin_share(&self) -> f64 {
        self.origin_ratio * (1.0 - self.writes.ratio)
    }

    /// The groups at another size and rate.
    pub(crate) fn groups_at(&self, rate: f64, nodes: u32) -> Vec<DiskGroup> {
        // A disk's share of the keys varies more, the fewer keys it has.
        let variance =
            |nodes| f64::from(nodes) * f64::from(self.disks) / f64::from(self.layout().spread(nodes)) - 1.0;
        let stretch =
            if variance(self.nodes) > 0.0 { (variance(nodes) / variance(self.nodes)).sqrt() } else { 1.0 };
        let choices = self.layout().choices(nodes);
        let mut groups = self.groups.clone();
        // A router that spares slow nodes does so at any size.
        for group in groups.iter_mut().filter(|group| choices == 1 || !group.is_slow()) {
            group.load = (1.0 + stretch * (group.load - 1.0)).max(0.0);
        }
        let mean: f64 = groups.iter().map(|group| group.share * group.load).sum();
        groups.iter_mut().for_each(|group| group.load /= mean);
        if choices > 1 {
            spare_slow(&mut groups, rate * self.work_per_slot(nodes));
        }
        groups
    }

    /// The seconds of work that each request brings to each slot, on average.
    fn work_per_slot(&self, nodes: u32) -> f64 {
        let slots = f64::from(nodes) * f64::from(self.disks) * f64::from(self.slots);
        self.job_ratio(nodes) * self.service.as_ref().map_or(0.0, Delay::mean) / slots
    }

    /// The most reads that can wait for one disk, at the node and in the access points' backlogs.
    fn longest_queue(&self, nodes: u32, service: f64) -> usize {
        let Some(Backpressure { tolerance, backlog }) = self.backpressure else { return DISK_QUEUE_LIMIT };
        let at_node = tolerance.seconds() * f64::from(self.slots) / service.max(1e-9);
        let held = f64::from(backlog) * f64::from(self.access_points) * self.disk_ratio(nodes);
        let held = held / (f64::from(nodes) * f64::from(self.disks));
        (at_node as usize).min(DISK_QUEUE_LIMIT) + (held as usize).min(DISK_QUEUE_LIMIT)
    }

    pub(crate) fn disks_in(&self, groups: &[DiskGroup], rate: f64, nodes: u32) -> Vec<Disks> {
        let (disk_ratio, service) = (self.disk_ratio(nodes), self.service.clone().unwrap_or_default());
        let (job_ratio, copies) = (self.job_ratio(nodes), f64::from(self.replication.min(nodes)));
        // Of the two hops in the overhead, a router sees the one behind it.
        let away = 0.5 * self.overhead.hit.mean() + self.origin_share() * self.origin.mean();
        let busy = |group: &DiskGroup| rate * self.work_per_slot(nodes) * group.load * group.slowness;
        let mean_busy: f64 = groups.iter().map(|group| group.share * busy(group)).sum();
        let is_mixed = groups.iter().any(DiskGroup::is_slow) && mean_busy > 0.0 && mean_busy < 1.0;
        let disks = |group: &DiskGroup| {
            let setting = Setting {
                nodes,
                disks: self.disks,
                slots: self.slots as usize,
                variation: service.variation(),
                dispersion: 1.0 - job_ratio.min(1.0) * (1.0 - self.dispersion),
                disk_ratio: job_ratio.min(1.0),
                companions: self.writes.ratio * copies * (copies - 1.0) / job_ratio.max(1e-9),
                steered: if job_ratio > 0.0 { disk_ratio / job_ratio } else { 1.0 },
                elsewhere: away * rate / f64::from(nodes),
                outrun: if is_mixed {
                    (mean_busy.ln() / busy(group).min(0.999).ln()).clamp(0.25, 8.0)
                } else {
                    1.0
                },
            };
            let part = job_ratio * group.load / (f64::from(nodes) * f64::from(self.disks));
            Disks {
                share: disk_ratio * group.share * group.load,
                part,
                dispersion: self.dispersion,
                service: service.with_mean(service.mean() * group.slowness),
                slots: self.slots,
                longest: self.longest_queue(nodes, service.mean() * group.slowness),
                routing: Routing::new(&self.layout(), setting),
            }
        };
        groups.iter().map(disks).collect()
    }

    pub(crate) fn response(&self, mut disks: Vec<DiskPath>, groups: &[DiskGroup], nodes: u32) -> Response {
        let writes = (self.writes.ratio > 0.0).then(|| self.write_path(&disks, groups, nodes));
        if let Some(service) = &self.writes.read_service {
            let slowed = |group: &DiskGroup| service.with_mean(service.mean() * group.slowness);
            disks.iter_mut().zip(groups).for_each(|(path, group)| path.service = slowed(group));
        }
        let pace = self.work_per_slot(nodes) * f64::from(self.access_points);
        Response {
            writes,
            disks,
            backlog: self
                .backpressure
                .map(|rule| Backlog::new(rule.tolerance.seconds(), nodes, self.replication, pace)),
            origin_share: self.origin_share(),
            origin: self.origin.clone(),
            overhead: self.overhead.clone(),
        }
    }

    fn write_path(&self, disks: &[DiskPath], groups: &[DiskGroup], nodes: u32) -> WritePath {
        let copies = self.replication.min(nodes);
        let service = |(path, group): (&DiskPath, &DiskGroup)| match &self.writes.write_service {
            Some(service) => (group.share * group.load, service.with_mean(service.mean() * group.slowness)),
            None => (group.share * group.load, path.service.clone()),
        };
        // Two disks' queues move together as far as the same writes arrive at both, which is the part of their
        // fluctuation that is not due to service times, and as far as routing evens them out with reads.
        let overlap = f64::from(copies - 1) / f64::from(nodes.max(2) - 1) / f64::from(self.disks);
        let (jobs, variation) = (self.job_ratio(nodes), self.service.as_ref().map_or(0.0, Delay::variation));
        let shared = overlap * self.writes.ratio * f64::from(copies) / jobs / (1.0 + variation);
        let evened = if self.layout().choices(nodes) > 1 { self.disk_ratio(nodes) / jobs } else { 0.0 };
        WritePath {
            share: self.writes.ratio,
            copies,
            likeness: 1.0 - (1.0 - shared) * (1.0 - evened / f64::from(self.disks)),
            groups: disks.iter().zip(groups).map(service).collect(),
        }
    }

    /// The share of their capacity that the busiest disks use.
    fn load(&self, rate: f64, nodes: u32) -> f64 {
        let busiest =
            self.groups_at(rate, nodes).iter().map(|group| group.load * group.slowness).fold(0.0, f64::max);
        rate * busiest * self.work_per_slot(nodes)
    }

    pub(crate) fn limit_rate(&self, nodes: u32) -> Option<f64> {
        // Where routing spares slow nodes, the busiest disks' share depends on the rate.
        let mut rate = Some(HIGHEST_LOAD / self.load(1.0, nodes)).filter(|limit| limit.is_finite())?;
        for _ in 0..if self.groups.iter().any(DiskGroup::is_slow) { 30 } else { 0 } {
            rate *= HIGHEST_LOAD / self.load(rate, nodes);
        }
        Some(rate)
    }

    /// The latency in the long run at a mean of `rate` requests a second on `nodes` nodes.
    pub fn forecast(&self, rate: f64, nodes: u32) -> Prediction {
        let (rate, nodes) = (rate.max(0.0), nodes.max(1));
        let mut groups = self.groups_at(rate, nodes);
        // Beside strong bursts a slight imbalance does not show, and each group costs a run through them.
        let unevenness =
            |group: &DiskGroup| group.share * ((group.load - 1.0).powi(2) + (group.slowness - 1.0).powi(2));
        if groups.iter().map(unevenness).sum::<f64>() < 0.05 * self.bursts.variation().min(1.0) {
            groups = vec![DiskGroup::default()];
        }
        let mut disks = self.disks_in(&groups, rate, nodes);
        // Sparing slow disks shortens their queues. It is not credited with faster service too, so that more
        // load never promises better latency.
        for (disks, group) in disks.iter_mut().zip(self.groups_at(0.0, nodes)).filter(|_| groups.len() > 1) {
            disks.share = self.disk_ratio(nodes) * group.share * group.load;
        }
        let paths = disks.into_iter().map(|disks| disks.in_the_long_run(rate, &self.bursts));
        let mut prediction = self.response(paths.collect(), &groups, nodes).into_prediction(rate, nodes);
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
        } else if prediction.stages.is_none() {
            prediction.doubt("bursts fill a disk's queue, and reads are refused");
        }
        prediction
    }

    /// What the calibration cannot vouch for at this size, whatever the rate. A control loop has to act all
    /// the same, so these do not enter [`Self::forecast`].
    pub(crate) fn doubts(&self, nodes: u32) -> impl Iterator<Item = &'static str> {
        let resized = self.layout().pooled_cache_bytes(nodes) != self.layout().pooled_cache_bytes(self.nodes);
        let doubts = [
            (
                self.event_loop.is_some(),
                "the nodes run event loops, which this model does not know; ask `blocking`",
            ),
            (
                !covers(self.selection),
                "the model does not cover this selection, and takes it for a similar one",
            ),
            (
                self.service.is_none() && self.job_ratio(nodes) > 1e-3,
                "no read reached a disk while calibrating",
            ),
            (
                resized && self.miss_curve.bytes.is_empty(),
                "the caches grow with the size, and no miss curve says what that does",
            ),
        ];
        doubts.into_iter().filter_map(|(holds, doubt)| holds.then_some(doubt))
    }

    /// The fewest nodes in `range` that meet the target inside the model's range.
    pub fn fewest_nodes(&self, rate: f64, target: Target, range: RangeInclusive<u32>) -> Option<u32> {
        let range = (*range.start()).max(1)..=*range.end();
        let carrying =
            |load: f64| search::least(range.clone(), self.nodes, |nodes| load - self.load(rate, nodes));
        let fewest = carrying(HIGHEST_LOAD)?;
        let guess = carrying(0.7 / (1.0 + 2.0 * self.bursts.variation().sqrt())).unwrap_or(*range.end());
        search::least(fewest..=*range.end(), guess, |nodes| self.forecast(rate, nodes).margin(target))
    }
}

/// Moves load from slow groups to the others, as a router does that watches queues: a slow disk is then
/// busier than the rest, but saturates only with them. `unit` is the load of a disk with average everything.
fn spare_slow(groups: &mut [DiskGroup], unit: f64) {
    let capacity: f64 = groups.iter().map(|group| group.share / group.slowness).sum();
    let idle = 1.0 - unit / capacity;
    let mut moved = 0.0;
    for group in groups.iter_mut().filter(|group| group.is_slow()) {
        let most = (1.0 - idle.max(0.0) / (group.slowness * capacity).max(1.0)).max(1.0 - idle)
            / (unit * group.slowness);
        moved += group.share * (group.load - most).max(0.0);
        group.load = group.load.min(most);
    }
    let others: f64 = groups.iter().filter(|group| !group.is_slow()).map(|group| group.share).sum();
    groups.iter_mut().filter(|group| !group.is_slow()).for_each(|group| group.load += moved / others);
}
