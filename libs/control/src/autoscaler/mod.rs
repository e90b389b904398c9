//! The size to aim for. A policy says what is needed at each tick, and the stabiliser says when to act on it.

mod baselines;
mod bottleneck;
mod decision;
mod lead;
mod learned;
mod meter;
mod model;
mod need;
mod stabiliser;
mod watch;

use std::time::Duration;

use baselines::{Baselines, HPA_DOWN_WINDOW};
pub use bottleneck::Bottleneck;
pub use decision::{Basis, Decision};
use lead::LeadTime;
pub(crate) use learned::Learned;
use meter::Meter;
use model::ModelPolicy;
pub(crate) use model::{is_in_reach, steady_needs};
use need::{Cause, Facts, Need};
use sojourn_crds::{Autoscaling, ScalingMode, ScalingPolicy, StorageClusterSpec};
use sojourn_model::{Calibration, DiskGroup};
use stabiliser::Stabiliser;
pub use watch::ModelAccuracy;
use watch::Watch;

use crate::compare::Comparison;
use crate::load::{Horizon, LoadForecaster, Tick};
use crate::observation::Stretch;

/// The cluster at the end of a tick.
pub(crate) struct Situation<'a> {
    pub spec: &'a StorageClusterSpec,
    pub calibration: Option<&'a Calibration>,
    /// `None` if some of its load went uncounted.
    pub tick: Option<&'a Stretch>,
    /// The nodes in the map now, and those that did not answer in this tick.
    pub serving: u32,
    pub silent: u32,
    pub target: u32,
    pub may_decide: bool,
    pub now: Duration,
}

pub(crate) struct Autoscaler {
    load: LoadForecaster,
    meter: Meter,
    lead: LeadTime,
    watch: Watch,
    model: ModelPolicy,
    baselines: Baselines,
    stabiliser: Stabiliser,
    /// The part of an SLA window that has been judged so far.
    window: Option<Comparison>,
    /// When every node in the map last answered.
    whole_at: Option<Duration>,
    /// Why the latest window missed the SLA, and why the latest need was what it was.
    missed: Option<Bottleneck>,
    cause: Option<Cause>,
    odd_nodes: Option<Bottleneck>,
    recommended: Option<u32>,
    admitted: Option<f64>,
    met: Option<bool>,
    /// Until when the backlog of an overload may still be at the nodes.
    backlog_until: Duration,
}

impl Autoscaler {
    pub fn new(learned: &Learned) -> Self {
        let (lead, watch, model, load) = learned.restore();
        Self {
            load,
            meter: Meter::default(),
            lead,
            watch,
            model,
            baselines: Baselines::default(),
            stabiliser: Stabiliser::default(),
            window: None,
            whole_at: None,
            missed: None,
            cause: None,
            odd_nodes: None,
            recommended: None,
            admitted: None,
            met: None,
            backlog_until: Duration::ZERO,
        }
    }

    pub fn learned(&self) -> Learned {
        Learned::of(&self.lead, &self.watch, &self.model, &self.load)
    }

    /// For another SLA, or another kind of cluster.
    pub fn forget_model(&mut self) {
        (self.watch, self.model, self.window, self.missed) =
            (Watch::new(1.0), ModelPolicy::default(), None, None);
        self.hold();
    }

    pub fn forget_policy(&mut self) {
        (self.recommended, self.admitted) = (None, None);
        self.hold();
    }

    /// Starts the wait before shrinking afresh: what was not seen may have needed every node.
    fn hold(&mut self) {
        (self.stabiliser, self.cause) = (Stabiliser::default(), None);
    }

    /// Whether some allowed size would meet the SLA. Only the `model` policy can tell.
    pub fn in_reach(&self) -> Option<bool> {
        match self.cause? {
            Cause::Idle | Cause::Forecast { .. } => Some(true),
            Cause::OutOfReach(_) => Some(false),
            _ => None,
        }
    }

    pub fn bottleneck(&self) -> Option<Bottleneck> {
        if let Some(Cause::OutOfReach(bottleneck)) = self.cause { Some(bottleneck) } else { self.missed }
    }

    pub fn odd_nodes(&self) -> Option<Bottleneck> {
        self.odd_nodes
    }

    /// Whether the latest window with requests met every objective.
    pub fn met(&self) -> Option<bool> {
        self.met
    }

    pub fn admitted_rate(&self) -> Option<f64> {
        self.admitted
    }

    /// Whether an overload is on or just over. How the load falls on the nodes then says only who has a backlog.
    pub fn has_backlog(&self, now: Duration) -> bool {
        now < self.backlog_until
    }

    pub fn accuracy(&self) -> Option<ModelAccuracy> {
        self.watch.accuracy()
    }

    pub fn recommended(&self) -> Option<u32> {
        self.recommended
    }

    /// Whether the calibration should start afresh. True once for each time that the model stops holding.
    pub fn take_recalibration(&mut self) -> bool {
        std::mem::take(&mut self.watch.wants_recalibration)
    }

    /// Call it whenever the target or the map changes.
    pub fn follow(&mut self, target: u32, serving: u32, now: Duration) {
        self.lead.follow(target, serving, now);
    }

