//! Abry and Veitch's estimator: the energy of the wavelet coefficients grows with their scale to the power 2H − 1.

use std::f64::consts::LN_2;

use crate::fit::weighted_slope;

/// Daubechies' filter with three vanishing moments, which is blind to linear and quadratic trends.
const SMOOTH: [f64; 6] = [
    0.332_670_552_950_082_6,
    0.806_891_509_311_092_5,
    0.459_877_502_118_491_5,
    -0.135_011_020_010_254_6,
    -0.085_441_273_882_026_7,
    0.035_226_291_885_709_5,
];
const FEWEST_COEFFICIENTS: usize = 4;

pub(super) struct Octave {
    pub scale: f64,
    pub energy: f64,
    coefficients: f64,
}

/// Coefficients that would reach past the end of the series are left out.
pub(super) fn octaves(series: &[f64]) -> Vec<Octave> {
    let detail: [f64; 6] = std::array::from_fn(|tap| SMOOTH[5 - tap] * if tap % 2 == 0 { 1.0 } else { -1.0 });
    let filtered = |values: &[f64], taps: [f64; 6]| -> Vec<f64> {
        values
            .windows(taps.len())
            .step_by(2)
            .map(|window| window.iter().zip(taps).map(|(value, tap)| value * tap).sum())
            .collect()
    };
    let (mut smooth, mut octaves) = (series.to_vec(), Vec::new());
    loop {
        let details = filtered(&smooth, detail);
        if details.len() < FEWEST_COEFFICIENTS {
            return octaves;
        }
        let coefficients = details.len() as f64;
        let energy = details.iter().map(|detail| detail * detail).sum::<f64>() / coefficients;
        octaves.push(Octave { scale: f64::from(2 << octaves.len()), energy, coefficients });
        smooth = filtered(&smooth, SMOOTH);
    }
}

pub(super) fn estimate(octaves: &[Octave]) -> Option<f64> {
    // The two finest octaves show the short-range behaviour, and are used only if the others are too few.
    let coarse = &octaves[octaves.len().saturating_sub(4).min(2)..];
    // The logarithm of a mean of n squares is low by about 1/(n ln 2), and its variance goes as 1/n.
    let point = |octave: &Octave| {
        (octave.scale.log2(), octave.energy.log2() + 1.0 / (octave.coefficients * LN_2), octave.coefficients)
    };
    weighted_slope(&coarse.iter().map(point).collect::<Vec<_>>()).map(|slope| (slope + 1.0) / 2.0)
}
