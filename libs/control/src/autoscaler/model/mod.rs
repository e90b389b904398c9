//! The `model` policy: the fewest nodes that will meet the SLA under the load that may have come by the time
//! that more could serve.

mod sizer;
mod steady;

use std::ops::RangeInclusive;

use sizer::Sizer;
use sojourn_model::{Calibration, Delay};
pub use steady::{is_in_reach, steady_needs};

use super::{Bottleneck, Cause, Facts, Need};

/// The part of the windows that `confidence` lets miss that is planned for. The rest is for surprises.
const PLANNED_MISSES: f64 = 0.5;
/// A window's luck shows both as more work and as more late requests for the same work. The two are not bad
/// at once, so each gets this part of the full margin.
const PART_OF_LUCK: f64 = 0.7;
/// A node leaves only if the others could take this much more load. It keeps noise from undoing decisions.
const HYSTERESIS: f64 = 0.02;
/// Or this many of the forecast's standard deviations, if that is more.
const HYSTERESIS_DEVIATIONS: f64 = 0.5;
/// Each run of missed windows adds this many standard deviations to the margin, and each window that is met
/// takes a little away, so that they balance at the planned share of misses.
const CAUTION_STEP: f64 = 0.15;
pub(super) const CAUTIONS: RangeInclusive<f64> = -0.5..=2.0;
/// Beside a hot key, the other nodes are kept this busy: little enough that the key still stands out.
const BESIDE_A_HOT_KEY: f64 = 0.45;

#[derive(Debug, Default)]
pub(super) struct ModelPolicy {
    /// Standard deviations added to the margin, from the share of windows that did miss.
    pub caution: f64,
    missing: bool,
}

impl ModelPolicy {
    pub fn new(caution: f64) -> Self {
        Self { caution, missing: false }
    }

    /// Learns from a window that a larger margin could have saved.
    pub fn learn(&mut self, met: bool, confidence: f64) {
        let first_miss = !std::mem::replace(&mut self.missing, !met) && !met;
        let step = CAUTION_STEP * (f64::from(u8::from(first_miss)) - planned_misses(confidence));
        self.caution = (self.caution + step).clamp(*CAUTIONS.start(), *CAUTIONS.end());
    }

    pub fn need(&self, facts: &Facts<'_>) -> Option<Need> {
        let Facts { spec, scaling, load, target, .. } = *facts;
        let (range, spare) = (scaling.min_nodes..=scaling.max_nodes, scaling.spare_nodes().max(facts.lost));
        if facts.meter.offered().requests == 0.0 && !load.recurs {
            return Some(Need { rate: 0.0, ..facts.need(1 + spare, Cause::Idle) });
        }
        if let Some(hot @ Bottleneck::HotKey(_)) = facts.odd_nodes {
            let nodes = ((facts.meter.busy_nodes() / BESIDE_A_HOT_KEY).ceil() as u32 + spare).min(target);
            return Some(facts.need(nodes, Cause::OutOfReach(hot)));
        }
        let calibration = facts.calibration?;
        let deviations = (normal_deviate(planned_misses(scaling.confidence())) + self.caution).max(0.0);
        let sizer = Sizer { spec, calibration, deviations: PART_OF_LUCK * deviations, spare };
        let rate = rate_to_size_for(facts, calibration, deviations);

        let most = *range.end();
        let aims = sizer.aims(rate, most);
        let fewest = |rate, guess| match &aims {
            Some(aims) => sizer.fewest(rate, aims, range.clone(), guess),
            None => sizer.fewest_useful(rate, range.clone(), guess),
        };
        let enough = fewest(rate, target);
        let nodes = enough.unwrap_or(most);
        let hysteresis = HYSTERESIS.max(HYSTERESIS_DEVIATIONS * load.deviation / load.peak.max(1e-9));
        let keep =
            if nodes < target { fewest(rate * (1.0 + hysteresis), nodes).unwrap_or(most) } else { nodes };
        let cause = match (&aims, enough) {
            (None, _) => Cause::OutOfReach(Bottleneck::without_queues(calibration, &spec.sla)),
            (Some(_), None) => Cause::OutOfReach(facts.odd_nodes.unwrap_or(Bottleneck::Capacity)),
            (Some(aims), Some(_)) => Cause::Forecast { aim: aims[0], recurs: load.recurs, spare },
        };
        let sheds =
            scaling.admission_control() && scaling.resizes() && enough.is_none() && facts.serving >= most;
        // Spare nodes are there to be used before any request is refused.
        let capacity = |aims: Vec<f64>| Sizer { spare: facts.lost, ..sizer }.capacity(most, &aims);
        let admitted = aims.filter(|_| sheds).and_then(capacity).map(|rate| rate / facts.correction);
        Some(Need { keep: keep.max(nodes), rate, admitted, ..facts.need(nodes, cause) })
    }
}

fn planned_misses(confidence: f64) -> f64 {
    PLANNED_MISSES * (1.0 - confidence / 100.0)
}

/// The expected rate, with room for the forecast's error, for a window that brings more work than its rate
/// implies, and to work off in one window the requests that will have piled up before new nodes serve.
fn rate_to_size_for(facts: &Facts<'_>, calibration: &Calibration, deviations: f64) -> f64 {
    let (load, window) = (facts.load, facts.spec.sla.window.seconds());
    let luck = luck(calibration, load.peak, window, facts.serving);

    let limit = calibration.forecast(0.0, facts.serving).limit_rate.filter(|_| facts.scaling.resizes());
    // A disk's queue cannot move to a new node, so at worst the present nodes are no help for a while.
    let catching_up =
        limit.map_or(0.0, |limit| ((load.now - limit) * facts.lead.as_secs_f64() / window).clamp(0.0, limit));
    facts.correction * (load.peak + deviations * luck.hypot(load.deviation) + catching_up)
}

/// The standard deviation of the work that a window of this many seconds brings, as requests a second.
fn luck(calibration: &Calibration, rate: f64, window: f64, nodes: u32) -> f64 {
    let variation = calibration.service.as_ref().map_or(0.0, Delay::variation);
    let reads = (rate * window * calibration.job_ratio(nodes)).max(1.0);
    PART_OF_LUCK * rate * ((1.0 + variation) / reads).sqrt()
}

/// The standard deviations that a normal variable exceeds with this chance, up to a half; good to 0.003
/// (Abramowitz and Stegun, 26.2.22).
fn normal_deviate(chance: f64) -> f64 {
    let t = (-2.0 * chance.ln()).sqrt();
    t - (2.30753 + 0.27061 * t) / (1.0 + 0.99229 * t + 0.04481 * t * t)
}
