//! The Hurst exponent, by the five methods of Pitchumani, Frank and Miller's table II.
//!
//! It is 0.5 for independent counts and nears 1 as bursts persist. Each method has its own bias, so they are
//! read together; a trend or a cycle raises them all.

mod wavelet;
mod whittle;

use serde::Serialize;

use crate::fit::{ladder, mean, power, variance};
use crate::spectrum::periodogram;

/// An estimate is `None` where the series is too short for it, or never varies.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Hurst {
    pub aggregate_variance: Option<f64>,
    pub rescaled_range: Option<f64>,
    pub periodogram: Option<f64>,
    pub abry_veitch: Option<f64>,
    pub whittle: Option<f64>,
    /// The standard error of `whittle`, if the series is fractional Gaussian noise.
    pub whittle_error: Option<f64>,
    #[serde(skip)]
    pub evidence: Evidence,
}

/// The points that the first four methods fit a power law to.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Evidence {
    /// Block length, and the variance of the blocks' means. The power is 2H − 2.
    pub variances: Vec<(f64, f64)>,
    /// Block length, and the mean rescaled range. The power is H.
    pub ranges: Vec<(f64, f64)>,
    /// The lowest tenth of the frequencies, and their power. The power is 1 − 2H.
    pub low_frequencies: Vec<(f64, f64)>,
    /// Scale, and the mean square of the wavelet coefficients. The power is 2H − 1.
    pub energies: Vec<(f64, f64)>,
}

impl Hurst {
    pub const FEWEST_VALUES: usize = 64;

    pub fn of(series: &[f64]) -> Self {
        if series.len() < Self::FEWEST_VALUES || series.iter().all(|value| *value == series[0]) {
            return Self::default();
        }
        let (spectrum, octaves) = (periodogram(series), wavelet::octaves(series));
        let evidence = Evidence {
            variances: block_variances(series),
            ranges: rescaled_ranges(series),
            low_frequencies: spectrum[..spectrum.len() / 10].to_vec(),
            energies: octaves.iter().map(|octave| (octave.scale, octave.energy)).collect(),
        };
        let (whittle, whittle_error) = whittle::estimate(&spectrum).unzip();
        Self {
            aggregate_variance: power(&evidence.variances).map(|power| 1.0 + power / 2.0),
            rescaled_range: power(&evidence.ranges),
            periodogram: power(&evidence.low_frequencies).map(|power| (1.0 - power) / 2.0),
            abry_veitch: wavelet::estimate(&octaves),
            whittle,
            whittle_error,
            evidence,
        }
    }

    pub fn named(&self) -> [(&'static str, Option<f64>); 5] {
        [
            ("aggregate variance", self.aggregate_variance),
            ("R/S", self.rescaled_range),
            ("periodogram", self.periodogram),
            ("Abry–Veitch", self.abry_veitch),
            ("Whittle", self.whittle),
        ]
    }

    pub fn median(&self) -> Option<f64> {
        let mut found: Vec<_> = self.named().into_iter().filter_map(|(_, estimate)| estimate).collect();
        found.sort_by(f64::total_cmp);
        found.get(found.len() / 2).copied()
    }
}

/// As many blocks of about `length` as fit. They cover the whole series, whose only burst may be at its end.
fn blocks(series: &[f64], length: usize) -> impl Iterator<Item = &[f64]> {
    let count = series.len() / length;
    (0..count).map(move |block| &series[block * series.len() / count..(block + 1) * series.len() / count])
}

/// With fewer blocks than this, their variance is too uncertain and too low.
const FEWEST_BLOCKS: usize = 16;

fn block_variances(series: &[f64]) -> Vec<(f64, f64)> {
    let of_blocks = |length: usize| {
        let means: Vec<_> = blocks(series, length).map(mean).collect();
        (
            series.len() as f64 / means.len() as f64,
            variance(&means) * means.len() as f64 / (means.len() - 1) as f64,
        )
    };
    ladder(2, series.len() / FEWEST_BLOCKS).map(of_blocks).collect()
}

/// In shorter blocks the range grows too fast whatever the series is like.
const SHORTEST_BLOCK: usize = 16;

fn rescaled_ranges(series: &[f64]) -> Vec<(f64, f64)> {
    let rescaled_range = |block: &[f64]| {
        let (mean, deviation) = (mean(block), variance(block).sqrt());
        let (_, low, high) = block.iter().fold((0.0, 0.0f64, 0.0f64), |(sum, low, high), value| {
            let sum = sum + value - mean;
            (sum, low.min(sum), high.max(sum))
        });
        (deviation > 0.0).then(|| (high - low) / deviation)
    };
    let of_blocks = |length: usize| {
        let ranges: Vec<_> = blocks(series, length).filter_map(rescaled_range).collect();
        (!ranges.is_empty()).then(|| (series.len() as f64 / (series.len() / length) as f64, mean(&ranges)))
    };
    ladder(SHORTEST_BLOCK, series.len() / 2).filter_map(of_blocks).collect()
}