    /// `judged` holds the stretches whose requests have ended since the last step.
    pub fn step(&mut self, situation: &Situation<'_>, judged: Vec<Comparison>) -> Option<Decision> {
        let Situation { spec, calibration, serving, now, .. } = *situation;
        let Some(tick) = situation.tick else {
            self.hold();
            return None;
        };
        self.meter.observe(&tick.usage, spec.sla.window.0);
        let still_behind = self.has_backlog(now) && self.meter.is_catching_up();
        if self.admitted.is_none() && self.meter.is_overloaded() || still_behind {
            self.backlog_until = now + spec.sla.window.0.max(spec.access_points.timeout.0);
        }
        let odd_nodes =
            Bottleneck::among_nodes(&self.meter, spec, self.odd_nodes).filter(|_| !self.has_backlog(now));
        self.odd_nodes = odd_nodes;
        let window = judged.into_iter().filter_map(|piece| self.judge(piece, situation, odd_nodes)).last();

        let scaling = spec.autoscaling.as_ref().filter(|scaling| scaling.policy != ScalingPolicy::Static)?;
        let lead = self.lead.measured().unwrap_or(spec.sla.window.0);
        let horizon = Horizon { lead, window: spec.sla.window.0, cycle: scaling.cycle().0 };
        let counted =
            Tick { seconds: tick.usage.span().as_secs_f64(), requests: tick.usage.demand.requests as f64 };
        self.load.observe(counted, now, &horizon);
        if tick.has_silent_nodes {
            self.hold();
        } else {
            self.whole_at = Some(now);
        }
        // A node that is back within a window was restarting, and needs no stand-in.
        let is_lost = *self.whole_at.get_or_insert(now) + spec.sla.window.0.max(lead) < now;
        let recommends = scaling.mode == ScalingMode::Recommend;
        let even = |known: &Calibration| Calibration { groups: vec![DiskGroup::default()], ..known.clone() };
        let evened = calibration.filter(|_| self.has_backlog(now)).map(even);
        let facts = Facts {
            spec,
            scaling,
            calibration: evened.as_ref().or(calibration),
            correction: self.watch.correction,
            meter: &self.meter,
            load: self.load.forecast(now, &horizon).filter(|_| situation.may_decide)?,
            lead,
            window: window.as_ref(),
            odd_nodes,
            serving,
            lost: if is_lost { situation.silent } else { 0 },
            target: self.recommended.unwrap_or(situation.target),
            now,
        };
        // The baselines scale the size that they see at work, whatever was recommended.
        let actual = Facts { target: situation.target, ..facts };
        let need = match scaling.policy {
            ScalingPolicy::Static => None,
            ScalingPolicy::Utilization => self.baselines.utilization(&actual),
            ScalingPolicy::Latency => self.baselines.latency(&actual),
            ScalingPolicy::SquareRoot => Some(baselines::square_root(&actual)),
            ScalingPolicy::Model => {
                let Some(need) = self.model.need(&facts) else {
                    self.hold();
                    return None;
                };
                Some(need)
            }
        }?;
        (self.cause, self.admitted) = (Some(need.cause), need.admitted);
        let change =
            self.stabiliser.settle(need, facts.target, now, wait_before_shrinking(scaling, &horizon));
        // Nodes on their way are called off only if none of them is needed.
        let may_shrink_to = |to| !tick.has_silent_nodes && (to <= serving || recommends);
        let change = change.filter(|(to, _)| *to > facts.target || may_shrink_to(*to));
        self.recommended = recommends.then(|| change.map_or(facts.target, |(to, _)| to));
        change.map(|(to, need)| need.decision(to, &facts))
    }

    /// Learns from the window that this piece completes, if it does, and gives that window.
    fn judge(
        &mut self,
        piece: Comparison,
        situation: &Situation<'_>,
        odd_nodes: Option<Bottleneck>,
    ) -> Option<Comparison> {
        let (spec, sla) = (situation.spec, &situation.spec.sla);
        let so_far = self.window.take().into_iter().chain([piece]).reduce(Comparison::followed_by)?;
        if so_far.seconds < (sla.window.0 - sla.tick() / 2).as_secs_f64() {
            self.window = Some(so_far);
            return None;
        }
        let window = so_far;
        if window.requests > 0 {
            self.met = Some(window.meets(sla));
        }
        self.missed =
            (!window.meets(sla)).then(|| odd_nodes.unwrap_or_else(|| Bottleneck::of_window(&window, sla)));
        let nodes_help =
            matches!(self.bottleneck(), None | Some(Bottleneck::Capacity | Bottleneck::SlowNode(_)));
        // The model follows neither the reads that an overload leaves behind, nor requests that were shed.
        if !self.has_backlog(situation.now) && self.admitted.is_none() {
            self.watch.observe(&window, sla, situation.calibration.filter(|_| nodes_help));
        }
        if let Some(scaling) = spec.autoscaling.as_ref().filter(|scaling| scaling.resizes())
            && matches!(self.cause, Some(Cause::Forecast { .. }))
            && nodes_help
        {
            self.model.learn(self.missed.is_none(), scaling.confidence());
        }
        Some(window)
    }
}

/// A node that is let go takes the lead time to get back, and has to be filled again.
fn wait_before_shrinking(scaling: &Autoscaling, horizon: &Horizon) -> Duration {
    let usual = match scaling.policy {
        ScalingPolicy::Utilization => HPA_DOWN_WINDOW,
        _ => 2 * horizon.window.max(horizon.lead),
    };
    scaling.scale_down_after.map_or(usual, |span| span.0)
}
