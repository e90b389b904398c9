//! Fits the usual laws to measured service times.

use serde::{Deserialize, Serialize};
use sojourn_stats::Histogram;

use crate::Delay;
use crate::delay::Slice;
use crate::law::{Law, span};
use crate::yaml::rounded;

/// A law, and how well it describes the measurements.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fit {
    #[serde(flatten)]
    pub law: Law,
    /// The Kolmogorov–Smirnov distance, from 0 to 1: the most by which the law and the measurements
    /// disagree on the share within any time.
    pub distance: f64,
}

/// A time counts as matched if the law reaches its share within this fraction of it. Otherwise the
/// slightest jitter would put a constant at a distance of one half.
const TIME_TOLERANCE: f64 = 0.01;

/// Fits a constant, an exponential, a normal and a gamma law by their moments, which are what queues
/// respond to. The best comes first; a law with two parameters has to beat those with one by more than
/// chance would. Empty if the histogram is.
pub fn fit_service(times: &Histogram) -> Vec<Fit> {
    let (Some(seconds), Some(variance)) = (times.mean(), times.variance()) else { return Vec::new() };
    let count = times.count() as f64;
    let slices: Vec<_> = times
        .buckets()
        .map(|(low, high, within)| Slice { low, high, share: within as f64 / count })
        .collect();
    fit(&slices, seconds, variance, count)
}

/// The same for a distribution that was measured with so many samples.
pub(crate) fn fit_delay(delay: &Delay, samples: f64) -> Vec<Fit> {
    fit(&delay.slices().collect::<Vec<_>>(), delay.mean(), delay.variance(), samples)
}

fn fit(times: &[Slice], seconds: f64, variance: f64, samples: f64) -> Vec<Fit> {
    let mean = span(seconds);
    let shape = if variance > 0.0 { (seconds * seconds / variance).clamp(0.01, 1e6) } else { 1e6 };
    let chance = samples.sqrt().recip();
    let mut fits = [
        (Law::Constant { mean }, 0.0),
        (Law::Exponential { mean }, 0.0),
        (Law::Gamma { mean, shape: rounded(shape, 3) }, chance),
        (Law::Normal { mean, deviation: span(variance.sqrt()) }, chance),
    ]
    .map(|(law, handicap)| (Fit { distance: rounded(distance(&law, times), 4), law }, handicap));
    fits.sort_by(|a, b| (a.0.distance + a.1).total_cmp(&(b.0.distance + b.1)));
    fits.into_iter().map(|(fit, _)| fit).collect()
}

fn distance(law: &Law, times: &[Slice]) -> f64 {
    let (mut below, mut widest) = (0.0, 0.0_f64);
    for Slice { low, high, share } in times {
        widest = widest.max(law.within(low * (1.0 - TIME_TOLERANCE)) - below);
        below += share;
        widest = widest.max(below - law.within(high * (1.0 + TIME_TOLERANCE)));
    }
    widest
}
