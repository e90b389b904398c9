//! The loop itself: one step for each observation, and one tick of estimating and sizing every so often.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::{ScalingPolicy, StorageClusterSpec};
use sojourn_model::{Calibration, Calibrator, Layout, Prediction};
use sojourn_routing::{Admission, InvalidMap, Map, View};
use sojourn_stats::Tally;

use crate::autoscaler::{Autoscaler, Learned, Situation};
use crate::load::{LONGEST_SPAN, RecentRate};
use crate::membership::Membership;
use crate::monitor::Monitor;
use crate::observation::Stretch;
use crate::record::{Record, Recorder, TickFacts};
use crate::{Bottleneck, Decision, ModelAccuracy, Observation, Reading};

/// How soon to look after a change of orders, so that each step need not wait for a tick. A step that takes
/// long is looked at less and less often.
const CHANGING_PERIOD: Duration = Duration::from_millis(100);

/// What must outlive the control loop. Store it before carrying out the orders that follow from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct ControlState {
    target: u32,
    membership: Membership,
    /// Brought up to date only when one of the others changes, so that it causes no write of its own.
    #[serde(default)]
    learned: Learned,
}

impl ControlState {
    /// Checks a state that was read back from storage.
    pub fn validate(&self) -> Result<(), InvalidMap> {
        self.membership.serving().into_iter().chain(self.membership.filling()).try_for_each(Map::validate)
    }
}

/// The cluster as the control loop sees it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Outlook {
    /// The nodes in the serving map, and the number aimed for.
    pub nodes: u32,
    pub target: u32,
    /// Requests a second. `None` while data is missing.
    pub rate: Option<f64>,
    /// Of the latest window that had requests.
    pub reading: Option<Reading>,
    /// Whether that window met every objective.
    pub met: Option<bool>,
    /// The share within the SLA's latency that is forecast for the next tick.
    pub forecast: Option<f64>,
    /// Whether some allowed size would meet the SLA. `None` while the autoscaler is off or holding.
    pub in_reach: Option<bool>,
    /// What stands between the cluster and its SLA, while a window misses it or it is out of reach.
    pub bottleneck: Option<Bottleneck>,
    /// `None` until a few windows with requests have been compared.
    pub model: Option<ModelAccuracy>,
    /// The size that an autoscaler in `recommend` mode would take.
    pub recommended: Option<u32>,
    /// The requests a second that are let in, while admission control is on guard.
    pub admitted_rate: Option<f64>,
}

pub struct Controller {
    spec: StorageClusterSpec,
    state: ControlState,
    calibrator: Calibrator,
    load: RecentRate,
    autoscaler: Autoscaler,
    monitor: Monitor,
    recorder: Option<Recorder>,
    /// Since the last tick.
    pending: Stretch,
    last_step: Duration,
    next_tick: Duration,
    orders_changed: Duration,
    predicts: bool,
    published: bool,
    ready: bool,
    rate: Option<f64>,
    forecast: Option<Prediction>,
}

impl Controller {
    pub fn new(spec: StorageClusterSpec, stored: Option<ControlState>, now: Duration) -> Self {
        let state = stored.unwrap_or_else(|| ControlState {
            target: spec.nodes,
            membership: Membership::default(),
            learned: Learned::default(),
        });
        Self {
            calibrator: Calibrator::new(Layout::of(&spec)),
            load: RecentRate::default(),
            autoscaler: Autoscaler::new(&state.learned),
            state,
            monitor: Monitor::new(&spec, None),
            recorder: None,
            pending: Stretch::default(),
            last_step: now,
            next_tick: now + spec.sla.tick(),
            orders_changed: now,
            predicts: true,
            published: false,
            ready: false,
            rate: None,
            forecast: None,
            spec,
        }
    }

    pub fn spec(&self) -> &StorageClusterSpec {
        &self.spec
    }

    /// Follows an edit of the spec, which must be valid.
    pub fn set_spec(&mut self, spec: StorageClusterSpec) {
        if Layout::of(&spec) != Layout::of(&self.spec) || spec.sla != self.spec.sla {
            self.calibrator = Calibrator::new(Layout::of(&spec));
            self.monitor = Monitor::new(&spec, None);
            self.autoscaler.forget_model();
        }
        if spec.autoscaling != self.spec.autoscaling {
            self.autoscaler.forget_policy();
        }
        self.spec = spec;
    }

    fn sizes_by_model(&self) -> bool {
        self.spec.autoscaling.as_ref().is_some_and(|scaling| scaling.policy == ScalingPolicy::Model)
    }

