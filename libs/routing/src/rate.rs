//! C3's cubic control of the rate at which one access point sends to one node (Suresh et al., algorithm 2).
//!
//! As printed, the algorithm cuts whenever the limit is above the rate of replies, which also holds for a
//! client with little to send. Here the limit moves only while it is in use, and is cut only while work piles up.

use std::time::Duration;

use sojourn_crds::C3;
use sojourn_stats::Feedback;

/// Limits are in requests per interval.
const INITIAL_LIMIT: f64 = 10.0;
/// Without a floor, a node that stalled once would never be probed again.
const MIN_LIMIT: f64 = 1.0;
const RATE_WEIGHT: f64 = 0.2;
const PACE_WEIGHT: f64 = 0.02;

#[derive(Clone, Debug)]
pub(crate) struct RateControl {
    limit: f64,
    tokens: f64,
    refilled: Duration,
    /// R₀ and T_dec.
    last_cut: Option<(f64, Duration)>,
    last_change: Duration,
    interval_end: Duration,
    sends: Meter,
    replies: Meter,
    /// The node's seconds a read, over a long time.
    pace: Option<f64>,
}

/// Events in the current interval, and their average over the earlier ones.
#[derive(Clone, Copy, Debug, Default)]
struct Meter {
    current: f64,
    average: f64,
}

impl Meter {
    fn roll(&mut self, idle_intervals: f64) {
        self.average += RATE_WEIGHT * (std::mem::take(&mut self.current) - self.average);
        self.average /= 1.0 + RATE_WEIGHT * idle_intervals;
    }
}

impl Default for RateControl {
    fn default() -> Self {
        Self {
            limit: INITIAL_LIMIT,
            tokens: INITIAL_LIMIT,
            refilled: Duration::ZERO,
            last_cut: None,
            last_change: Duration::ZERO,
            interval_end: Duration::ZERO,
            sends: Meter::default(),
            replies: Meter::default(),
            pace: None,
        }
    }
}

impl RateControl {
    /// Takes one request out of the allowance, if there is any left.
    pub fn try_send(&mut self, spec: &C3, now: Duration) -> bool {
        if !spec.rate_control {
            return true;
        }
        self.advance(spec, now);
        let allowed = self.tokens >= 1.0;
        self.tokens -= f64::from(allowed);
        self.sends.current += f64::from(allowed);
        allowed
    }

    pub fn answered(&mut self, spec: &C3, feedback: &Feedback, now: Duration) {
        self.advance(spec, now);
        self.replies.current += 1.0;
        let (standing, tolerance) = (self.standing_seconds(feedback), spec.tolerance.seconds());
        if standing <= tolerance {
            // After a long cut the cubic is steep, and would empty the whole backlog into a node that is still full.
            let is_crowded = self.last_cut.is_some() && standing > tolerance / 2.0;
            let ceiling = if is_crowded { 2.0 * self.replies.average.max(MIN_LIMIT) } else { f64::INFINITY };
            // Growing at half use keeps the limit clear of the chance bursts of a load that the node can serve.
            if 2.0 * self.sends.current >= self.limit || self.limit < INITIAL_LIMIT {
                self.raise(spec, ceiling, now);
            }
        } else if self.sends.average > self.replies.average.max(MIN_LIMIT)
            && now >= self.last_change + spec.hysteresis.map_or(2 * spec.interval.0, |span| span.0)
        {
            // The part of the limit that is not in use goes first.
            let saturation = self.limit.min(self.sends.average);
            self.limit = (saturation * (1.0 - spec.beta)).max(MIN_LIMIT);
            (self.last_cut, self.last_change) = (Some((saturation, now)), now);
        }
    }

    /// How long the node needs for the reads that wait there.
    fn standing_seconds(&mut self, feedback: &Feedback) -> f64 {
        if feedback.pace.is_zero() {
            return 0.0;
        }
        let pace = self.pace.get_or_insert(feedback.pace.as_secs_f64());
        *pace += PACE_WEIGHT * (feedback.pace.as_secs_f64() - *pace);
        *pace * f64::from(feedback.reads.saturating_sub(feedback.slots)) / f64::from(feedback.slots.max(1))
    }

    /// The curve `γ·(ΔT − ∛(β·R₀/γ))³ + R₀`: quickly back to the rate of the last cut, level there, then probing.
    fn raise(&mut self, spec: &C3, ceiling: f64, now: Duration) {
        let curve = self.last_cut.map_or(f64::INFINITY, |(saturation, at)| {
            let millis = now.saturating_sub(at).as_secs_f64() * 1e3;
            spec.gamma * (millis - (spec.beta * saturation / spec.gamma).cbrt()).powi(3) + saturation
        });
        let raised = curve.min(self.limit + spec.max_step).min(ceiling);
        if raised > self.limit {
            self.tokens += raised - self.limit;
            (self.limit, self.last_change) = (raised, now);
        }
    }

    fn advance(&mut self, spec: &C3, now: Duration) {
        let elapsed = now.saturating_sub(self.refilled).div_duration_f64(spec.interval.0);
        self.tokens = (self.tokens + elapsed * self.limit).min(self.limit);
        self.refilled = self.refilled.max(now);
        if now >= self.interval_end {
            let late = (now - self.interval_end).div_duration_f64(spec.interval.0);
            [&mut self.sends, &mut self.replies].into_iter().for_each(|meter| meter.roll(late.floor()));
            self.interval_end = now + spec.interval.0.mul_f64(1.0 - late.fract());
        }
    }
}
