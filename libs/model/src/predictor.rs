//! Predicts the windows of a run from their measured rates, hit ratios and service times.

use std::collections::BTreeMap;
use std::sync::Arc;

use sojourn_stats::{NodeId, NodeWork, Overhead, Parallelism, Usage};

use crate::calibrator::pooled;
use crate::estimate::{NodeLoad, RateProfile, ServiceTracker, group_nodes};
use crate::mean_field::{DiskPath, Levels, Queue, Response, Routing};
use crate::mm1::{HitRatio, Mm1, Server};
use crate::{Delay, Layout, Overheads, Prediction};

/// A window with this many service times needs no help from earlier ones to show their shape.
const ENOUGH_FOR_A_SHAPE: u64 = 1000;

#[derive(Clone, Debug)]
pub struct Predictor {
    layout: Layout,
    service: ServiceTracker,
    /// Where each node's disks stood at the end of the last window, in the model.
    queues: BTreeMap<NodeId, Arc<Levels>>,
}

impl Predictor {
    pub fn new(layout: Layout) -> Self {
        Self { layout, service: ServiceTracker::default(), queues: BTreeMap::new() }
    }

    /// Each model's prediction for the window that follows the last one, `meanField` first.
    /// `overhead` is that of earlier windows.
    pub fn predict(&mut self, usage: &Usage, overhead: &Overhead) -> Vec<Prediction> {
        if usage.access_points > 0 {
            self.layout.access_points = usage.access_points;
        }
        let (work, parallelism) = pooled(usage);
        let service = self.service_in(&work);
        let mut predictions =
            vec![self.mean_field(usage, &work, parallelism, &service, Overheads::measured(overhead))];
        predictions.extend(mm1(usage, &service));
        predictions
    }

    fn service_in(&mut self, work: &NodeWork) -> Delay {
        let times = &work.disk_service;
        self.service.add(times);
        let shape =
            if times.count() >= ENOUGH_FOR_A_SHAPE { Delay::measured(times) } else { self.service.delay() };
        let shape = shape.unwrap_or_default();
        times.mean().map_or_else(|| shape.clone(), |mean| shape.with_mean(mean))
    }

    fn mean_field(
        &mut self,
        usage: &Usage,
        work: &NodeWork,
        Parallelism { disks, slots }: Parallelism,
        measured: &Delay,
        overhead: Overheads,
    ) -> Prediction {
        let (ids, nodes) = (usage.nodes.keys().copied().collect::<Vec<_>>(), usage.nodes.len() as u32);
        let load = |work: &NodeWork| NodeLoad {
            reads: work.disk_reads as f64,
            timed: work.disk_service.count() as f64,
            busy: work.disk_service.sum_seconds(),
        };
        let loads: Vec<_> = usage.nodes.values().map(|node| load(&node.work)).collect();
        let profile = RateProfile::of_counts(&usage.demand.arrivals.between(usage.start, usage.end));
        let (seconds, all_reads) = (usage.span().as_secs_f64().max(1e-9), work.reads().max(1) as f64);
        let disk_ratio = work.disk_reads as f64 / all_reads;

        let earlier = std::mem::take(&mut self.queues);
        let (mut paths, mut node_waits) = (Vec::new(), BTreeMap::new());
        for (group, members) in group_nodes(&loads, measured.variance() / measured.mean().powi(2)) {
            let service = measured.with_mean(measured.mean() * group.slowness);
            // Of all requests, one disk gets this share; picking them at random restores most of the variance.
            let part = disk_ratio * group.load / (f64::from(nodes) * f64::from(disks));
            let routing = Routing::new(&self.layout, nodes, disks);
            let mut queue = Queue::new(&service, slots, routing, 1.0 - part * (1.0 - profile.dispersion));
            let (mut start, idle) = (Levels::default(), Levels::idle());
            for member in &members {
                start.add(
                    (members.len() as f64).recip(),
                    earlier.get(&ids[*member]).map_or(&idle, |levels| levels),
                );
            }
            queue.resume(start);
            for stretch in &profile.stretches {
                queue.run(stretch.rate * part * all_reads / seconds, stretch.length * seconds);
            }
            let (waits, end) = queue.finish();
            let end = Arc::new(end);
            self.queues.extend(members.iter().map(|member| (ids[*member], end.clone())));
            node_waits.extend(members.iter().filter_map(|member| Some((ids[*member], waits.mean?))));
            paths.push(DiskPath { share: disk_ratio * group.share * group.load, waits, service });
        }
        let origin = Delay::measured(&work.origin_service).unwrap_or_default();
        let response =
            Response { disks: paths, origin_share: work.origin_reads as f64 / all_reads, origin, overhead };
        let mut prediction = response.into_prediction(usage.rate(), nodes);
        prediction.node_waits = node_waits;
        if prediction.stages.is_none() {
            prediction
                .doubt("overload: a disk's queue is thousands of reads long, and reads are being refused");
        }
        prediction
    }
}

/// As in the paper, every node has its own hit ratio and disk rate, and an even share of the load.
fn mm1(usage: &Usage, service: &Delay) -> Option<Prediction> {
    let server = |node: &sojourn_stats::NodeUsage| Server {
        count: 1,
        disks: (node.parallelism.disks * node.parallelism.slots).max(1),
        disk_rate: node.work.disk_service.mean().unwrap_or(service.mean()).max(1e-9).recip(),
        hit_ratio: HitRatio {
            intercept: 1.0 - node.work.disk_reads as f64 / node.work.reads().max(1) as f64,
            slope: 0.0,
        },
    };
    let model = Mm1 { servers: usage.nodes.values().map(server).collect() };
    (model.nodes() > 0).then(|| model.forecast(usage.rate(), model.nodes()))
}
