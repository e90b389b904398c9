//! Fourier transforms of a series.

use std::f64::consts::TAU;

use realfft::RealFftPlanner;

use crate::fit::mean;

/// The squared magnitudes at 0, 1, … cycles in `length` values: the series without its mean, and then zeros.
fn powers(series: &[f64], length: usize) -> Vec<f64> {
    let (mean, transform) = (mean(series), RealFftPlanner::new().plan_fft_forward(length));
    let mut centred: Vec<_> = series.iter().map(|value| value - mean).collect();
    centred.resize(length, 0.0);
    let mut spectrum = transform.make_output_vec();
    transform.process(&mut centred, &mut spectrum).expect("the lengths are the plan's");
    spectrum.iter().map(|term| term.norm_sqr()).collect()
}

/// Frequency in radians a step, and power, at the Fourier frequencies strictly between 0 and π.
pub(crate) fn periodogram(series: &[f64]) -> Vec<(f64, f64)> {
    let n = series.len() as f64;
    let point = |(cycles, power)| (TAU * cycles as f64 / n, power / (TAU * n));
    powers(series, series.len())
        .into_iter()
        .enumerate()
        .skip(1)
        .take((series.len() - 1) / 2)
        .map(point)
        .collect()
}

/// For each lag from 0, the sum of the products of the centred values that far apart.
pub(crate) fn lagged_products(series: &[f64]) -> Vec<f64> {
    // Padded to twice the length, so that the end does not wrap round to the start.
    let length = (2 * series.len()).next_power_of_two();
    let inverse = RealFftPlanner::new().plan_fft_inverse(length);
    let mut spectrum: Vec<_> = powers(series, length).into_iter().map(Into::into).collect();
    let mut sums = inverse.make_output_vec();
    inverse.process(&mut spectrum, &mut sums).expect("the lengths are the plan's, and the powers are real");
    sums.iter().take(series.len()).map(|sum| sum / length as f64).collect()
}
