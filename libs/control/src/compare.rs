//! Predicts one window after another, without sight of the latencies that each is judged by.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sojourn_crds::Sla;
use sojourn_model::{Layout, Prediction, Predictor};
use sojourn_stats::{Cumulative, Histogram, Overhead, Stages, Usage};

use crate::observation::Stretch;

/// Overhead changes with load, so only as many earlier windows are used as it takes to have this many samples.
const ENOUGH_SAMPLES: u64 = 1000;
const MAX_WINDOWS: usize = 16;

/// The latest window's shares within the SLA's latency.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub observed: f64,
    pub predicted: Option<f64>,
}

/// What the requests of some stretch saw, beside what was predicted for them. Stretches add up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Comparison {
    pub seconds: f64,
    /// Answered or not.
    pub requests: u64,
    /// Of those that were answered.
    pub latency: Histogram,
    /// The seconds that they spent in disk queues and backlogs together, which is all that nodes can shorten.
    pub queueing: f64,
    /// The seconds that they spent in the network and the proxy.
    pub overhead: f64,
    /// `None` if some of the stretch has no prediction, or one outside the model's range.
    pub predicted: Option<Predicted>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Predicted {
    /// The requests within each objective's latency.
    pub within: Vec<f64>,
    pub queueing: f64,
}

impl Comparison {
    pub fn of(
        sla: &Sla,
        stretch: &Stretch,
        stages: &Stages,
        requests: u64,
        prediction: Option<&Prediction>,
    ) -> Self {
        let predicted =
            prediction.filter(|prediction| prediction.valid && !stretch.has_gaps).and_then(|prediction| {
                let within = sla
                    .objectives()
                    .map(|objective| requests as f64 * prediction.within(objective.latency.seconds()));
                Some(Predicted {
                    queueing: requests as f64 * prediction.stages?.wait,
                    within: within.collect(),
                })
            });
        Self {
            seconds: stretch.usage.span().as_secs_f64(),
            requests,
            latency: stages.latency.clone(),
            queueing: stretch.waits.values().sum::<f64>() + stages.backlog.sum_seconds(),
            overhead: stages.overhead.hit.sum_seconds() + stages.overhead.miss.sum_seconds(),
            predicted,
        }
    }

    pub fn followed_by(mut self, later: Self) -> Self {
        self.seconds += later.seconds;
        self.requests += later.requests;
        self.latency.merge(&later.latency);
        self.queueing += later.queueing;
        self.overhead += later.overhead;
        self.predicted = self.predicted.zip(later.predicted).map(|(ours, theirs)| Predicted {
            within: ours.within.iter().zip(theirs.within).map(|(ours, theirs)| ours + theirs).collect(),
            queueing: ours.queueing + theirs.queueing,
        });
        self
    }

    pub fn meets(&self, sla: &Sla) -> bool {
        let within = |seconds| self.latency.count_within(seconds);
        sla.objectives()
            .all(|objective| objective.is_met(within(objective.latency.seconds()), self.requests as f64))
    }

    /// The seconds within which this share of the requests were answered; infinite if too many never were.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let of_answered = share * self.requests as f64 / self.latency.count() as f64;
        if of_answered > 1.0 { Some(f64::INFINITY) } else { self.latency.quantile(of_answered) }
    }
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
