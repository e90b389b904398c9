//! C3's cubic control of the rate at which one access point sends to one node (Suresh et al., algorithm 2).
//!
//! As printed, the algorithm cuts whenever the limit is above the rate of replies, which also holds for a
//! client with little to send. Here the limit moves only while it is in use.

use std::time::Duration;

use sojourn_crds::C3;

/// Limits are in requests per interval.
const INITIAL_LIMIT: f64 = 10.0;
/// Without a floor, a node that stalled once would never be probed again.
const MIN_LIMIT: f64 = 1.0;
/// Replies are behind once the requests in flight would take this many intervals, beyond a round trip, to clear.
/// Comparing one interval's sends with its replies would cut on chance alone.
const TOLERATED_INTERVALS: f64 = 5.0;
const REPLY_RATE_WEIGHT: f64 = 0.2;

#[derive(Clone, Debug)]
pub(crate) struct RateControl {
    limit: f64,
    tokens: f64,
    refilled: Duration,
    /// R₀ and T_dec.
    last_cut: Option<(f64, Duration)>,
    last_change: Duration,
    last_exhausted: Option<Duration>,
    interval_end: Duration,
    sent: u32,
    replies: u32,
    reply_rate: f64,
    fastest_reply: Duration,
}

impl Default for RateControl {
    fn default() -> Self {
        Self {
            limit: INITIAL_LIMIT,
            tokens: INITIAL_LIMIT,
            refilled: Duration::ZERO,
            last_cut: None,
            last_change: Duration::ZERO,
            last_exhausted: None,
            interval_end: Duration::ZERO,
            sent: 0,
            replies: 0,
            reply_rate: 0.0,
            fastest_reply: Duration::MAX,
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
        if self.tokens < 1.0 {
            self.last_exhausted = Some(now);
            return false;
        }
        self.tokens -= 1.0;
        self.sent += 1;
        true
    }

    pub fn answered(&mut self, spec: &C3, latency: Duration, in_flight: u32, now: Duration) {
        self.advance(spec, now);
        self.replies += 1;
        self.fastest_reply = self.fastest_reply.min(latency);
        let exhausted = self.last_exhausted.is_some_and(|at| now <= at + spec.interval.0);
        // Growing at half use keeps the limit clear of the chance bursts of a load that the node can serve.
        let half_used = 2.0 * f64::from(self.sent) >= self.limit;
        if !exhausted && !half_used {
            return;
        }
        if !self.is_behind(spec, in_flight) {
            self.raise(spec, now);
        } else if exhausted
            && now >= self.last_change + spec.hysteresis.map_or(2 * spec.interval.0, |span| span.0)
        {
            self.last_cut = Some((self.limit, now));
            self.limit = (self.limit * (1.0 - spec.beta)).max(MIN_LIMIT);
            self.last_change = now;
        }
    }

    fn is_behind(&self, spec: &C3, in_flight: u32) -> bool {
        let intervals = self.fastest_reply.div_duration_f64(spec.interval.0) + TOLERATED_INTERVALS;
        f64::from(in_flight) > INITIAL_LIMIT + self.reply_rate.max(f64::from(self.replies)) * intervals
    }

    /// The curve `γ·(ΔT − ∛(β·R₀/γ))³ + R₀`: quickly back to the rate of the last cut, level there, then probing.
    fn raise(&mut self, spec: &C3, now: Duration) {
        let curve = self.last_cut.map_or(f64::INFINITY, |(saturation, at)| {
            let millis = now.saturating_sub(at).as_secs_f64() * 1e3;
            spec.gamma * (millis - (spec.beta * saturation / spec.gamma).cbrt()).powi(3) + saturation
        });
        let raised = curve.min(self.limit + spec.max_step);
        if raised > self.limit {
            self.tokens += raised - self.limit;
            self.limit = raised;
            self.last_change = now;
        }
    }

    fn advance(&mut self, spec: &C3, now: Duration) {
        let elapsed = now.saturating_sub(self.refilled).div_duration_f64(spec.interval.0);
        self.tokens = (self.tokens + elapsed * self.limit).min(self.limit);
        self.refilled = self.refilled.max(now);
        if now >= self.interval_end {
            let idle_intervals = (now - self.interval_end).div_duration_f64(spec.interval.0);
            self.reply_rate += REPLY_RATE_WEIGHT * (f64::from(self.replies) - self.reply_rate);
            self.reply_rate /= 1.0 + REPLY_RATE_WEIGHT * idle_intervals;
            (self.sent, self.replies, self.interval_end) = (0, 0, now + spec.interval.0);
        }
    }
}
