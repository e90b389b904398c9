//! Predicts one window after another, without sight of the latencies that each is judged by.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sojourn_model::{Layout, Prediction, Predictor};
use sojourn_stats::{Cumulative, Overhead, Usage};

/// Overhead changes with load, so only as many earlier windows are used as it takes to have this many samples.
const ENOUGH_SAMPLES: u64 = 1000;
const MAX_WINDOWS: usize = 16;

/// The latest window's shares within the SLA's latency.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub observed: f64,
    pub predicted: Option<f64>,
}

pub(crate) struct BlindPredictor {
    predictor: Predictor,
    /// The latest first.
    overheads: VecDeque<Overhead>,
}

impl BlindPredictor {
    pub fn new(layout: Layout) -> Self {
        Self { predictor: Predictor::new(layout), overheads: VecDeque::new() }
    }

    /// The default model's prediction comes first. `overhead` is this window's, and is used for later ones only.
    pub fn predict(&mut self, usage: &Usage, overhead: &Overhead) -> Vec<Prediction> {
        let mut earlier = Overhead::default();
        for past in &self.overheads {
            for (ours, theirs) in [(&mut earlier.hit, &past.hit), (&mut earlier.miss, &past.miss)] {
                if ours.count() < ENOUGH_SAMPLES {
                    ours.merge(theirs);
                }
            }
        }
        let predictions = self.predictor.predict(usage, &earlier);
        if overhead.hit.count() + overhead.miss.count() > 0 {
            self.overheads.push_front(overhead.clone());
            self.overheads.truncate(MAX_WINDOWS);
        }
        predictions
    }
}
