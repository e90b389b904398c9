//! Keeps a [`Calibration`] current from what a running cluster measures.

use std::collections::BTreeMap;

use sojourn_stats::{Cumulative, NodeId, Overhead, Parallelism, ReuseTimes, Usage};

use crate::estimate::{BurstMeter, DiskLoad, HitLine, Pool, Recent, ServiceTracker, Tracker, group_disks};
use crate::event_loop::RecentWork;
use crate::fit::fit_delay;
use crate::writes::WriteMeter;
use crate::yaml::rounded;
use crate::{Calibration, Delay, DiskGroup, Layout, MissCurve, Overheads};

/// Fewer requests or service times than this say too little to size a cluster by.
const FEWEST_SAMPLES: f64 = 30.0;
/// Reads a disk over which shares of the load are remembered.
const BALANCE_MEMORY: f64 = 10_000.0;
/// A router that watches load keeps a favourite for about this many reads, which are then worth one sample of the
/// nodes' shares. Taken singly, they would pass a whim for an imbalance that more load must follow.
const READS_A_WHIM: f64 = 20.0;
/// Requests over which reuse times are remembered.
const REUSE_MEMORY: u64 = 1 << 24;

#[derive(Clone, Debug)]
pub struct Calibrator {
    layout: Layout,
    parallelism: Parallelism,
    nodes: BTreeMap<NodeId, NodeRecord>,
    service: ServiceTracker,
    origin: ServiceTracker,
    miss_ratio: Tracker,
    origin_ratio: Tracker,
    hit_line: HitLine,
    writes: WriteMeter,
    reuse: ReuseTimes,
    bursts: BurstMeter,
    overhead: [Recent; 2],
    /// Kept only under event loops.
    work: RecentWork,
}

#[derive(Clone, Debug, Default)]
struct NodeRecord {
    /// Each disk's reads since the cluster took its present size.
    reads: Vec<f64>,
    service: Tracker,
}

