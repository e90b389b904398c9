//! The size to aim for: the fewest nodes whose forecast meets the SLA. Up at once, down after a wait.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::{Sla, StorageClusterSpec};
use sojourn_model::{Calibration, Target};

/// The part of the SLA's allowance for slow requests that is planned for. A cluster sized to use all of it
/// would miss every other window.
const PLANNED_ALLOWANCE: f64 = 0.5;

/// A change of size, with what it was based on.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Decision {
    /// Seconds: since the backend's epoch, and in a result since the end of the warm-up.
    pub at: f64,
    pub from: u32,
    pub to: u32,
    pub reason: String,
    /// The requests a second that it was sized for.
    pub rate: Option<f64>,
    /// The share forecast to be within the SLA's latency at the new size, and at one node fewer.
    pub forecast: Option<f64>,
    pub forecast_one_fewer: Option<f64>,
}

#[derive(Debug, Default)]
pub(crate) struct Autoscaler {
    /// The sizes needed at the latest ticks, with no gap in the data, oldest first.
    needs: VecDeque<Need>,
}

#[derive(Clone, Copy, Debug)]
struct Need {
    at: Duration,
    nodes: u32,
    rate: f64,
    in_reach: bool,
}

pub(crate) struct Inputs<'a> {
    pub spec: &'a StorageClusterSpec,
    pub calibration: Option<&'a Calibration>,
    pub rate: f64,
    pub target: u32,
    pub now: Duration,
}

impl Autoscaler {
    /// Starts the wait before shrinking afresh: what was not seen may have needed every node.
    pub fn forget(&mut self) {
        self.needs.clear();
    }

    /// Whether some allowed size would meet the SLA, as of the last decision.
    pub fn in_reach(&self) -> Option<bool> {
        self.needs.back().map(|need| need.in_reach)
    }

    pub fn decide(&mut self, inputs: &Inputs<'_>) -> Option<Decision> {
        let Inputs { spec, target, now, .. } = *inputs;
        let Some(need) = Need::of(inputs) else {
            self.forget();
            return None;
        };
        self.needs.push_back(need);
        let patience = spec.scale_down_after();
        while self.needs.get(1).is_some_and(|second| second.at + patience <= now) {
            self.needs.pop_front();
        }
        if need.nodes > target {
            return Some(need.explain(inputs));
        }
        let waited = self.needs.front().is_some_and(|first| first.at + patience <= now);
        let greatest = self.needs.iter().max_by_key(|need| need.nodes)?;
        (waited && greatest.nodes < target).then(|| greatest.explain(inputs))
    }
}

impl Need {
    fn of(&Inputs { spec, calibration, rate, now, .. }: &Inputs<'_>) -> Option<Self> {
        let range = spec.size_range();
        let (nodes, in_reach) = if rate > 0.0 {
            fewest_useful(calibration?, rate, &spec.sla, range)
        } else {
            (*range.start(), true)
        };
        Some(Self { at: now, nodes, rate, in_reach })
    }

    fn explain(&self, &Inputs { spec, calibration, target, now, .. }: &Inputs<'_>) -> Decision {
        let Self { nodes, rate, .. } = *self;
        let share = |nodes| {
            let calibration = calibration.filter(|_| nodes > 0 && rate > 0.0)?;
            Some(calibration.forecast(rate, nodes).within(spec.sla.latency.seconds()))
        };
        let reason = match (share(target), share(nodes)) {
            (Some(before), Some(after)) => format!(
                "at {rate:.0} req/s the forecast within {} is {:.1}% on {target} nodes and {:.1}% on {nodes}; {}",
                spec.sla.latency,
                100.0 * before,
                100.0 * after,
                match self.in_reach {
                    true => format!("the aim is {:.1}%", 100.0 * aim(&spec.sla)),
                    false => format!("no allowed size reaches the aim of {:.1}%", 100.0 * aim(&spec.sla)),
                }
            ),
            _ => "there is no load".to_owned(),
        };
        Decision {
            at: now.as_secs_f64(),
            from: target,
            to: nodes,
            reason,
            rate: Some(rate),
            forecast: share(nodes),
            forecast_one_fewer: share(nodes - 1),
        }
    }
}

fn aim(sla: &Sla) -> f64 {
    1.0 - PLANNED_ALLOWANCE * (1.0 - sla.share())
}

/// The fewest nodes that reach the aim. If none do, the fewest beyond which more would hardly help.
fn fewest_useful(calibration: &Calibration, rate: f64, sla: &Sla, range: RangeInclusive<u32>) -> (u32, bool) {
    let (seconds, most) = (sla.latency.seconds(), *range.end());
    if let Some(nodes) = calibration.fewest_nodes(rate, Target { share: aim(sla), seconds }, range.clone()) {
        return (nodes, true);
    }
    let without_queues = calibration.forecast(rate / 1000.0, most).within(seconds);
    let nearly_as_good = Target { share: without_queues - (aim(sla) - sla.share()) / 2.0, seconds };
    let enough =
        (nearly_as_good.share < aim(sla)).then(|| calibration.fewest_nodes(rate, nearly_as_good, range));
    (enough.flatten().unwrap_or(most), false)
}
