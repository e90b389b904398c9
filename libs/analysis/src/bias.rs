//! The b-model's bias, from the entropy plot of Wang and others.

use std::f64::consts::LN_2;

use serde::Serialize;

use crate::fit::{root, weighted_slope};

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Bias {
    /// The b for which −b·log₂b − (1−b)·log₂(1−b) is `entropy_slope`. 0.5 is even.
    pub bias: f64,
    pub entropy_slope: f64,
    /// The bits of entropy of the requests over 1, 2, 4, … equal parts of the time.
    pub entropies: Vec<f64>,
}

impl Bias {
    /// In parts with fewer requests than this, chance looks like burstiness.
    const FEWEST_PER_PART: f64 = 32.0;

    /// From counts in equal bins, cutting the time into no more than `most_parts`.
    pub fn of(counts: &[f64], most_parts: usize) -> Option<Self> {
        let running = counts.iter().scan(0.0, |sum, count| Some(std::mem::replace(sum, *sum + count)));
        let (before, total): (Vec<f64>, f64) = (running.collect(), counts.iter().sum());
        let until = |place: f64| {
            counts.get(place as usize).map_or(total, |count| before[place as usize] + count * place.fract())
        };
        let entropy = |parts: usize| {
            let edge = |part: usize| until((part * counts.len()) as f64 / parts as f64);
            let shares =
                (0..parts).map(|part| (edge(part + 1) - edge(part)) / total).filter(|share| *share > 0.0);
            // With Miller and Madow's correction for the unevenness of a finite sample.
            shares.map(|share| 1.0 / (2.0 * total * LN_2) - share * share.log2()).sum::<f64>()
                - 1.0 / (2.0 * total * LN_2)
        };
        let usable = |parts: &usize| *parts <= most_parts && total / *parts as f64 >= Self::FEWEST_PER_PART;
        let entropies: Vec<_> =
            (0..usize::BITS).map(|level| 1 << level).take_while(usable).map(entropy).collect();
        let points: Vec<_> =
            entropies.iter().zip(0..).map(|(bits, level)| (f64::from(level), *bits, 1.0)).collect();
        let entropy_slope = weighted_slope(&points).filter(|_| counts.iter().all(|count| *count >= 0.0))?;
        let bias = root(0.5, 1.0, |b| entropy_slope + b * b.log2() + (1.0 - b) * (1.0 - b).log2());
        Some(Self { bias, entropy_slope, entropies })
    }
}
