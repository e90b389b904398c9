//! Watches the model: whether its predictions hold, and what to correct them by where they do not.

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use sojourn_crds::Sla;
use sojourn_model::Calibration;

use crate::compare::Comparison;
use crate::least_near;

/// The verdict changes when this many windows in a row contradict it.
const WINDOWS: usize = 3;
/// A window is off if it is further from its prediction than the SLA's allowance times this, plus half the
/// predicted share of late requests, plus chance.
const TOLERANCE: f64 = 0.5;
pub(super) const CORRECTIONS: RangeInclusive<f64> = 0.8..=3.0;
/// The part of a window's finding that the correction takes on, while the model holds and while it does not.
const SLOW_GAIN: f64 = 0.02;
const QUICK_GAIN: f64 = 0.5;
/// A correction that no window puts to the test fades by this much in each.
const FADING: f64 = 0.002;
/// With more of the requests late than this, queues are too long for the share to say what load they had.
const OVERLOADED: f64 = 0.5;

/// How the latest windows' predictions held.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ModelAccuracy {
    pub accurate: bool,
    /// Observed less predicted share within the SLA's latency: the mean of the last three windows.
    pub error: f64,
    /// Sizes are chosen as if the rate were this multiple of itself.
    pub correction: f64,
}

#[derive(Debug)]
pub(super) struct Watch {
    /// The latest windows' errors, and whether each was off.
    windows: VecDeque<(f64, bool)>,
    accurate: bool,
    pub correction: f64,
    /// Set when the model stops being accurate, for the control loop to take.
    pub wants_recalibration: bool,
}

impl Watch {
    pub fn new(correction: f64) -> Self {
        Self { windows: VecDeque::new(), accurate: true, correction, wants_recalibration: false }
    }

    pub fn accuracy(&self) -> Option<ModelAccuracy> {
        let error = self.windows.iter().map(|(error, _)| error).sum::<f64>() / WINDOWS as f64;
        let accuracy = ModelAccuracy { accurate: self.accurate, error, correction: self.correction };
        (self.windows.len() == WINDOWS).then_some(accuracy)
    }

    /// `calibration` is left out where the queues have a cause that more nodes would not cure.
    pub fn observe(&mut self, window: &Comparison, sla: &Sla, calibration: Option<&Calibration>) {
        let Some(predicted) = window.predicted.as_ref().filter(|_| window.requests > 0) else { return };
        let (requests, seconds, allowance) =
            (window.requests as f64, sla.latency.seconds(), 1.0 - sla.share());
        let late = 1.0 - window.latency.count_within(seconds) / requests;
        let foreseen = (1.0 - predicted.within[0] / requests).max(0.0);
        let chance = 3.0 * (foreseen.max(allowance) / requests).sqrt();
        let off = (late - foreseen).abs() > TOLERANCE * (allowance + foreseen) + chance;
        self.windows.truncate(WINDOWS - 1);
        self.windows.push_front((foreseen - late, off));
        if self.windows.len() == WINDOWS && self.windows.iter().all(|(_, off)| *off == self.accurate) {
            self.accurate = !self.accurate;
            self.wants_recalibration = !self.accurate;
        }

        // Lateness that the queues do not account for is no reason to add nodes.
        let in_queues = (window.queueing > predicted.queueing) == (late > foreseen)
            && (late < foreseen
                || window.queueing - predicted.queueing > 0.2 * (late - foreseen) * requests * seconds);
        let telling = late.max(foreseen) > allowance / 4.0 && foreseen < OVERLOADED && in_queues;
        let finding = calibration.filter(|_| telling).and_then(|calibration| {
            let least = 1.0 - calibration.forecast(0.0, calibration.nodes).within(seconds) + allowance / 20.0;
            let rate = |late: f64| rate_that_gives(calibration, late.max(least).min(OVERLOADED), seconds);
            // Where the queues were to add next to nothing, the predicted share stands for no rate in particular.
            let modelled = if foreseen > least { rate(foreseen)? } else { requests / window.seconds };
            (late.max(foreseen) > least).then_some(rate(late)? / modelled)
        });
        let (aim, gain) = match finding {
            Some(finding) => (finding, if self.accurate || !off { SLOW_GAIN } else { QUICK_GAIN }),
            None => (1.0, FADING),
        };
        let corrected = self.correction * (aim / self.correction).powf(gain);
        self.correction = corrected.clamp(*CORRECTIONS.start(), *CORRECTIONS.end());
    }
}

/// The rate at which the model has this share of the requests late, to a 200th of its range.
fn rate_that_gives(calibration: &Calibration, late: f64, seconds: f64) -> Option<f64> {
    let step = calibration.forecast(0.0, calibration.nodes).limit_rate? / 200.0;
    let is_late = |steps| {
        1.0 - calibration.forecast(step * f64::from(steps), calibration.nodes).within(seconds) >= late
    };
    Some(step * least_near(1..=210, 160, is_late).map_or(210.0, f64::from))
}
