//! Predicts the windows of a run from their measured rates, hit ratios and service times.

use std::collections::BTreeMap;
use std::sync::Arc;

use sojourn_stats::{Histogram, NodeId, Overhead, Usage};

use crate::estimate::{DiskLoad, HitLine, Pool, RateProfile, ServiceTracker, group_disks};
use crate::mean_field::Levels;
use crate::mm1::HitRatio;
use crate::union::Union;
use crate::{Calibration, Delay, Layout, ModelName, Overheads, Prediction, Writes, published};

/// A window with this many service times needs no help from earlier ones to show their shape.
const ENOUGH_FOR_A_SHAPE: u64 = 1000;

type DiskId = (NodeId, usize);

#[derive(Clone, Debug)]
pub struct Predictor {
    layout: Layout,
    service: ServiceTracker,
    hit_line: HitLine,
    /// Where each disk stood at the end of the last window, in the model.
    queues: BTreeMap<DiskId, Arc<Levels>>,
    /// The wait that those queues have been falling from, in seconds.
    peak_wait: f64,
}

impl Predictor {
    pub fn new(layout: Layout) -> Self {
        Self {
            layout,
            service: ServiceTracker::default(),
            hit_line: HitLine::default(),
            queues: BTreeMap::new(),
            peak_wait: 0.0,
        }
    }

    /// Each model's prediction for the window that follows the last one, `meanField` first; under event
    /// loops, `blocking` and then `union` with its baselines.
    /// `overhead` is that of earlier windows.
    pub fn predict(&mut self, usage: &Usage, overhead: &Overhead) -> Vec<Prediction> {
        let counts = usage.demand.arrivals.between(usage.start, usage.end);
        // Bins that were lost with a late report would pass for a lull.
        let binned: u64 = counts.iter().map(|count| u64::from(*count)).sum();
        let profile = RateProfile::of_counts(if 2 * binned >= usage.demand.requests { &counts } else { &[] });
        let (mut window, members) = self.measure(usage, overhead);
        window.dispersion = profile.dispersion;
        let (rate, nodes) = (usage.rate(), window.nodes);
        let union = published::union_of(&window, rate, nodes);
        let solve = |union: &Union, model| {
            let mut prediction = union.distribution(rate, union.nodes());
            (prediction.model, prediction.nodes) = (model, nodes);
            prediction
        };
        if window.event_loop.is_some() {
            return [ModelName::Blocking, ModelName::Union, ModelName::Odopr, ModelName::NoWta]
                .map(|name| solve(&union.as_model(name), name))
                .into();
        }
        vec![
            self.mean_field(usage, &window, &members, &profile),
            published::mm1_of(&window).forecast(rate, nodes),
            solve(&union, ModelName::Union),
        ]
    }

    /// The window as a calibration of its own, and the disks in each of its groups.
    fn measure(&mut self, usage: &Usage, overhead: &Overhead) -> (Calibration, Vec<Vec<DiskId>>) {
        if usage.access_points > 0 {
            self.layout.access_points = usage.access_points;
        }
        let pool = Pool::of(usage);
        let (work, parallelism) = (&pool.work, pool.parallelism);
        let service = self.service_in(usage, &pool);
        let (mut ids, mut loads) = (Vec::new(), Vec::new());
        for (id, node) in &usage.nodes {
            ids.extend((0..parallelism.disks as usize).map(|disk| (*id, disk)));
            loads.extend(DiskLoad::of(&node.work, parallelism.disks));
        }
        let (groups, members) = group_disks(&loads, service.variation())
            .into_iter()
            .map(|(group, members)| (group, members.into_iter().map(|index| ids[index]).collect()))
            .unzip();

        let share = |reads: u64| reads as f64 / work.reads().max(1) as f64;
        self.hit_line.add(usage, work);
        // The fitted slope, through the hit ratio that this window had.
        let through_window = |HitRatio { slope, .. }| HitRatio {
            intercept: 1.0 - share(work.disk_reads) - slope * usage.rate() / usage.nodes.len().max(1) as f64,
            slope,
        };
        let window = Calibration {
            miss_ratio: share(work.disk_reads + work.origin_reads),
            origin_ratio: share(work.origin_reads),
            writes: Writes::measured(usage, work),
            service: Some(service),
            origin: Delay::measured(&work.origin_service).unwrap_or_default(),
            overhead: Overheads::measured(overhead),
            groups,
            event_loop: self.layout.workers.map(|workers| workers.measured(work)),
            hit_ratio_line: self.hit_line.line().map(through_window),
            ..Calibration::blank(&self.layout, usage.nodes.len(), parallelism)
        };
        (window, members)
    }

    fn service_in(&mut self, usage: &Usage, pool: &Pool) -> Delay {
        let speed = |times: &Histogram| (times.mean(), times.count() as f64);
        let speeds: Vec<_> = usage.nodes.values().map(|node| speed(&node.work.disk_service)).collect();
        let (all, times) = (&pool.work.disk_service, &*pool.typical_service(usage, &speeds));
        self.service.add(all, times);
        let shape =
            if times.count() >= ENOUGH_FOR_A_SHAPE { Delay::measured(times) } else { self.service.delay() };
        let shape = shape.unwrap_or_default();
        all.mean().map_or_else(|| shape.clone(), |mean| shape.with_mean(mean))
    }

    fn mean_field(
        &mut self,
        usage: &Usage,
        window: &Calibration,
        members: &[Vec<DiskId>],
        profile: &RateProfile,
    ) -> Prediction {
        let seconds = usage.span().as_secs_f64().max(1e-9);
        // Nodes see neither what an access point refuses nor what it holds back. Only the latter is still to be served.
        let reads: u64 = usage.nodes.values().map(|node| node.work.reads()).sum();
        let served = (reads + usage.demand.writes) as f64 / seconds;
        let rate = if self.layout.backpressure.is_some() { usage.rate() } else { served };

        let (earlier, idle) = (std::mem::take(&mut self.queues), Levels::idle());
        let (mut paths, mut waits) = (Vec::new(), BTreeMap::<NodeId, (f64, f64)>::new());
        for (disks, members) in window.disks_in(&window.groups, rate, window.nodes).into_iter().zip(members) {
            // No node has answered while a cluster starts.
            let mut start = if members.is_empty() { Levels::idle() } else { Levels::default() };
            for member in members {
                start.add((members.len() as f64).recip(), earlier.get(member).map_or(&idle, |levels| levels));
            }
            let part = disks.part;
            let (mut path, end) = disks.follow(start, rate, profile, seconds);
            path.falling_from = path.falling_from.map(|wait| wait.max(self.peak_wait));
            let end = Arc::new(end);
            self.queues.extend(members.iter().map(|member| (*member, end.clone())));
            for ((node, _), wait) in members.iter().filter_map(|member| Some((member, path.waits.mean?))) {
                let (reads, waited) = waits.entry(*node).or_default();
                *reads += part;
                *waited += part * wait;
            }
            paths.push(path);
        }
        self.peak_wait = paths.iter().filter_map(|path| path.falling_from).fold(0.0, f64::max);
        let mut prediction =
            window.response(paths, &window.groups, window.nodes).into_prediction(usage.rate(), window.nodes);
        let used = waits.into_iter().filter(|(_, (reads, _))| *reads > 0.0);
        prediction.node_waits = used.map(|(node, (reads, waited))| (node, waited / reads)).collect();
        prediction.limit_rate = window.limit_rate(window.nodes);
        if prediction.stages.is_none() {
            prediction.doubt("overload: a disk's queue is full, and reads are refused");
        }
        prediction
    }
}
