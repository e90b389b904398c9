//! C3's cubic control of the rate at which one access point sends to one node (Suresh et al., algorithm 2).
//!
//! As printed, the algorithm cuts whenever the limit is above the rate of replies, which also holds for a
//! client with little to send. Here the limit moves only while it is in use.

use std::time::Duration;

/// δ. Rates are in requests per interval.
const INTERVAL: Duration = Duration::from_millis(20);
/// β: the share that a cut removes.
const CUT: f64 = 0.2;
/// γ, with times in milliseconds.
const GROWTH: f64 = 4e-6;
/// s_max: the most that one reply raises the limit by.
const MAX_STEP: f64 = 10.0;
const HYSTERESIS: Duration = INTERVAL.saturating_mul(2);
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
    pub fn try_send(&mut self, now: Duration) -> bool {
        self.advance(now);
        if self.tokens < 1.0 {
            self.last_exhausted = Some(now);
            return false;
        }
        self.tokens -= 1.0;
        self.sent += 1;
        true
    }

    pub fn answered(&mut self, latency: Duration, in_flight: u32, now: Duration) {
        self.advance(now);
        self.replies += 1;
        self.fastest_reply = self.fastest_reply.min(latency);
        let exhausted = self.last_exhausted.is_some_and(|at| now <= at + INTERVAL);
        // Growing at half use keeps the limit clear of the chance bursts of a load that the node can serve.
        let half_used = 2.0 * f64::from(self.sent) >= self.limit;
        if !exhausted && !half_used {
            return;
        }
        if !self.is_behind(in_flight) {
            self.raise(now);
        } else if exhausted && now >= self.last_change + HYSTERESIS {
            self.last_cut = Some((self.limit, now));
            self.limit = (self.limit * (1.0 - CUT)).max(MIN_LIMIT);
            self.last_change = now;
        }
    }

    fn is_behind(&self, in_flight: u32) -> bool {
        let intervals = self.fastest_reply.div_duration_f64(INTERVAL) + TOLERATED_INTERVALS;
        f64::from(in_flight) > INITIAL_LIMIT + self.reply_rate.max(f64::from(self.replies)) * intervals
    }

    /// The curve `γ·(ΔT − ∛(β·R₀/γ))³ + R₀`: quickly back to the rate of the last cut, level there, then probing.
    fn raise(&mut self, now: Duration) {
        let curve = self.last_cut.map_or(f64::INFINITY, |(saturation, at)| {
            let millis = now.saturating_sub(at).as_secs_f64() * 1e3;
            GROWTH * (millis - (CUT * saturation / GROWTH).cbrt()).powi(3) + saturation
        });
        let raised = curve.min(self.limit + MAX_STEP);
        if raised > self.limit {
            self.tokens += raised - self.limit;
            self.limit = raised;
            self.last_change = now;
        }
    }

    fn advance(&mut self, now: Duration) {
        let elapsed = now.saturating_sub(self.refilled).div_duration_f64(INTERVAL);
        self.tokens = (self.tokens + elapsed * self.limit).min(self.limit);
        self.refilled = self.refilled.max(now);
        if now >= self.interval_end {
            let idle_intervals = (now - self.interval_end).div_duration_f64(INTERVAL);
            self.reply_rate += REPLY_RATE_WEIGHT * (f64::from(self.replies) - self.reply_rate);
            self.reply_rate /= 1.0 + REPLY_RATE_WEIGHT * idle_intervals;
            (self.sent, self.replies, self.interval_end) = (0, 0, now + INTERVAL);
        }
    }
}