    /// Leaves predictions out of the experiment under way, which saves most of the loop's work. The `model`
    /// policy needs them, and keeps them.
    pub fn skip_predictions(&mut self) {
        self.predicts = self.sizes_by_model();
        self.recorder.iter_mut().filter(|_| !self.predicts).for_each(Recorder::skip_predictions);
    }

    pub fn state(&self) -> &ControlState {
        &self.state
    }

    /// Order: exactly the nodes below this number should be running.
    pub fn running_nodes(&self) -> u32 {
        self.state.membership.running(self.state.target)
    }

    /// Order: each node in this map should hold its share of it.
    pub fn filling(&self) -> Option<&Map> {
        self.state.membership.filling()
    }

    /// Order: the access points should route by this map.
    pub fn serving(&self) -> Option<&Map> {
        self.state.membership.serving()
    }

    /// Order: every process should know both maps.
    pub fn view(&self) -> View {
        self.state.membership.view()
    }

    /// Differs whenever the view does.
    pub fn view_mark(&self) -> (u64, bool) {
        (self.state.membership.epoch(), self.state.membership.is_written())
    }

    /// Order: the access points should let in no more than this.
    pub fn admission(&self) -> Option<Admission> {
        // A burst that takes the nodes half the SLA's latency to work off.
        let seconds = self.spec.sla.latency.seconds() / 2.0;
        self.autoscaler.admitted_rate().map(|rate| Admission { rate, burst: rate * seconds })
    }

    /// Whether every node in the map answers, and every access point routes by it. Load has no part in this.
    pub fn is_ready(&self) -> bool {
        self.ready
    }

    /// Whether it is ready at the size aimed for, with no node on its way in or out.
    pub fn is_settled(&self) -> bool {
        self.ready && self.state.membership.is_settled(self.state.target)
    }

    pub fn calibration(&self) -> Option<Calibration> {
        self.calibrator.calibration()
    }

    pub fn outlook(&self) -> Outlook {
        Outlook {
            nodes: self.state.membership.size(),
            target: self.state.target,
            rate: self.rate,
            reading: self.recorder.as_ref().and_then(Recorder::reading).or(self.monitor.reading()),
            forecast: self.forecast.as_ref().map(|forecast| forecast.within(self.spec.sla.latency.seconds())),
            in_reach: self.autoscaler.in_reach(),
            bottleneck: self.autoscaler.bottleneck(),
            model: self.autoscaler.accuracy(),
            recommended: self.autoscaler.recommended(),
            met: self.autoscaler.met(),
            admitted_rate: self.autoscaler.admitted_rate(),
        }
    }

    /// When the next observation is wanted.
    pub fn next_step(&self) -> Duration {
        let changing = !self.published || !self.state.membership.is_settled(self.state.target);
        let closing = self.recorder.as_ref().is_some_and(|recorder| recorder.next_tick().is_none());
        if closing || changing && !self.ready {
            self.next_tick.min(self.last_step + CHANGING_PERIOD)
        } else if changing {
            let waited = self.last_step.saturating_sub(self.orders_changed);
            self.next_tick.min(self.last_step + CHANGING_PERIOD.max(waited / 2))
        } else {
            self.next_tick
        }
    }

    /// Takes an observation in, and brings the orders up to date. Returns the decision to resize, if one was made.
    pub fn step(&mut self, seen: Observation) -> Option<Decision> {
        let (now, size) = (seen.now, self.state.membership.size());
        let orders = self.orders();
        let mut decision = self.keep_within_spec(now);
        self.state.membership.advance(self.state.target, &self.spec, &seen);
        let filled = self.state.membership.can_commit(&seen);
        self.published = self.state.membership.is_published(&seen);
        let routing =
            seen.silent_access_points == 0 && seen.access_points.iter().all(|ap| ap.map_version.is_some());
        let stretch = Stretch::of(seen, self.last_step, size);
        // A map that is on its way to the access points is no outage: they serve by the one before.
        self.ready = (self.published || self.ready && routing) && !stretch.has_silent_nodes;
        self.pending.extend(&stretch);
        self.last_step = now;

        // Maps change only at ticks, so that each tick's counts are those of one map.
        let is_tick = now >= self.next_tick;
        let running = self.running_nodes();
        if filled && (is_tick || size == 0) {
            self.state.membership.commit(&self.spec, now);
            self.published = false;
        }
        if is_tick {
            decision = self.tick(size, running, now).or(decision);
        }
        if let (Some(recorder), Some(decision)) = (&mut self.recorder, &decision) {
            recorder.note(decision, true);
        }
        if self.orders() != orders {
            self.orders_changed = now;
            self.autoscaler.follow(self.state.target, self.state.membership.size(), now);
            self.state.learned = self.autoscaler.learned();
        }
        decision
    }

