//! Whittle's estimator: the fractional Gaussian noise whose spectrum makes the periodogram likeliest.

use std::f64::consts::{PI, TAU};

use crate::fit::{mean, root, variance};

/// Neighbouring frequencies are pooled beyond this many, which keeps a long series quick.
const MOST_FREQUENCIES: usize = 1 << 14;

/// The logarithm of the noise's spectral density at `frequency`, in radians, but for a constant.
/// The sum over its aliases stops after three, and the rest is an integral, as in Paxson's approximation.
fn log_density(frequency: f64, hurst: f64) -> f64 {
    let aliases = |k: f64, power: f64| (TAU * k + frequency).powf(power) + (TAU * k - frequency).powf(power);
    let power = -2.0 * hurst - 1.0;
    let rest = (aliases(3.0, power + 1.0) + aliases(4.0, power + 1.0)) / (8.0 * hurst * PI);
    let sum = frequency.powf(power) + [1.0, 2.0, 3.0].map(|k| aliases(k, power)).iter().sum::<f64>() + rest;
    ((frequency / 2.0).sin().powi(2) * sum).ln()
}

/// The estimate, from 0.01 to 0.99, and its standard error.
pub(super) fn estimate(periodogram: &[(f64, f64)]) -> Option<(f64, f64)> {
    let pooled = periodogram.chunks(periodogram.len().div_ceil(MOST_FREQUENCIES));
    let centre = |pool: &[(f64, f64)]| {
        pool.iter().fold((0.0, 0.0), |sum, point| {
            (sum.0 + point.0 / pool.len() as f64, sum.1 + point.1 / pool.len() as f64)
        })
    };
    let points: Vec<_> = pooled.map(centre).collect();
    let log_densities =
        |hurst: f64| points.iter().map(|(frequency, _)| log_density(*frequency, hurst)).collect::<Vec<_>>();
    // The negative log-likelihood, with the noise's variance at its best for each exponent.
    let misfit = |hurst: f64| {
        let logs = log_densities(hurst);
        let ratios: Vec<_> = points.iter().zip(&logs).map(|((_, power), log)| power / log.exp()).collect();
        mean(&ratios).ln() + mean(&logs)
    };
    const STEP: f64 = 1e-4;
    let hurst = root(0.01, 0.99, |hurst| misfit(hurst + STEP) - misfit(hurst - STEP));
    let scores: Vec<_> = log_densities(hurst + STEP)
        .iter()
        .zip(log_densities(hurst))
        .map(|(above, at)| (above - at) / STEP)
        .collect();
    misfit(hurst).is_finite().then(|| (hurst, (variance(&scores) * periodogram.len() as f64).sqrt().recip()))
}
