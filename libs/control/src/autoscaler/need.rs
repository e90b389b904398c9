//! What a policy is given, what it answers, and how that answer is put into words.

use std::time::Duration;

use sojourn_crds::{Autoscaling, StorageClusterSpec};
use sojourn_model::Calibration;

use super::meter::Meter;
use super::{Basis, Bottleneck, Decision};
use crate::compare::Comparison;
use crate::load::LoadForecast;

#[derive(Clone, Copy)]
pub(super) struct Facts<'a> {
    pub spec: &'a StorageClusterSpec,
    pub scaling: &'a Autoscaling,
    pub calibration: Option<&'a Calibration>,
    pub correction: f64,
    pub meter: &'a Meter,
    pub load: LoadForecast,
    pub lead: Duration,
    /// The SLA window that has just been judged, if one has.
    pub window: Option<&'a Comparison>,
    pub odd_nodes: Option<Bottleneck>,
    /// The nodes in the map, and those of them that have stopped answering.
    pub serving: u32,
    pub lost: u32,
    /// Nodes on their way included.
    pub target: u32,
    pub now: Duration,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Need {
    /// A smaller cluster grows to `nodes`, and a larger one shrinks no further than `keep`.
    pub nodes: u32,
    pub keep: u32,
    /// The requests a second that it is for.
    pub rate: f64,
    pub cause: Cause,
    /// The requests a second to let in, if the rest are to be shed.
    pub admitted: Option<f64>,
    pub basis: Basis,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Cause {
    Idle,
    Forecast { aim: f64, recurs: bool, spare: u32 },
    OutOfReach(Bottleneck),
    Utilization { observed: f64, aim: f64 },
    Latency { observed: f64, aim: f64 },
    SquareRoot { load: f64, factor: f64 },
}

impl Facts<'_> {
    /// A need for the allowed size nearest to `nodes`, at the present rate.
    pub fn need(&self, nodes: u32, cause: Cause) -> Need {
        let (nodes, work) = (nodes.clamp(self.scaling.min_nodes, self.scaling.max_nodes), self.meter.total());
        let basis = Basis {
            policy: self.scaling.policy,
            serving: self.serving,
            current_rate: self.load.now,
            expected_rate: self.load.peak,
            rate_deviation: self.load.deviation,
            lead_seconds: self.lead.as_secs_f64(),
            utilization: self.meter.busy_nodes() / f64::from(self.serving),
            disk_ratio: work.disk_ratio(),
            service_seconds: work.service_seconds(),
            correction: self.correction,
        };
        Need { nodes, keep: nodes, rate: self.meter.offered().rate(), cause, admitted: None, basis }
    }
}

impl Need {
    pub fn decision(&self, to: u32, facts: &Facts<'_>) -> Decision {
        let (rate, from, latency) = (self.rate, facts.target, facts.spec.sla.latency);
        let share = |nodes| {
            let calibration = facts.calibration.filter(|_| nodes > 0 && rate > 0.0)?;
            Some(calibration.forecast(rate, nodes).within(latency.seconds()))
        };
        let percent = |share: f64| format!("{:.1}%", 100.0 * share);
        let expected = self.basis.expected_rate;
        let reason = match self.cause {
            Cause::Idle => "there is no load".to_owned(),
            Cause::Forecast { .. } if rate <= 0.0 => "no load is expected".to_owned(),
            Cause::Forecast { aim, recurs, spare } => {
                let source = if recurs { ", as in earlier cycles" } else { "" };
                let lost = if spare > 0 { format!(", with {spare} lost") } else { String::new() };
                let [before, after] =
                    [from, to].map(|nodes| percent(share(nodes.saturating_sub(spare)).unwrap_or(0.0)));
                format!(
                    "{expected:.0} req/s are expected{source}; at {rate:.0} the forecast within {latency} is \
                     {before} on {from} nodes and {after} on {to}{lost}; the aim is {}",
                    percent(aim)
                )
            }
            Cause::OutOfReach(bottleneck) => {
                format!("{expected:.0} req/s are expected, and the SLA is out of reach: {bottleneck}")
            }
            Cause::Utilization { observed, aim } => {
                format!("the disks are {} busy; the target is {}", percent(observed), percent(aim))
            }
            Cause::Latency { observed: f64::INFINITY, .. } => "too many requests failed".to_owned(),
            Cause::Latency { observed, aim } => format!(
                "{}% of requests were within {:.1} ms; the target is {:.1} ms",
                facts.spec.sla.percentile,
                1e3 * observed,
                1e3 * aim
            ),
            Cause::SquareRoot { load, factor } => {
                format!(
                    "the load would keep {load:.1} nodes busy, and {factor} times its square root is added"
                )
            }
        };
        Decision {
            at: facts.now.as_secs_f64(),
            from,
            to,
            reason,
            rate: Some(rate),
            forecast: share(to),
            forecast_one_fewer: share(to - 1),
            basis: Some(self.basis),
        }
    }
}
