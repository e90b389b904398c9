//! Tells a jump of the load from its usual noise, at several scales of time.

use std::collections::VecDeque;

use super::{LEAST_SWING, Tick};

/// Over this many ticks, the mean is set beside the level that was known before them.
const SCALES: [usize; 4] = [1, 2, 4, 8];
/// Poisson noise goes this far about once in a million tries.
const ALARM_DEVIATIONS: f64 = 4.75;
/// The ticks over which the usual noise is remembered, and how many the first guess counts for.
const MEMORY: f64 = 1000.0;
const PRIOR: f64 = 200.0;

#[derive(Debug, Default)]
pub(super) struct ShiftDetector {
    /// Since the last jump, the latest first, each with the level before it and the seconds behind that level.
    ticks: VecDeque<(Tick, f64, f64)>,
    /// At each scale, the variance as a multiple of the least that is expected, less one.
    excess: [f64; SCALES.len()],
    seen: f64,
}

impl ShiftDetector {
    /// `level` was known before this tick, from `known_for` seconds of load. If the load has jumped, gives the
    /// ticks since then, oldest first.
    pub fn observe(&mut self, tick: Tick, level: f64, known_for: f64) -> Option<Vec<Tick>> {
        self.ticks.truncate(SCALES[SCALES.len() - 1] - 1);
        self.ticks.push_front((tick, level, known_for));
        self.seen += 1.0;
        let mut jumped = None;
        for (scale, excess) in SCALES.into_iter().zip(&mut self.excess) {
            let Some(&(_, before, known_for)) = self.ticks.get(scale - 1) else { break };
            let since: Tick = self.ticks.iter().take(scale).map(|(tick, ..)| *tick).sum();
            // The square root of a Poisson count has a variance of a quarter, whatever its mean.
            let least = (since.seconds.recip() + known_for.recip() + LEAST_SWING.powi(2) * before) / 4.0;
            let surprise = (since.rate().sqrt() - before.sqrt()).powi(2) / least;
            let limit = ALARM_DEVIATIONS.powi(2) * (1.0 + excess.max(0.0));
            *excess += (surprise.min(limit) - 1.0 - *excess) / (self.seen + PRIOR).min(MEMORY);
            jumped = jumped.or((surprise > limit).then_some(scale));
        }
        let since = self.ticks.iter().take(jumped?).rev().map(|(tick, ..)| *tick).collect();
        self.ticks.clear();
        Some(since)
    }
}
