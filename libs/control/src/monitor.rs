//! Predicted beside observed for a cluster that no experiment is measuring, as its access points see it.

use sojourn_crds::{Sla, StorageClusterSpec};
use sojourn_model::Layout;

use crate::Reading;
use crate::compare::BlindPredictor;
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

    pub fn observe(&mut self, tick: &Stretch, sla: &Sla, resized: bool) {
        self.window.extend(tick);
        if !resized && self.window.usage.span() + sla.tick() / 2 < sla.window.0 {
            return;
        }
        let Stretch { usage, access_points, has_gaps, .. } = std::mem::take(&mut self.window);
        let ended = access_points.stages.latency.count() + access_points.failed;
        let predictions = self.predictor.predict(&usage, &access_points.stages.overhead);
        if ended > 0 && usage.demand.requests > 0 {
            let seconds = sla.latency.seconds();
            self.reading = Some(Reading {
                observed: access_points.stages.latency.count_within(seconds) / ended as f64,
                predicted: predictions
                    .first()
                    .filter(|_| !has_gaps)
                    .map(|prediction| prediction.within(seconds)),
            });
        }
    }
}
