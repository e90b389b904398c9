//! All nodes' measurements as one.

use std::borrow::Cow;

use sojourn_stats::{Cumulative, Histogram, NodeWork, Parallelism, Usage};

pub struct Pool {
    pub work: NodeWork,
    /// The most that any node has shown.
    pub parallelism: Parallelism,
}

impl Pool {
    pub fn of(usage: &Usage) -> Self {
        let (mut work, mut most) = (NodeWork::default(), Parallelism { disks: 1, slots: 1 });
        for node in usage.nodes.values() {
            work.merge(&node.work);
            most.disks = most.disks.max(node.parallelism.disks);
            most.slots = most.slots.max(node.parallelism.slots);
        }
        Self { work, parallelism: most }
    }

    /// The service times of the nodes that run at about the median speed. Mixing in a slow node's would pass
    /// for a wider shape. `speeds` has each node's mean service time, and the number of times behind it.
    pub fn typical_service(&self, usage: &Usage, speeds: &[(Option<f64>, f64)]) -> Cow<'_, Histogram> {
        let all = &self.work.disk_service;
        let mut means: Vec<_> = speeds.iter().filter_map(|(mean, _)| *mean).collect();
        let (Some(mean), Some(variance), false) = (all.mean(), all.variance(), means.is_empty()) else {
            return Cow::Borrowed(all);
        };
        let middle = (means.len() - 1) / 2;
        let median = *means.select_nth_unstable_by(middle, f64::total_cmp).1;
        let is_typical = |(own, samples): &(Option<f64>, f64)| {
            own.is_none_or(|own| (own / median).ln().abs() < 0.1 + 4.0 * (variance / samples).sqrt() / mean)
        };
        if speeds.iter().all(is_typical) {
            return Cow::Borrowed(all);
        }
        let mut typical = Histogram::default();
        for (node, _) in usage.nodes.values().zip(speeds).filter(|(_, speed)| is_typical(speed)) {
            typical.merge(&node.work.disk_service);
        }
        Cow::Owned(typical)
    }
}
