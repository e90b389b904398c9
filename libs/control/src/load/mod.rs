//! The load to expect by the time that a new node could serve, and how far above that it may turn out.
//!
//! Several simple forecasts run side by side, from quick to steady, with and without a trend. Each is scored
//! against what then came, and the best count for most. So there is no smoothing constant to tune.

mod cycle;
mod line;
mod recent;
mod shift;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::time::Duration;

use cycle::Cycle;
pub(crate) use cycle::StoredCycle;
use line::Line;
pub(crate) use recent::RecentRate;
use shift::ShiftDetector;

/// The first line's memory is one span, and each other's twice the one before.
const LINES: usize = 9;
/// Each line gives two forecasts: its mean, and its trend carried on.
type Candidates = [f64; 2 * LINES];
/// Until about this many outcomes have been scored, a quick line's trend is trusted: it is never far behind.
const FIRST_EVIDENCE: f64 = 10.0;
const FIRST_CHOICE: usize = 3;
/// The model's own burstiness covers the swings inside a stretch this long. Slower ones are forecast here.
pub(crate) const LONGEST_SPAN: Duration = Duration::from_millis(10_240);
/// A swing of this share of the rate is never a surprise, however many requests make it certain.
const LEAST_SWING: f64 = 0.02;
/// One error counts for no more than this many standard deviations, so a single event is soon forgotten.
const CLIP_DEVIATIONS: f64 = 4.0;
/// Before any outcome, the load is taken to be as smooth as this many would show. Two errors are no habit.
const CALM_PRIOR: f64 = 16.0;
/// A load's variance grows with this power of its rate: between independent users (1) and a common cause (2).
const VARIANCE_POWER: f64 = 1.25;
/// In horizons: how long errors are remembered, and how long before a jump counts as a lone event again.
const MEMORY_HORIZONS: f64 = 60.0;
const LONE_JUMP_HORIZONS: f64 = 20.0;
/// The forecasts that wait for their outcome. Beyond this, fewer are made.
const MOST_PENDING: usize = 256;

/// Requests, and the time in which they came.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tick {
    pub seconds: f64,
    pub requests: f64,
}

impl Tick {
    pub fn rate(self) -> f64 {
        if self.seconds > 0.0 { self.requests / self.seconds } else { 0.0 }
    }
}

impl std::ops::Add for Tick {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { seconds: self.seconds + other.seconds, requests: self.requests + other.requests }
    }
}

impl std::iter::Sum for Tick {
    fn sum<I: Iterator<Item = Self>>(ticks: I) -> Self {
        ticks.fold(Self::default(), |sum, tick| sum + tick)
    }
}

/// The times that a forecast is made for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Horizon {
    /// From a decision until its nodes serve.
    pub lead: Duration,
    pub window: Duration,
    pub cycle: Duration,
}

impl Horizon {
    /// The seconds over which a forecast's outcome is measured.
    fn span(&self) -> f64 {
        self.window.min(LONGEST_SPAN).as_secs_f64()
    }

    /// From a forecast until its outcome is known.
    fn seconds(&self) -> f64 {
        self.lead.as_secs_f64() + self.span()
    }
}

/// In requests a second.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct LoadForecast {
    pub now: f64,
    /// The highest that is expected between now and the horizon.
    pub peak: f64,
    /// The standard deviation of `peak`'s errors on the high side, without Poisson noise.
    pub deviation: f64,
    /// Whether `peak` comes from earlier cycles.
    pub recurs: bool,
}

struct Pending {
    due: f64,
    candidates: Candidates,
    blend: f64,
}

#[derive(Default)]
pub(crate) struct LoadForecaster {
    lines: [Line; LINES],
    shifts: ShiftDetector,
    cycle: Cycle,
    /// The seconds observed, which is the clock of everything but the cycle.
    clock: f64,
    level_since: f64,
    /// When the latest lone jump came, and the latest of any kind.
    jumps: Option<(f64, f64)>,
    span: Tick,
    pending: VecDeque<Pending>,
    /// Mean squared errors of the candidates, and twice the blend's on the high side, each over the rate to
    /// `VARIANCE_POWER`.
    scores: Candidates,
    roughness: f64,
    scored: f64,
    /// The outcomes that `scores` is worth.
    evidence: f64,
}

impl LoadForecaster {
    pub fn restored(roughness: f64, cycle: &StoredCycle) -> Self {
        let scored = if roughness > 0.0 { MEMORY_HORIZONS } else { 0.0 };
        Self { roughness, scored, cycle: Cycle::restored(cycle), ..Self::default() }
    }

    pub fn stored(&self) -> (f64, StoredCycle) {
        (self.roughness.max(0.0), self.cycle.stored())
    }