    /// Differs whenever the target or a map does.
    fn orders(&self) -> (u32, [Option<u64>; 2]) {
        (self.state.target, [self.filling(), self.serving()].map(|map| map.map(|map| map.version)))
    }

    fn keep_within_spec(&mut self, now: Duration) -> Option<Decision> {
        let (from, range) = (self.state.target, self.spec.size_range());
        self.state.target = from.clamp(*range.start(), *range.end());
        (self.state.target != from).then(|| Decision {
            at: now.as_secs_f64(),
            from,
            to: self.state.target,
            reason: "the spec asks for it".to_owned(),
            rate: None,
            forecast: None,
            forecast_one_fewer: None,
            basis: None,
        })
    }

    /// `nodes` served the tick that ends now, and `running` were paid for.
    fn tick(&mut self, nodes: u32, running: u32, now: Duration) -> Option<Decision> {
        let tick = std::mem::take(&mut self.pending);
        let resized = self.state.membership.size() != nodes;
        let comparisons = if let Some(recorder) = &mut self.recorder {
            let (forecast, odd_nodes) = (self.forecast.as_ref(), self.autoscaler.odd_nodes());
            recorder.observe(&tick, &TickFacts { nodes, running, resized, forecast, odd_nodes });
            recorder.take_comparisons()
        } else {
            self.calibrator.observe_overhead(&tick.access_points.stages.overhead);
            self.monitor.observe(&tick, &self.spec.sla, resized).into_iter().collect()
        };
        self.next_tick =
            self.recorder.as_ref().and_then(Recorder::next_tick).unwrap_or(now + self.spec.sla.tick());

        self.rate = None;
        if !tick.has_gaps && nodes > 0 && !tick.usage.span().is_zero() {
            if self.predicts {
                self.calibrator.observe(&tick.usage);
            }
            self.load.observe(tick.usage.span(), tick.usage.demand.requests, self.spec.sla.window.0);
            self.rate = self.load.rate();
        }
        if self.autoscaler.has_backlog(now) {
            self.calibrator.forget_balance();
        }
        // Slower swings are left to the load's forecast, and for the next tick they show in its rate.
        let calibration = self.calibration_for_a_window();
        self.recorder.iter_mut().for_each(|recorder| recorder.explain(calibration.as_ref()));
        let next_tick = calibration.clone().map(|known| known.up_to(3 * self.spec.sla.tick()));
        let size = self.state.membership.size();
        self.forecast = next_tick.zip(self.rate).map(|(known, rate)| known.forecast(rate, size));

        let situation = Situation {
            spec: &self.spec,
            calibration: calibration.as_ref(),
            tick: self.rate.map(|_| &tick),
            serving: size,
            silent: nodes.saturating_sub(tick.usage.nodes.len() as u32),
            target: self.state.target,
            // An experiment is measured from the size that its spec gives.
            may_decide: !self.recorder.as_ref().is_some_and(|recorder| recorder.is_warming_up(now)),
            now,
        };
        let decision = self.autoscaler.step(&situation, comparisons);
        if self.autoscaler.take_recalibration() && self.sizes_by_model() {
            self.calibrator = Calibrator::new(Layout::of(&self.spec));
        }
        let decision = decision?;
        if self.autoscaler.recommended().is_some() {
            self.recorder.iter_mut().for_each(|recorder| recorder.note(&decision, false));
            return None;
        }
        self.state.target = decision.to;
        Some(decision)
    }

    fn calibration_for_a_window(&self) -> Option<Calibration> {
        self.calibration().map(|known| known.up_to(LONGEST_SPAN.min(self.spec.sla.window.0)))
    }

    /// Starts to record an experiment. From its start, ticks fall on the ends of its slices.
    pub fn begin(&mut self, recorder: Recorder) {
        self.next_tick = recorder.next_tick().unwrap_or(self.next_tick);
        self.recorder = Some(recorder);
    }

    pub fn recorder(&self) -> Option<&Recorder> {
        self.recorder.as_ref()
    }

    /// Takes in the next slice's tally, merged over all generators.
    pub fn tally(&mut self, tally: Tally) {
        self.calibrator.observe_overhead(&tally.stages.overhead);
        if let Some(recorder) = &mut self.recorder {
            recorder.tally(tally);
        }
    }

    /// Stops recording, and gives what was recorded; see [`Recorder::is_complete`].
    pub fn end(&mut self) -> Option<Record> {
        let recorder = self.recorder.take()?;
        self.monitor = Monitor::new(&self.spec, recorder.reading());
        Some(recorder.finish(self.calibration_for_a_window().as_ref()))
    }
}
