//! Estimates that remember long while nothing changes, and forget at once when something does.
//!
//! They age by samples and not by time, so an idle spell costs them nothing.

use sojourn_stats::{Cumulative, Histogram};

use crate::Delay;

/// A mean, watched by a two-sided cumulative-sum test.
#[derive(Clone, Debug, Default)]
pub struct Tracker {
    all: Sum,
    /// For a rise and a fall: the evidence so far, and the samples since it began to build.
    suspicions: [(f64, Sum); 2],
}

#[derive(Clone, Copy, Debug, Default)]
struct Sum {
    count: f64,
    total: f64,
}

impl Tracker {
    /// Samples remembered. The mean of so many is good to about 1%.
    const MEMORY: f64 = 20_000.0;
    /// Each batch's deviation counts beyond this many standard errors, until the excess reaches `ALARM`.
    const SLACK: f64 = 0.75;
    const ALARM: f64 = 6.0;

    /// Takes `count` samples that sum to `total`, each with `variance`. True if the mean has changed.
    pub fn add(&mut self, count: f64, total: f64, variance: f64) -> bool {
        if count <= 0.0 {
            return false;
        }
        if let Some(mean) = self.mean() {
            // Under a hundredth is not worth forgetting for, however sure.
            let error =
                (variance * (count.recip() + self.all.count.recip())).sqrt().max(0.005 * mean).max(1e-12);
            let deviation = (total / count - mean) / error;
            for (sign, (evidence, since)) in [1.0, -1.0].into_iter().zip(&mut self.suspicions) {
                *evidence = (*evidence + sign * deviation - Self::SLACK).max(0.0);
                *since = if *evidence > 0.0 {
                    Sum { count: since.count + count, total: since.total + total }
                } else {
                    Sum::default()
                };
                if *evidence > Self::ALARM {
                    let all = if sign * deviation > Self::ALARM { Sum { count, total } } else { *since };
                    *self = Self { all, ..Self::default() };
                    return true;
                }
            }
        }
        self.limit_memory(Self::MEMORY);
        self.all = Sum { count: self.all.count + count, total: self.all.total + total };
        false
    }

    fn limit_memory(&mut self, samples: f64) {
        let kept = (samples / self.all.count).min(1.0);
        self.all = Sum { count: self.all.count * kept, total: self.all.total * kept };
    }

    /// Starts again from a guess that is worth no more than `samples`.
    pub fn restart(&mut self, mean: f64, samples: f64) {
        let count = self.all.count.min(samples);
        *self = Self { all: Sum { count, total: mean * count }, ..Self::default() };
    }

    pub fn mean(&self) -> Option<f64> {
        (self.all.count > 0.0).then(|| self.all.total / self.all.count)
    }

    pub fn samples(&self) -> f64 {
        self.all.count
    }
}

/// The latest few thousand durations, or the latest batch if that is more.
#[derive(Clone, Debug, Default)]
pub struct Recent {
    both: Histogram,
    newer: Histogram,
}

impl Recent {
    const GENERATION: u64 = 5000;

    pub fn add(&mut self, batch: &Histogram) {
        self.newer.merge(batch);
        if self.newer.count() >= Self::GENERATION {
            self.both = std::mem::take(&mut self.newer);
        } else {
            self.both.merge(batch);
        }
    }

    pub fn histogram(&self) -> &Histogram {
        &self.both
    }
}

/// A service time's mean and shape.
#[derive(Clone, Debug, Default)]
pub struct ServiceTracker {
    mean: Tracker,
    shape: Recent,
    /// The shape from before a change, until enough has been seen of the new one.
    former: Option<Delay>,
}

impl ServiceTracker {
    const ENOUGH_FOR_A_SHAPE: u64 = 200;

    /// Takes all the times of a stretch, and those of them that show the shape. True if the speed has changed.
    pub fn add(&mut self, all: &Histogram, batch: &Histogram) -> bool {
        let variance = self.shape.histogram().variance().unwrap_or(0.0).max(all.variance().unwrap_or(0.0));
        let changed = self.mean.add(all.count() as f64, all.sum_seconds(), variance);
        if changed {
            // This batch may hold both speeds, which would pass for a wider shape.
            self.former = self.delay();
            self.shape = Recent::default();
        } else {
            self.shape.add(batch);
        }
        changed
    }

    pub fn delay(&self) -> Option<Delay> {
        let former =
            self.former.clone().filter(|_| self.shape.histogram().count() < Self::ENOUGH_FOR_A_SHAPE);
        Some(former.or_else(|| Delay::measured(self.shape.histogram()))?.with_mean(self.mean.mean()?))
    }

    pub fn samples(&self) -> f64 {
        self.mean.samples()
    }
}
