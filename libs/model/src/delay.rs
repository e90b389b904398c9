//! The distribution of a duration, in the one form that the models compute with.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sojourn_stats::Histogram;

use crate::law::{Law, span};
use crate::yaml::rounded;

/// A piecewise linear distribution function. It is written as a [`Law`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Law", into = "Law")]
pub struct Delay {
    /// Seconds, and the share within them; from a share of 0 to one of 1.
    points: Arc<[(f64, f64)]>,
    /// The formula that the points were taken from.
    formula: Option<Law>,
}

/// A share of the values, spread evenly between two times in seconds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slice {
    pub low: f64,
    pub high: f64,
    pub share: f64,
}

impl Slice {
    pub fn middle(&self) -> f64 {
        0.5 * (self.low + self.high)
    }
}

impl Default for Delay {
    fn default() -> Self {
        Self::constant(0.0)
    }
}

impl Delay {
    pub fn constant(seconds: f64) -> Self {
        let formula = Some(Law::Constant { mean: span(seconds) });
        Self { points: Arc::new([(seconds, 0.0), (seconds, 1.0)]), formula }
    }

    /// The histogram's own shape, and its exact mean. None if it is empty.
    pub fn measured(histogram: &Histogram) -> Option<Self> {
        let (mean, total) = (histogram.mean()?, histogram.count() as f64);
        // A bucket would blur a constant, and put half of it beyond a threshold that it equals.
        if histogram.variance()? <= 1e-9 * mean * mean {
            return Some(Self::constant(span(mean).seconds()));
        }
        let slices =
            histogram.buckets().map(|(low, high, count)| Slice { low, high, share: count as f64 / total });
        Some(Self::of_slices(slices).with_mean(mean))
    }

    /// Joins ascending slices for as long as a straight line through them stays close.
    fn of_slices(slices: impl Iterator<Item = Slice>) -> Self {
        const WIDEST_SHARE: f64 = 0.04;
        let mut points: Vec<(f64, f64)> = Vec::new();
        let (mut start, mut end) = ((0.0, 0.0), (0.0, 0.0));
        for slice in slices {
            let taken = end.1 - start.1;
            let room = WIDEST_SHARE.min(0.3 * (1.0 - start.1)).max(1e-4).min(0.01 + start.1);
            let stretched = slice.high > 1.5 * start.0 && (taken > 0.01 || start.1 > 0.5);
            if points.is_empty() || taken + slice.share > room || stretched {
                let gap = points.is_empty() || slice.low > 1.1 * end.0;
                if taken > 0.0 {
                    points.push(end);
                }
                start = if gap { (slice.low, end.1) } else { end };
                points.extend(gap.then_some(start));
            }
            end = (slice.high, end.1 + slice.share);
        }
        points.push(end);
        Self { points: points.iter().map(|(time, share)| (*time, share / end.1)).collect(), formula: None }
    }

    /// The same shape, stretched to another mean in seconds.
    pub(crate) fn with_mean(&self, mean: f64) -> Self {
        let factor = mean / self.mean();
        if (factor - 1.0).abs() < 1e-6 {
            return self.clone();
        }
        if !factor.is_finite() {
            return Self::constant(mean);
        }
        Self {
            points: self.points.iter().map(|(time, share)| (time * factor, *share)).collect(),
            formula: None,
        }
    }

