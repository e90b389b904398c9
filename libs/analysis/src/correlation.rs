//! How a series resembles itself later on.

use std::f64::consts::TAU;

use serde::Serialize;

use crate::fit::{mean, variance};
use crate::spectrum::{lagged_products, periodogram};

/// r(k) of Pitchumani, Frank and Miller, section III, for lags from 0 to half the series. Empty if it never varies.
pub fn autocorrelation(series: &[f64]) -> Vec<f64> {
    let (variance, n) = (variance(series), series.len());
    if n < 2 || variance == 0.0 {
        return Vec::new();
    }
    let normalised = |(lag, sum): (usize, f64)| sum / (n - lag) as f64 / variance;
    lagged_products(series).into_iter().enumerate().take(n / 2 + 1).map(normalised).collect()
}

/// A rise and fall that repeats.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Cycle {
    pub seconds: f64,
    /// The amplitude of the nearest sine, as a share of the mean.
    pub modulation: f64,
}

impl Cycle {
    /// The strongest frequency is a cycle if it comes round at least this often.
    const FEWEST_TURNS: f64 = 3.0;
    /// Bursts have a strongest frequency too. A cycle also correlates negatively half a turn on, and positively a
    /// whole turn on, and by at least this much.
    const LEAST_CORRELATION: f64 = 0.1;

    pub(crate) fn of(series: &[f64], correlations: &[f64], step_seconds: f64) -> Option<Self> {
        let n = series.len() as f64;
        let least = Self::LEAST_CORRELATION.max(3.0 / n.sqrt());
        let (strongest, _) = periodogram(series).into_iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        // A true period lies between the Fourier frequencies.
        let nearby = (-16..=16).map(|part| strongest + f64::from(part) / 32.0 * TAU / n);
        let (frequency, amplitude) =
            nearby.map(|at| (at, amplitude(series, at))).max_by(|a, b| a.1.total_cmp(&b.1))?;
        let period = TAU / frequency;
        let after = |turns: f64| correlations.get((period * turns).round() as usize).copied();
        let repeats = n / period > Self::FEWEST_TURNS - 0.1 && after(0.5)? < -least && after(1.0)? > least;
        repeats.then(|| Self { seconds: period * step_seconds, modulation: amplitude / mean(series).abs() })
    }
}

fn amplitude(series: &[f64], frequency: f64) -> f64 {
    let mean = mean(series);
    let (sines, cosines) = series.iter().zip(0..).fold((0.0, 0.0), |(sines, cosines), (value, step)| {
        let (sine, cosine) = (frequency * f64::from(step)).sin_cos();
        (sines + (value - mean) * sine, cosines + (value - mean) * cosine)
    });
    2.0 * f64::hypot(sines, cosines) / series.len() as f64
}
