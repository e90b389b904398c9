//! The policies that `model` is judged against.

use std::time::Duration;

use sojourn_crds::Span;

use super::{Cause, Facts, Need};

/// The defaults of Kubernetes' horizontal pod autoscaler.
const HPA_PERIOD: Duration = Duration::from_secs(15);
const HPA_TOLERANCE: f64 = 0.1;
pub(super) const HPA_DOWN_WINDOW: Duration = Duration::from_secs(300);
/// `latency` shrinks below this share of its target.
const CALM_LATENCY: f64 = 0.85;

#[derive(Debug, Default)]
pub(super) struct Baselines {
    next_sync: Duration,
    /// When the cluster was last seen changing.
    unsettled_at: Duration,
    serving: u32,
}

impl Baselines {
    /// The HPA's rule: scale by the ratio of utilization to its target, unless that is within the tolerance.
    /// Nodes on their way count as idle, and one step at most doubles the size or adds four.
    pub fn utilization(&mut self, facts: &Facts<'_>) -> Option<Need> {
        if facts.now < self.next_sync {
            return None;
        }
        self.next_sync = facts.now + HPA_PERIOD.min(facts.spec.sla.window.0);
        let (aim, target) = (facts.scaling.target_utilization() / 100.0, facts.target);
        let wanted = facts.meter.busy_nodes() / aim;
        let (of_serving, of_all) = (wanted / f64::from(facts.serving), wanted / f64::from(target));
        let acts =
            of_serving.min(of_all) > 1.0 + HPA_TOLERANCE || of_serving.max(of_all) < 1.0 - HPA_TOLERANCE;
        let nodes = if acts { (wanted.ceil() as u32).min((2 * target).max(target + 4)) } else { target };
        Some(facts.need(nodes, Cause::Utilization { observed: of_serving * aim, aim }))
    }

    /// Reacts to each window that the present size served: up with the square root of the excess, to at most
    /// double, and down by a twentieth.
    pub fn latency(&mut self, facts: &Facts<'_>) -> Option<Need> {
        if facts.target != facts.serving
            || std::mem::replace(&mut self.serving, facts.serving) != facts.serving
        {
            self.unsettled_at = facts.now;
        }
        let sla = &facts.spec.sla;
        let observed = facts.window?.quantile(sla.share()).unwrap_or(0.0);
        let aim = facts.scaling.target_latency.map_or(0.8 * sla.latency.seconds(), Span::seconds);
        let is_fresh = self.unsettled_at + sla.window.0 / 2 <= facts.now;
        let nodes = match observed / aim {
            ratio if is_fresh && ratio > 1.0 => {
                (f64::from(facts.target) * ratio.sqrt().min(2.0)).ceil() as u32
            }
            ..CALM_LATENCY => facts.target - facts.target.div_ceil(20),
            _ => facts.target,
        };
        Some(facts.need(nodes, Cause::Latency { observed, aim }))
    }
}

/// Square-root staffing: `a + β√a` nodes for an offered load that would keep `a` of them busy.
pub(super) fn square_root(facts: &Facts<'_>) -> Need {
    let (load, factor) = (facts.meter.offered_nodes(), facts.scaling.safety_factor());
    facts.need((load + factor * load.sqrt()).ceil() as u32, Cause::SquareRoot { load, factor })
}