impl Calibrator {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            parallelism: Parallelism { disks: 1, slots: 1 },
            nodes: BTreeMap::new(),
            service: ServiceTracker::default(),
            origin: ServiceTracker::default(),
            miss_ratio: Tracker::default(),
            origin_ratio: Tracker::default(),
            hit_line: HitLine::default(),
            writes: WriteMeter::default(),
            reuse: ReuseTimes::default(),
            bursts: BurstMeter::default(),
            overhead: Default::default(),
            work: RecentWork::default(),
        }
    }

    /// Takes in the stretch that follows the last one.
    pub fn observe(&mut self, usage: &Usage) {
        if usage.nodes.is_empty() {
            return;
        }
        if usage.access_points > 0 {
            self.layout.access_points = usage.access_points;
        }
        if !self.nodes.keys().eq(usage.nodes.keys()) {
            self.resize(usage);
        }
        let pool = Pool::of(usage);
        let work = &pool.work;
        self.parallelism = pool.parallelism;
        self.observe_nodes(usage, &pool);
        self.origin.add(&work.origin_service, &work.origin_service);
        self.hit_line.add(usage, work);
        self.writes.add(usage, work);
        if self.layout.workers.is_some() {
            self.work.add(work);
        }
        let reads = work.reads() as f64;
        for (ratio, count) in [
            (&mut self.miss_ratio, work.disk_reads + work.origin_reads),
            (&mut self.origin_ratio, work.origin_reads),
        ] {
            let share = ratio.mean().unwrap_or(0.5).clamp(0.02, 0.98);
            ratio.add(reads, count as f64, share * (1.0 - share));
        }

        if self.reuse.requests > REUSE_MEMORY {
            self.reuse = halved(&self.reuse);
        }
        self.reuse.merge(&usage.demand.reuse);
        self.bursts.record(&usage.demand.arrivals.between(usage.start, usage.end));
    }

    fn observe_nodes(&mut self, usage: &Usage, pool: &Pool) {
        let (disks, all) = (pool.parallelism.disks, &pool.work.disk_service);
        let remembered: f64 = self.nodes.values().flat_map(|node| &node.reads).sum();
        let memory = BALANCE_MEMORY * self.nodes.len() as f64 * f64::from(disks);
        let kept = memory / remembered.max(memory);
        for (record, node) in self.nodes.values_mut().zip(usage.nodes.values()) {
            record.reads.resize(disks as usize, 0.0);
            for (reads, disk) in record.reads.iter_mut().zip(DiskLoad::of(&node.work, disks)) {
                *reads = *reads * kept + disk.reads;
            }
            let times = &node.work.disk_service;
            let variance = all.variance().unwrap_or(0.0).max(times.variance().unwrap_or(0.0));
            record.service.add(times.count() as f64, times.sum_seconds(), variance);
        }
        let speeds: Vec<_> =
            self.nodes.values().map(|node| (node.service.mean(), node.service.samples())).collect();
        if self.service.add(all, &pool.typical_service(usage, &speeds)) {
            // Some nodes would notice the change before others, and seem to differ from them.
            self.nodes.values_mut().for_each(|record| *record = NodeRecord::default());
        }
    }

    /// Shares of the load and the miss ratio belong to one size; the nodes' speeds carry over.
    fn resize(&mut self, usage: &Usage) {
        if let Some(measured) = self.miss_ratio.mean() {
            let bytes = |nodes: usize| self.layout.pooled_cache_bytes(nodes as u32);
            let expected =
                self.miss_curve().carry(measured, bytes(self.nodes.len()), bytes(usage.nodes.len()));
            self.miss_ratio.restart(expected, 300.0);
        }
        let mut former = std::mem::take(&mut self.nodes);
        let record =
            |id: &NodeId| (*id, NodeRecord { reads: Vec::new(), ..former.remove(id).unwrap_or_default() });
        self.nodes = usage.nodes.keys().map(record).collect();
    }

    /// Starts the nodes' shares of the load afresh, for when those measured so far will not last.
    pub fn forget_balance(&mut self) {
        self.nodes.values_mut().for_each(|node| node.reads.fill(0.0));
    }

    /// Takes in the overhead of network and proxy in a stretch that is past. Give each stretch once.
    pub fn observe_overhead(&mut self, overhead: &Overhead) {
        self.overhead[0].add(&overhead.hit);
        self.overhead[1].add(&overhead.miss);
    }

    fn miss_curve(&self) -> MissCurve {
        MissCurve::of(&self.reuse, self.layout.access_points)
    }

    /// None until enough has been seen.
    pub fn calibration(&self) -> Option<Calibration> {
        let writes = self.writes.writes();
        // A load that only writes has no hit ratio.
        let of_reads = |ratio: &Tracker| ratio.mean().or((writes.ratio > 0.0).then_some(0.0));
        let (miss_ratio, origin_ratio) = (of_reads(&self.miss_ratio)?, of_reads(&self.origin_ratio)?);
        let service = self.service.delay();
        let rarely_read = self.miss_ratio.samples() >= 10.0 * FEWEST_SAMPLES;
        if self.service.samples() < FEWEST_SAMPLES && !rarely_read {
            return None;
        }
        let [hit, miss] = self.overhead.each_ref().map(|recent| recent.histogram().clone());
        Some(Calibration {
            miss_ratio: rounded(miss_ratio, 5),
            origin_ratio: rounded(origin_ratio.min(miss_ratio), 5),
            groups: self.groups(service.as_ref()),
            service_fits: service
                .as_ref()
                .map_or_else(Vec::new, |service| fit_delay(service, self.service.samples())),
            hit_ratio_line: self.hit_line.line(),
            event_loop: self.layout.workers.map(|workers| workers.measured(&self.work.total())),
            writes,
            service,
            origin: self.origin.delay().unwrap_or_default(),
            overhead: Overheads::measured(&Overhead { hit, miss }),
            bursts: self.bursts.bursts(),
            dispersion: self.bursts.dispersion(),
            miss_curve: self.miss_curve(),
            ..Calibration::blank(&self.layout, self.nodes.len(), self.parallelism)
        })
    }

    fn groups(&self, service: Option<&Delay>) -> Vec<DiskGroup> {
        let mut loads = Vec::new();
        let worth = if self.layout.choices(self.nodes.len() as u32) > 1 { READS_A_WHIM.recip() } else { 1.0 };
        for node in self.nodes.values() {
            let timed = node.service.samples();
            let busy = timed * node.service.mean().unwrap_or(0.0);
            loads.extend(node.reads.iter().map(|reads| DiskLoad { reads: reads * worth, timed, busy }));
        }
        let mut groups: Vec<_> = group_disks(&loads, service.map_or(1.0, Delay::variation))
            .into_iter()
            .map(|(group, _)| group)
            .collect();
        // Every node remembers as many times, so their mean is not that over the cluster's recent reads.
        let remembered = loads.iter().map(|load| load.busy).sum::<f64>()
            / loads.iter().map(|load| load.timed).sum::<f64>();
        let scale = service
            .map(|service| remembered / service.mean())
            .filter(|scale| scale.is_normal() && groups.len() > 1);
        for DiskGroup { share, load, slowness } in &mut groups {
            (*share, *load, *slowness) =
                (rounded(*share, 6), rounded(*load, 4), rounded(*slowness * scale.unwrap_or(1.0), 4));
        }
        groups
    }
}

fn halved(times: &ReuseTimes) -> ReuseTimes {
    let halve = |counts: &[u64]| counts.iter().map(|count| count / 2).collect();
    ReuseTimes {
        requests: times.requests / 2,
        first_requests: times.first_requests / 2,
        first_bytes: times.first_bytes / 2,
        reuses: halve(&times.reuses),
        reused_bytes: halve(&times.reused_bytes),
    }
}
