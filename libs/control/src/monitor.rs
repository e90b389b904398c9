//! Predicted beside observed for a cluster that no experiment is measuring, as its access points see it.

use sojourn_crds::{Sla, StorageClusterSpec};
use sojourn_model::Layout;

use crate::Reading;
use crate::compare::{BlindPredictor, Comparison};
use crate::observation::Stretch;

pub(crate) struct Monitor {
    predictor: BlindPredictor,
    window: Stretch,
    reading: Option<Reading>,
}

impl Monitor {
    pub fn new(spec: &StorageClusterSpec, reading: Option<Reading>) -> Self {
        Self { predictor: BlindPredictor::new(Layout::of(spec)), window: Stretch::default(), reading }
    }

    /// Of the latest window that had requests.
    pub fn reading(&self) -> Option<Reading> {
        self.reading
    }

    /// Gives the comparison of a window, or of its part up to a change of size, once that has ended.
    pub fn observe(&mut self, tick: &Stretch, sla: &Sla, resized: bool) -> Option<Comparison> {
        self.window.extend(tick);
        if !resized && self.window.usage.span() + sla.tick() / 2 < sla.window.0 {
            return None;
        }
        let window = std::mem::take(&mut self.window);
        let stages = &window.access_points.stages;
        let ended = stages.latency.count() + window.access_points.failed;
        let predictions = self.predictor.predict(&window.usage, &stages.overhead);
        let prediction = predictions.first().filter(|_| !window.has_gaps);
        if ended > 0 && window.usage.demand.requests > 0 {
            let seconds = sla.latency.seconds();
            self.reading = Some(Reading {
                observed: stages.latency.count_within(seconds) / ended as f64,
                predicted: prediction.map(|prediction| prediction.within(seconds)),
            });
        }
        Some(Comparison::of(sla, &window, stages, ended, prediction))
    }
}
