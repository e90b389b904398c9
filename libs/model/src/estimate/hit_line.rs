//! The hit ratio as a line in a node's request rate, which is how `mm1` takes it.

use sojourn_stats::{NodeWork, Usage};

use crate::mm1::HitRatio;
use crate::yaml::rounded;

/// Sums for a least-squares line, with each stretch weighed by its requests.
#[derive(Clone, Debug, Default)]
pub struct HitLine {
    requests: f64,
    rate: f64,
    rate_squared: f64,
    hits: f64,
    rate_by_hits: f64,
}

impl HitLine {
    /// `work` is all the nodes' together.
    pub fn add(&mut self, usage: &Usage, work: &NodeWork) {
        let rate = usage.rate() / usage.nodes.len().max(1) as f64;
        let (requests, hits) = (work.reads() as f64, (work.reads() - work.disk_reads) as f64);
        self.requests += requests;
        self.rate += requests * rate;
        self.rate_squared += requests * rate * rate;
        self.hits += hits;
        self.rate_by_hits += hits * rate;
    }

    /// None until the rate has varied by a tenth, and the slope is clear of chance.
    pub fn line(&self) -> Option<HitRatio> {
        let (rate, ratio) = (self.rate / self.requests, self.hits / self.requests);
        let spread = self.rate_squared / self.requests - rate * rate;
        let slope = (self.rate_by_hits / self.requests - rate * ratio) / spread;
        let error = (ratio * (1.0 - ratio) / (self.requests * spread)).sqrt();
        (spread > 0.01 * rate * rate && slope.abs() > 3.0 * error)
            .then(|| HitRatio { intercept: rounded(ratio - slope * rate, 5), slope: rounded(slope, 10) })
    }
}
