//! From the states that reads found to the distribution of their waits.

use super::Levels;
use super::queue::NEGLIGIBLE;
use super::service::{Service, TICKS, total};
use crate::Delay;

/// Behind more jobs than this, the mean and the variance of a wait are all that shows.
const EXACT_JOBS: usize = 32;
const EXACT_TICKS: usize = 4096;

#[derive(Clone, Debug)]
pub struct Waits {
    /// In seconds.
    tick: f64,
    /// The share of reads that wait no more than 0, 1, 2, … ticks.
    within: Vec<f64>,
    /// In seconds. None if some reads are never served.
    pub mean: Option<f64>,
}

impl Waits {
    /// Of a queue that grows without bound.
    pub fn endless() -> Self {
        Self { tick: 1.0, within: vec![0.0], mean: None }
    }

    pub(super) fn new(joined: Levels, service: &Service, slots: usize, longest: usize, tick: f64) -> Self {
        let reads: f64 = joined.phases.iter().map(total).sum();
        if reads <= 0.0 {
            return Self { tick, within: vec![1.0], mean: Some(0.0) };
        }
        let queued = joined.phases.get(slots..(slots + longest).min(joined.end())).unwrap_or_default();
        let (near, far) = queued.split_at(queued.len().min(EXACT_JOBS));

        // A wait is the time that the jobs ahead take to drain, so serve them with no arrivals.
        let mut ahead = Levels { first: 0, phases: [&[Default::default()], near].concat() };
        let mut ending = vec![joined.phases.iter().take(slots).map(total).sum::<f64>()];
        while ahead.phases.len() > 1 {
            ahead.serve(service, 1);
            ahead.trim(if ending.len() < EXACT_TICKS { 0.1 * NEGLIGIBLE * reads } else { f64::INFINITY });
            ending.push(total(&std::mem::take(&mut ahead.phases[0])));
        }

        let mut changes = vec![0.0; ending.len()];
        for (jobs, phases) in (EXACT_JOBS..).zip(far).filter(|(_, phases)| total(phases) > 0.0) {
            let mean = jobs as f64 * TICKS + service.ticks_left(phases) / total(phases);
            let reach = (TICKS * (3.0 * (jobs + 1) as f64 * service.variation).sqrt()).clamp(1.0, mean - 1.0);
            let (from, to) = ((mean - reach).round() as usize, (mean + reach).round() as usize + 1);
            changes.resize(changes.len().max(to + 1), 0.0);
            changes[from] += total(phases) / (to - from) as f64;
            changes[to] -= total(phases) / (to - from) as f64;
        }
        ending.resize(changes.len(), 0.0);

        let (mut height, mut sum, mut mean) = (0.0, 0.0, 0.0);
        for (ticks, (share, change)) in ending.iter_mut().zip(changes).enumerate() {
            height += change;
            let added = (*share + height).max(0.0) / reads;
            mean += added * (ticks as f64 - 0.5).max(0.0) * tick;
            sum += added;
            *share = sum;
        }
        Self { tick, within: ending, mean: (sum > 0.999).then_some(mean) }
    }

    /// The share of reads that find a free slot.
    pub fn none(&self) -> f64 {
        self.within[0]
    }

    /// The share of jobs that do wait, and have had this service too within `seconds`.
    pub fn some_served_within(&self, service: &Delay, seconds: f64) -> f64 {
        service.slices().map(|slice| slice.share * self.some_within(seconds - slice.middle())).sum()
    }

    /// The share of reads that do wait, but no longer than `seconds`.
    pub fn some_within(&self, seconds: f64) -> f64 {
        let ticks = (seconds / self.tick).max(0.0);
        let share = match self.within.get(ticks as usize..) {
            Some([below, above, ..]) => below + (above - below) * ticks.fract(),
            _ => self.within[self.within.len() - 1],
        };
        share - self.none()
    }
}