    pub(crate) fn slices(&self) -> impl Iterator<Item = Slice> + '_ {
        let slice =
            |pair: &[(f64, f64)]| Slice { low: pair[0].0, high: pair[1].0, share: pair[1].1 - pair[0].1 };
        self.points.windows(2).map(slice).filter(|slice| slice.share > 0.0)
    }

    /// In seconds.
    pub fn mean(&self) -> f64 {
        self.slices().map(|slice| slice.share * slice.middle()).sum()
    }

    /// In seconds squared.
    pub fn variance(&self) -> f64 {
        let mean = self.mean();
        let squared =
            |slice: Slice| (slice.middle() - mean).powi(2) + (slice.high - slice.low).powi(2) / 12.0;
        self.slices().map(|slice| slice.share * squared(slice)).sum()
    }

    /// The variance over the squared mean: 0 for a constant, 1 for an exponential law.
    pub fn variation(&self) -> f64 {
        if self.mean() > 0.0 { self.variance() / self.mean().powi(2) } else { 0.0 }
    }

    /// The time between two completions on a disk whose `slots` are all busy: the shortest of one whole
    /// service time and what is left of the others.
    pub(crate) fn between_completions(&self, slots: usize) -> Self {
        const STEPS: u32 = 96;
        let mean = self.mean();
        let step = 8.0 * mean / (slots as f64 * f64::from(STEPS));
        let (mut others_running, mut reached) = (1.0, 0.0);
        let slices = (0..STEPS).map(|index| {
            let (low, high) = (f64::from(index) * step, f64::from(index + 1) * step);
            others_running =
                f64::max(others_running - (1.0 - self.within(low.midpoint(high))) * step / mean, 0.0);
            let ended = 1.0 - (1.0 - self.within(high)) * others_running.powi(slots as i32 - 1);
            Slice { low, high, share: ended - std::mem::replace(&mut reached, ended) }
        });
        Self::of_slices(slices).with_mean(mean / slots as f64)
    }

    /// The distribution whose shares are `change` of this one's. `change` must rise from 0 to 1.
    pub(crate) fn reshaped(&self, change: impl Fn(f64) -> f64) -> Self {
        Self {
            points: self.points.iter().map(|(time, share)| (*time, change(*share))).collect(),
            formula: None,
        }
    }

    /// The share of values that are no longer than `seconds`.
    pub fn within(&self, seconds: f64) -> f64 {
        share_within(&self.points, seconds)
    }

    /// The share of sums of this delay and an independent one that are no longer than `seconds`.
    pub(crate) fn sum_within(&self, other: &Self, seconds: f64) -> f64 {
        // The narrower one loses least by being taken at its slices' middles.
        let (wide, narrow) = if self.width() >= other.width() { (self, other) } else { (other, self) };
        narrow.slices().map(|slice| slice.share * wide.within(seconds - slice.middle())).sum()
    }

    fn width(&self) -> f64 {
        let time_at = |share| self.points[self.points.partition_point(|point| point.1 < share)].0;
        time_at(0.8) - time_at(0.2)
    }

    /// A few times in seconds with their shares, which keep the mean and the tail.
    pub(crate) fn outline(&self) -> Vec<(f64, f64)> {
        let mut groups: Vec<(f64, f64)> = Vec::new();
        let (mut left, mut room) = (1.0, 0.0);
        for slice in self.slices() {
            if room <= 0.0 {
                groups.push((0.0, 0.0));
                room = f64::max(0.5 * left, 0.005);
            }
            if let Some((sum, share)) = groups.last_mut() {
                *sum += slice.share * slice.middle();
                *share += slice.share;
            }
            left -= slice.share;
            room -= slice.share;
        }
        groups.into_iter().map(|(sum, share)| (sum / share, share)).collect()
    }
}

/// Interpolates in points of time and share, which end at a share of 1.
pub(crate) fn share_within(points: &[(f64, f64)], seconds: f64) -> f64 {
    match points.partition_point(|(time, _)| *time <= seconds) {
        0 => 0.0,
        next if next == points.len() => 1.0,
        next => {
            let ((low, below), (high, above)) = (points[next - 1], points[next]);
            below + (above - below) * (seconds - low) / (high - low)
        }
    }
}

impl TryFrom<Law> for Delay {
    type Error = &'static str;

    fn try_from(law: Law) -> Result<Self, Self::Error> {
        if let Some(problem) = law.problem() {
            return Err(problem);
        }
        let (mean, deviation) = match &law {
            Law::Measured { times, shares } => {
                let given = times.iter().map(|time| time.seconds()).zip(shares.iter().copied());
                let first = (shares[0] > 0.0).then(|| (times[0].seconds(), 0.0));
                return Ok(Self { points: first.into_iter().chain(given).collect(), formula: None });
            }
            Law::Constant { mean } => (mean.seconds(), 0.0),
            Law::Exponential { mean } => (mean.seconds(), mean.seconds()),
            Law::Gamma { mean, shape } => (mean.seconds(), mean.seconds() / shape.sqrt()),
            Law::Normal { mean, deviation } => (mean.seconds(), deviation.seconds()),
        };
        if deviation == 0.0 {
            return Ok(Self { formula: Some(law), ..Self::constant(mean) });
        }
        // Edges crowd towards the low end, where a skewed law has most of its values.
        const EDGES: i32 = 2000;
        let low = (mean - 6.0 * deviation).max(0.0);
        let high = mean + deviation * (6.0 + 10.0 * (deviation / mean).min(10.0));
        let edge = |index: i32| low + (high - low) * (f64::from(index) / f64::from(EDGES)).powi(3);
        let mut below = 0.0;
        let slices = (1..=EDGES).map(|index| {
            let reached = law.within(edge(index)).max(below);
            let share = reached - std::mem::replace(&mut below, reached);
            Slice { low: edge(index - 1), high: edge(index), share }
        });
        let shape = Self::of_slices(slices.filter(|slice| slice.share > 0.0));
        let exact = if matches!(law, Law::Normal { .. }) { shape } else { shape.with_mean(mean) };
        Ok(Self { formula: Some(law), ..exact })
    }
}

impl From<Delay> for Law {
    fn from(delay: Delay) -> Self {
        delay.formula.unwrap_or_else(|| {
            let (times, shares) =
                delay.points.iter().map(|(time, share)| (span(*time), rounded(*share, 7))).unzip();
            Self::Measured { times, shares }
        })
    }
}
