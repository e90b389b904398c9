//! How large the objects are.

use serde::Serialize;

use crate::fit::{mean, variance};

/// In bytes, with each object counted once and at its largest.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Sizes {
    pub total: u64,
    pub mean: f64,
    /// The mean over requests, in which popular objects weigh more.
    pub mean_requested: f64,
    pub p50: u64,
    pub p90: u64,
    pub p99: u64,
    pub max: u64,
    /// The standard deviation of the logarithms of those above 0: a lognormal's shape.
    pub log_deviation: f64,
    /// The 0th to the 100th percentile.
    #[serde(skip)]
    pub percentiles: Vec<u64>,
}

impl Sizes {
    /// From each object's size and requests. There is at least one.
    pub(crate) fn of(mut objects: Vec<(u64, u64)>) -> Self {
        objects.sort_unstable();
        let percentiles: Vec<_> =
            (0..=100).map(|percent| objects[(percent * objects.len()).div_ceil(100).max(1) - 1].0).collect();
        let sizes: Vec<_> = objects.iter().map(|(size, _)| *size as f64).collect();
        let logarithms: Vec<_> = sizes.iter().filter(|size| **size > 0.0).map(|size| size.ln()).collect();
        let requested: f64 = objects.iter().map(|(size, requests)| *size as f64 * *requests as f64).sum();
        Self {
            total: objects.iter().map(|(size, _)| size).sum(),
            mean: mean(&sizes),
            mean_requested: requested / objects.iter().map(|(_, requests)| requests).sum::<u64>() as f64,
            p50: percentiles[50],
            p90: percentiles[90],
            p99: percentiles[99],
            max: percentiles[100],
            log_deviation: if logarithms.is_empty() { 0.0 } else { variance(&logarithms).sqrt() },
            percentiles,
        }
    }
}
