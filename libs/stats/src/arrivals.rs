//! Requests counted in short bins, which show bursts that a mean rate hides.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Cumulative;

/// Counts of requests in consecutive bins of the epoch, so that several processes' bins line up.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ArrivalBins {
    first: u64,
    counts: VecDeque<u32>,
}

impl ArrivalBins {
    pub const WIDTH: Duration = Duration::from_millis(20);
    /// A process keeps 20 s: several of the control loop's longest ticks.
    const KEPT_BY_A_PROCESS: usize = 1000;
    /// A merge keeps the longest SLA window, an hour.
    const KEPT_BY_A_MERGE: usize = 180_000;

    fn bin_of(time: Duration) -> u64 {
        const WIDTH_MILLIS: u64 = ArrivalBins::WIDTH.as_millis() as u64;
        (time.as_secs() * 1000 + u64::from(time.subsec_millis())) / WIDTH_MILLIS
    }

    pub fn record(&mut self, now: Duration) {
        self.add(Self::bin_of(now), 1, Self::KEPT_BY_A_PROCESS);
    }

    fn add(&mut self, bin: u64, count: u32, kept: usize) {
        let kept = kept as u64;
        let end = self.first + self.counts.len() as u64;
        if self.counts.is_empty() || bin >= end + kept {
            self.counts.clear();
            self.first = bin;
        } else if bin + kept < end {
            return;
        }
        while bin < self.first {
            self.counts.push_front(0);
            self.first -= 1;
        }
        let index = (bin - self.first) as usize;
        if index >= self.counts.len() {
            self.counts.resize(index + 1, 0);
        }
        self.counts[index] = self.counts[index].saturating_add(count);
        while self.counts.len() as u64 > kept {
            self.counts.pop_front();
            self.first += 1;
        }
    }

    fn count_in(&self, bin: u64) -> u32 {
        bin.checked_sub(self.first).and_then(|index| self.counts.get(index as usize)).copied().unwrap_or(0)
    }

    fn occupied(&self) -> impl Iterator<Item = (u64, u32)> + '_ {
        (self.first..).zip(self.counts.iter().copied()).filter(|(_, count)| *count > 0)
    }

    /// The counts of the bins that lie wholly between two times, empty bins included.
    pub fn between(&self, start: Duration, end: Duration) -> Vec<u32> {
        let first = Self::bin_of(start + Self::WIDTH - Duration::from_nanos(1));
        (first..Self::bin_of(end)).map(|bin| self.count_in(bin)).collect()
    }
}

impl Cumulative for ArrivalBins {
    fn merge(&mut self, other: &Self) {
        other.occupied().for_each(|(bin, count)| self.add(bin, count, Self::KEPT_BY_A_MERGE));
    }

    fn since(&self, earlier: &Self) -> Self {
        let mut added = Self::default();
        for (bin, count) in self.occupied().filter(|(bin, count)| *count > earlier.count_in(*bin)) {
            added.add(bin, count - earlier.count_in(bin), Self::KEPT_BY_A_MERGE);
        }
        added
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(millis: &[u64]) -> ArrivalBins {
        let mut bins = ArrivalBins::default();
        millis.iter().for_each(|time| bins.record(Duration::from_millis(*time)));
        bins
    }

    fn first_100_ms(bins: &ArrivalBins) -> Vec<u32> {
        bins.between(Duration::ZERO, Duration::from_millis(100))
    }

    #[test]
    fn bins_of_two_processes_line_up() {
        let mut merged = at(&[45, 61]);
        merged.merge(&at(&[0, 19, 41]));
        assert_eq!(first_100_ms(&merged), [2, 0, 2, 1, 0]);
    }

    #[test]
    fn a_bin_that_was_read_half_way_is_counted_once() {
        assert_eq!(first_100_ms(&at(&[0, 21, 22, 85]).since(&at(&[0, 21]))), [0, 1, 0, 0, 1]);
    }

    #[test]
    fn partial_bins_at_the_edges_are_left_out() {
        let bins = at(&[10, 30, 50]);
        assert_eq!(bins.between(Duration::from_millis(5), Duration::from_millis(55)), [1]);
    }

    #[test]
    fn memory_stays_bounded_over_time_and_across_clock_jumps() {
        let times: Vec<_> = (0..100_000).step_by(7).chain([u64::from(u32::MAX), 5]).collect();
        assert_eq!(at(&times[..times.len() - 2]).counts.len(), ArrivalBins::KEPT_BY_A_PROCESS);
        assert_eq!(at(&times).counts.len(), 1);
    }
}
