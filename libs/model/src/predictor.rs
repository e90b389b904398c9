//! Predicts the windows of a run from their measured rates, hit ratios and service times.

use std::collections::BTreeMap;
use std::sync::Arc;

use sojourn_stats::{NodeId, NodeUsage, NodeWork, Overhead, Usage};

use crate::calibrator::pooled;
use crate::estimate::{HitLine, NodeLoad, RateProfile, ServiceTracker, group_nodes};
use crate::mean_field::Levels;
use crate::mm1::HitRatio;
use crate::{Calibration, Delay, Layout, Overheads, Prediction, published};

/// A window with this many service times needs no help from earlier ones to show their shape.
const ENOUGH_FOR_A_SHAPE: u64 = 1000;

#[derive(Clone, Debug)]
pub struct Predictor {
    layout: Layout,
    service: ServiceTracker,
    hit_line: HitLine,
    /// Where each node's disks stood at the end of the last window, in the model.
    queues: BTreeMap<NodeId, Arc<Levels>>,
}

impl Predictor {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            service: ServiceTracker::default(),
            hit_line: HitLine::default(),
            queues: BTreeMap::new(),
        }
    }

    /// Each model's prediction for the window that follows the last one, `meanField` first.
    /// `overhead` is that of earlier windows.
    pub fn predict(&mut self, usage: &Usage, overhead: &Overhead) -> Vec<Prediction> {
        let (window, members) = self.measure(usage, overhead);
        let (rate, nodes) = (usage.rate(), window.nodes);
        let union = published::union_of(&window, nodes);
        let mut union = union.distribution(rate, union.nodes());
        union.nodes = nodes;
        vec![
            self.mean_field(usage, &window, &members),
            published::mm1_of(&window).forecast(rate, nodes),
            union,
        ]
    }

    /// The window as a calibration of its own, and the nodes in each of its groups.
    fn measure(&mut self, usage: &Usage, overhead: &Overhead) -> (Calibration, Vec<Vec<NodeId>>) {
        if usage.access_points > 0 {
            self.layout.access_points = usage.access_points;
        }
        let (work, parallelism) = pooled(usage);
        let service = self.service_in(&work);
        let load = |node: &NodeUsage| NodeLoad {
            reads: node.work.disk_reads as f64,
            timed: node.work.disk_service.count() as f64,
            busy: node.work.disk_service.sum_seconds(),
        };
        let (ids, loads): (Vec<_>, Vec<_>) = usage.nodes.iter().map(|(id, node)| (*id, load(node))).unzip();
        let (groups, members) = group_nodes(&loads, service.variance() / service.mean().powi(2))
            .into_iter()
            .map(|(group, members)| (group, members.into_iter().map(|index| ids[index]).collect()))
            .unzip();

        let share = |reads: u64| reads as f64 / work.reads().max(1) as f64;
        self.hit_line.add(usage, &work);
        // The fitted slope, through the hit ratio that this window had.
        let through_window = |HitRatio { slope, .. }| HitRatio {
            intercept: 1.0 - share(work.disk_reads) - slope * usage.rate() / ids.len().max(1) as f64,
            slope,
        };
        let window = Calibration {
            miss_ratio: share(work.disk_reads + work.origin_reads),
            origin_ratio: share(work.origin_reads),
            service: Some(service),
            origin: Delay::measured(&work.origin_service).unwrap_or_default(),
            overhead: Overheads::measured(overhead),
            groups,
            hit_ratio_line: self.hit_line.line().map(through_window),
            ..Calibration::blank(&self.layout, ids.len(), parallelism)
        };
        (window, members)
    }

    fn service_in(&mut self, work: &NodeWork) -> Delay {
        let times = &work.disk_service;
        self.service.add(times);
        let shape =
            if times.count() >= ENOUGH_FOR_A_SHAPE { Delay::measured(times) } else { self.service.delay() };
        let shape = shape.unwrap_or_default();
        times.mean().map_or_else(|| shape.clone(), |mean| shape.with_mean(mean))
    }

    fn mean_field(&mut self, usage: &Usage, window: &Calibration, members: &[Vec<NodeId>]) -> Prediction {
        let profile = RateProfile::of_counts(&usage.demand.arrivals.between(usage.start, usage.end));
        let seconds = usage.span().as_secs_f64().max(1e-9);
        // Requests that an access point refused put no load on a disk.
        let rate = usage.nodes.values().map(|node| node.work.reads()).sum::<u64>() as f64 / seconds;

        let (earlier, idle) = (std::mem::take(&mut self.queues), Levels::idle());
        let (mut paths, mut node_waits) = (Vec::new(), BTreeMap::new());
        for (disks, members) in window.disks_at(rate, window.nodes).into_iter().zip(members) {
            let mut start = Levels::default();
            for member in members {
                start.add((members.len() as f64).recip(), earlier.get(member).map_or(&idle, |levels| levels));
            }
            let (path, end) = disks.follow(start, rate, &profile, seconds);
            let end = Arc::new(end);
            self.queues.extend(members.iter().map(|member| (*member, end.clone())));
            node_waits.extend(members.iter().filter_map(|member| Some((*member, path.waits.mean?))));
            paths.push(path);
        }
        let mut prediction = window.response(paths, rate).into_prediction(usage.rate(), window.nodes);
        prediction.node_waits = node_waits;
        prediction.limit_rate = window.limit_rate(window.nodes);
        if prediction.stages.is_none() {
            prediction.doubt("overload: a disk's queue is thousands of reads long");
        }
        prediction
    }
}
