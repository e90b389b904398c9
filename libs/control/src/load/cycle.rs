//! The load of the last two cycles, for the rises that come too suddenly for a trend but always at the same time.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Tick;

/// Five minutes each, in a day.
const BINS: usize = 288;
/// The bins over which this cycle's height is set beside an earlier one's.
const COMPARED: usize = 12;
const KEPT: usize = 2 * BINS + COMPARED + 1;
/// A bin holds the logarithm of its rate, in steps of 2.2%, as two digits in base 36. Zero stands for unknown.
const STEPS_AN_OCTAVE: f64 = 32.0;
const LOWEST_RATE: f64 = 1.0 / 1024.0;
const RADIX: u32 = 36;
/// A rise stands out if it is this many times the median change between bins, and a tenth or more.
const STANDS_OUT: i32 = 6;
const LEAST_RISE: i32 = 5;

#[derive(Debug, Default)]
pub(super) struct Cycle {
    period: Duration,
    /// The bin that is being counted, numbered from the epoch.
    bin: u64,
    open: Tick,
    /// The bins before it, the latest first.
    past: VecDeque<Option<i32>>,
    usual_change: i32,
}

/// A [`Cycle`] in about a kilobyte.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct StoredCycle {
    period_seconds: f64,
    bin: u64,
    past: String,
}

impl Cycle {
    pub fn restored(stored: &StoredCycle) -> Self {
        let digits: Vec<_> = stored.past.chars().map(|digit| digit.to_digit(RADIX)).collect();
        let height =
            |pair: &[Option<u32>]| Some((pair[0]? * RADIX + pair[1]?) as i32).filter(|height| *height > 0);
        Self {
            period: Duration::try_from_secs_f64(stored.period_seconds).unwrap_or_default(),
            bin: stored.bin,
            past: digits.chunks_exact(2).take(KEPT).map(height).collect(),
            ..Self::default()
        }
    }

    pub fn stored(&self) -> StoredCycle {
        let heights = self.past.iter().map(|height| height.unwrap_or(0) as u32);
        let digits = heights.flat_map(|height| [height / RADIX, height % RADIX]);
        let past = digits.filter_map(|digit| char::from_digit(digit, RADIX)).collect();
        StoredCycle { period_seconds: self.period.as_secs_f64(), bin: self.bin, past }
    }

    fn bin_of(&self, time: Duration) -> u64 {
        (time.as_nanos() * BINS as u128 / self.period.as_nanos().max(1)) as u64
    }

    /// Takes in the tick that ends `now`.
    pub fn observe(&mut self, tick: Tick, now: Duration, period: Duration) {
        if period != self.period || self.bin_of(now) < self.bin {
            *self = Self { period, ..Self::default() };
            self.bin = self.bin_of(now);
        }
        self.open = self.open + tick;
        let (bin, began) =
            (self.bin_of(now), self.bin_of(now.saturating_sub(Duration::from_secs_f64(tick.seconds))));
        if bin == self.bin {
            return;
        }
        let steps = STEPS_AN_OCTAVE * (std::mem::take(&mut self.open).rate() / LOWEST_RATE).log2();
        let height = steps.round().clamp(1.0, f64::from(RADIX * RADIX - 1)) as i32;
        // A tick may be longer than a bin. The bins before it began went unobserved.
        for closed in self.bin.max(bin.saturating_sub(KEPT as u64))..bin {
            self.past.push_front((closed >= began).then_some(height));
        }
        self.past.truncate(KEPT);
        self.bin = bin;
        let changes =
            (1..self.past.len()).filter_map(|back| Some((self.height(back)? - self.height(back + 1)?).abs()));
        self.usual_change = median(changes.collect()).unwrap_or(0);
    }

    fn height(&self, bins_back: usize) -> Option<i32> {
        *self.past.get(bins_back.checked_sub(1)?)?
    }

    /// The rate to be ready for within `ahead`, if every cycle that was seen rose sharply at this point.
    pub fn expected(&self, now: Duration, ahead: Duration) -> Option<f64> {
        // A rise in the middle of a bin shows in full only in the next one.
        let bins = (self.bin_of(now + ahead).saturating_sub(self.bin) as usize + 1).min(BINS / 4);
        let after = |back: usize| {
            let peak = (0..=bins).filter_map(|on| self.height(back - on)).max()?;
            let rises = peak - self.height(back + 1)? >= LEAST_RISE.max(STANDS_OUT * self.usual_change);
            let gains =
                (1..=COMPARED).filter_map(|before| Some(self.height(before)? - self.height(back + before)?));
            Some(rises.then(|| peak + median(gains.collect()).unwrap_or(0)))
        };
        let height = [BINS, 2 * BINS].into_iter().filter_map(after).min()??;
        Some(LOWEST_RATE * (f64::from(height) / STEPS_AN_OCTAVE).exp2())
    }
}

fn median(mut values: Vec<i32>) -> Option<i32> {
    let middle = values.len().checked_sub(1)? / 2;
    Some(*values.select_nth_unstable(middle).1)
}