    /// Takes in the tick that ends `now`.
    pub fn observe(&mut self, tick: Tick, now: Duration, horizon: &Horizon) {
        self.cycle.observe(tick, now, horizon.cycle);
        let (level, known_for) = (self.blend(&self.candidates(0.0)), self.clock - self.level_since);
        let jump = (known_for > 0.0).then(|| self.shifts.observe(tick, level, known_for)).flatten();
        self.clock += tick.seconds;
        let jump = jump.filter(|_| self.is_lone_jump(horizon));
        if let Some(since) = &jump {
            // No headroom would have covered it, so its errors are dropped.
            self.pending.clear();
            self.lines = Default::default();
            self.level_since = self.clock - since.iter().map(|tick| tick.seconds).sum::<f64>();
        }
        for tick in jump.as_deref().unwrap_or(&[tick]) {
            for (line, doublings) in self.lines.iter_mut().zip(0..) {
                line.add(tick.seconds, tick.rate(), horizon.span() * f64::from(1 << doublings));
            }
        }
        self.span = self.span + tick;
        if self.span.seconds + tick.seconds / 2.0 >= horizon.span() {
            self.close_span(horizon);
        }
    }

    /// Takes note of a jump. Those that keep coming are noise, and to follow each would be to chase it.
    fn is_lone_jump(&mut self, horizon: &Horizon) -> bool {
        let lone = match self.jumps {
            Some((lone, latest)) if self.clock - latest < LONE_JUMP_HORIZONS * horizon.seconds() => lone,
            _ => self.clock,
        };
        self.jumps = Some((lone, self.clock));
        self.clock - lone < horizon.seconds()
    }

    fn close_span(&mut self, horizon: &Horizon) {
        let span = std::mem::take(&mut self.span);
        while let Some(made) = self.pending.pop_front_if(|made| made.due <= self.clock + span.seconds / 2.0) {
            self.score(&made, span, horizon);
        }
        if self.pending.len() < MOST_PENDING {
            let candidates = self.candidates(horizon.seconds() - horizon.span() / 2.0);
            let blend = self.blend(&candidates);
            self.pending.push_back(Pending { due: self.clock + horizon.seconds(), candidates, blend });
        }
    }

    fn score(&mut self, made: &Pending, outcome: Tick, horizon: &Horizon) {
        let expected = made.blend.max(outcome.seconds.recip());
        let (scale, poisson) = (expected.powf(VARIANCE_POWER), expected / outcome.seconds);
        let usual = self.roughness.max(0.0) * scale + poisson + (LEAST_SWING * expected).powi(2);
        let memory = MEMORY_HORIZONS * horizon.seconds() / horizon.span();
        self.scored = (self.scored + 1.0).min(memory);
        self.evidence = (self.evidence + 1.0).min(memory / 2.0);
        for (score, candidate) in self.scores.iter_mut().zip(made.candidates) {
            *score += ((outcome.rate() - candidate).powi(2) / scale - *score) / self.evidence;
        }
        let shortfall = (outcome.rate() - made.blend).clamp(0.0, CLIP_DEVIATIONS * usual.sqrt());
        self.roughness +=
            ((2.0 * shortfall.powi(2) - poisson) / scale - self.roughness) / (self.scored + CALM_PRIOR);
        // The errors of candidates that have since lost their weight will not come again.
        if self.evidence >= self.scored.min(memory / 2.0) {
            self.roughness = self.roughness.min(2.0 * self.best_score());
        }
    }

    fn best_score(&self) -> f64 {
        self.scores.into_iter().fold(f64::INFINITY, f64::min)
    }

    fn candidates(&self, ahead: f64) -> Candidates {
        // A trend is carried on for no longer than it has been seen.
        let ahead = ahead.min(self.clock - self.level_since);
        std::array::from_fn(|index| {
            let line = &self.lines[index / 2];
            if index % 2 == 0 { line.mean() } else { line.at(ahead) }
        })
    }

    /// Weighs each candidate by the likelihood of its errors, tempered since they are not independent.
    fn blend(&self, candidates: &Candidates) -> f64 {
        let (best, sharpness) = (self.best_score(), 3.0 + self.evidence / 6.0);
        let weights =
            self.scores.map(|score| if score > best { (best / score).powf(sharpness) } else { 1.0 });
        let weighted: f64 = weights.iter().zip(candidates).map(|(weight, rate)| weight * rate).sum();
        let unproven = 1.0 / (1.0 + (self.evidence / FIRST_EVIDENCE).powi(4));
        unproven * candidates[FIRST_CHOICE] + (1.0 - unproven) * weighted / weights.iter().sum::<f64>()
    }

    /// `None` until a tick has been observed.
    pub fn forecast(&self, now: Duration, horizon: &Horizon) -> Option<LoadForecast> {
        let known_for = Some(self.clock - self.level_since).filter(|seconds| *seconds > 0.0)?;
        let [level, later] = [0.0, horizon.seconds()].map(|ahead| self.blend(&self.candidates(ahead)));
        let trend = level.max(later);
        let recurring = self.cycle.expected(now, horizon.lead + horizon.window).filter(|rate| *rate > trend);
        let peak = recurring.unwrap_or(trend);
        // What is left after Poisson noise is taken out has a sampling error, which is no roughness.
        let chance = (5.0 / (self.scored + CALM_PRIOR)).sqrt() * peak / horizon.span();
        let variance = (self.roughness * peak.powf(VARIANCE_POWER) - chance).max(0.0) + level / known_for;
        Some(LoadForecast { now: level, peak, deviation: variance.sqrt(), recurs: recurring.is_some() })
    }
}
