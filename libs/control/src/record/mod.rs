//! The record of an experiment: what was observed, set beside what each model predicted.

mod accuracy;
mod coverage;
mod diagnosis;
mod load;
mod recorder;
mod series;
mod totals;
mod types;

pub use load::generator_warnings;
pub(crate) use recorder::TickFacts;
pub use recorder::{Progress, Recorder};
pub use types::*;

/// A weighted mean, built up piece by piece.
#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    sum: f64,
    weight: f64,
}

impl Mean {
    fn add(&mut self, value: f64, weight: f64) {
        if weight > 0.0 {
            self.sum += value * weight;
            self.weight += weight;
        }
    }

    fn merge(&mut self, other: Self) {
        self.sum += other.sum;
        self.weight += other.weight;
    }

    fn get(self) -> Option<f64> {
        (self.weight > 0.0).then(|| self.sum / self.weight)
    }
}
