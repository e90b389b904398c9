//! The fewest nodes on which a given rate meets every objective, with room for one window's luck.

use std::ops::RangeInclusive;

use sojourn_crds::{Objective, StorageClusterSpec};
use sojourn_model::{Calibration, Overheads};

use crate::least_near;

/// Late requests come in runs, so their count in a window varies this many times as much as a Poisson count.
const CLUMPING: f64 = 2.0;
/// However slow the rest of the path, queues may use this much of an objective's allowance. Shortening them
/// further takes ever more nodes for ever less.
const QUEUES_PART: f64 = 0.25;
/// Where no size meets the SLA, the disks are kept this busy, so that the cluster keeps up.
const KEEPING_UP: f64 = 0.7;

#[derive(Clone, Copy)]
pub(super) struct Sizer<'a> {
    pub spec: &'a StorageClusterSpec,
    pub calibration: &'a Calibration,
    /// Standard deviations of a window's count of late requests to leave room for.
    pub deviations: f64,
    /// Nodes that are not to be counted on.
    pub spare: u32,
}

impl Sizer<'_> {
    /// For each objective, the share within its latency to aim for in the long run. `None` if some objective
    /// is out of reach even with no queues.
    pub fn aims(&self, rate: f64, most: u32) -> Option<Vec<f64>> {
        let idle = self.calibration.forecast(0.0, most);
        let requests = (rate * self.spec.sla.window.seconds()).max(1.0);
        let aim = |objective: Objective| {
            let (allowance, unavoidable) =
                (1.0 - objective.share(), 1.0 - idle.within(objective.latency.seconds()));
            // The mean p for which p + z √(clumping p / requests) is the allowance.
            let half = self.deviations * (CLUMPING / requests).sqrt() / 2.0;
            let planned = ((half * half + allowance).sqrt() - half).powi(2);
            let late =
                planned.max(unavoidable + (QUEUES_PART * allowance).min(planned.max(allowance / 20.0)));
            (late <= allowance).then_some(1.0 - late)
        };
        self.spec.sla.objectives().map(aim).collect()
    }

    pub fn meets(&self, rate: f64, nodes: u32, aims: &[f64]) -> bool {
        let Some(left) = nodes.checked_sub(self.spare).filter(|left| *left > 0) else { return false };
        let forecast = self.calibration.forecast(rate * self.cold_factor(rate, nodes), left);
        let within = self.spec.sla.objectives().map(|objective| forecast.within(objective.latency.seconds()));
        forecast.valid && within.zip(aims).all(|(within, aim)| within >= *aim)
    }

    /// How much more the disks read in the first window at a new size than they will once the caches have
    /// adjusted. Growing, the new room is not yet used; shrinking, the keys that move lose their cached copies.
    /// Either way, each object that is missing costs one read.
    fn cold_factor(&self, rate: f64, nodes: u32) -> f64 {
        let Calibration { nodes: present, cache, miss_ratio, .. } = *self.calibration;
        let (warm, now) = (self.calibration.disk_ratio(nodes), self.calibration.disk_ratio(present));
        let moved = f64::from(present.saturating_sub(nodes)) / f64::from(present);
        let cold = now + moved * (1.0 - miss_ratio);
        let caches = if nodes > present { f64::from(nodes - present) } else { moved * f64::from(nodes) };
        let objects = caches * cache.0 as f64 / self.spec.dataset.size.0.max(1) as f64;
        let extra = (cold - warm).min(objects / (rate * self.spec.sla.window.seconds()));
        if warm > 0.0 && extra > 0.0 { 1.0 + extra / self.calibration.job_ratio(nodes) } else { 1.0 }
    }

    /// `None` if no size in `range` is enough.
    pub fn fewest(&self, rate: f64, aims: &[f64], range: RangeInclusive<u32>, guess: u32) -> Option<u32> {
        least_near(range, guess, |nodes| self.meets(rate, nodes, aims))
    }

    /// The highest rate that these nodes serve within the aims, in steps of a hundredth of the model's range.
    pub fn capacity(&self, nodes: u32, aims: &[f64]) -> Option<f64> {
        let step = self.calibration.forecast(0.0, nodes).limit_rate? / 100.0;
        let too_much = least_near(1..=101, 85, |steps| !self.meets(step * f64::from(steps), nodes, aims))?;
        (too_much > 1).then(|| step * f64::from(too_much - 1))
    }

    /// For an SLA that is out of reach: the size that would meet it but for the overhead, or else one that
    /// keeps up.
    pub fn fewest_useful(&self, rate: f64, range: RangeInclusive<u32>, guess: u32) -> Option<u32> {
        let calibration = &Calibration { overhead: Overheads::default(), ..self.calibration.clone() };
        let unhindered = Sizer { calibration, ..*self };
        if let Some(aims) = unhindered.aims(rate, *range.end()) {
            return unhindered.fewest(rate, &aims, range, guess);
        }
        least_near(range, guess, |nodes| {
            let limit = calibration.forecast(0.0, nodes.saturating_sub(self.spare)).limit_rate;
            nodes > self.spare && limit.is_none_or(|limit| rate <= KEEPING_UP * limit)
        })
    }
}
