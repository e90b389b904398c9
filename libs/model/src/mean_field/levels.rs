//! The state of a disk, as a distribution.
//!
//! With `c` slots, reads end without memory while a slot is free, and as from one server `c` times as fast
//! once none is. That gives Erlang's chance of waiting, and waits that scale with the service's variance.

use super::service::{Phases, Service, TICKS, plus, scaled, total};

/// Probability by the number of jobs held, from `first` up, and by phase.
#[derive(Clone, Debug, Default)]
pub struct Levels {
    pub(super) first: usize,
    pub(super) phases: Vec<Phases>,
}

impl Levels {
    /// Adds `weight` times another distribution.
    pub fn add(&mut self, weight: f64, other: &Self) {
        if self.phases.is_empty() {
            self.first = other.first;
        }
        self.reach(other.first, other.end());
        for (ours, theirs) in self.phases[other.first - self.first..].iter_mut().zip(&other.phases) {
            *ours = plus(ours, weight, theirs);
        }
    }

    pub fn mean_jobs(&self) -> f64 {
        (self.first..).zip(&self.phases).map(|(jobs, phases)| jobs as f64 * total(phases)).sum()
    }

    pub fn idle() -> Self {
        Self { first: 0, phases: vec![[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]] }
    }

    pub(super) fn end(&self) -> usize {
        self.first + self.phases.len()
    }

    /// Adds a share of disks that hold `jobs`, with their phases in the given proportions.
    pub(super) fn put(&mut self, jobs: usize, share: f64, phases: &Phases) {
        if self.phases.is_empty() {
            self.first = jobs;
        }
        self.reach(jobs, jobs + 1);
        let level = &mut self.phases[jobs - self.first];
        *level = plus(level, share, phases);
    }

    /// Makes room for the levels from `first` to before `end`.
    pub(super) fn reach(&mut self, first: usize, end: usize) {
        if first < self.first {
            self.phases.splice(..0, std::iter::repeat_n(Phases::default(), self.first - first));
            self.first = first;
        }
        if end > self.end() {
            self.phases.resize(end - self.first, Phases::default());
        }
    }

    /// Folds negligible levels at both ends into their neighbours.
    pub(super) fn trim(&mut self, negligible: f64) {
        while let [.., below, top] = &mut self.phases[..]
            && total(top) < negligible
        {
            *below = plus(below, 1.0, top);
            self.phases.pop();
        }
        // An idle level that is empty now will be needed again at the next tick.
        while self.first > 0
            && let [bottom, above, ..] = &mut self.phases[..]
            && total(bottom) < negligible
        {
            *above = plus(above, 1.0, bottom);
            self.phases.remove(0);
            self.first += 1;
        }
    }

    /// One tick of service.
    pub(super) fn serve(&mut self, service: &Service, slots: usize) {
        // Reads of no ticks let a queue fall by several jobs at once; more than this many is negligible.
        const FARTHEST_FALL: usize = 3;
        self.reach(self.first.saturating_sub(FARTHEST_FALL), 0);
        let mut falling = 0.0;
        let first = self.first;
        for (index, phases) in self.phases.iter_mut().enumerate().rev() {
            let jobs = first + index;
            if jobs >= slots {
                let (ended, start) = (phases[0], &service.queued);
                *phases = plus(&service.advanced(phases), falling, &start.phases);
                falling = ended + falling * start.instant;
            } else {
                let held = total(phases);
                let ended = held * free_end_chance(jobs, slots);
                *phases = scaled(&service.entry, held - ended + falling);
                falling = ended;
            }
        }
        self.phases[0][0] += falling;
    }
}

/// The chance that one of `jobs` reads ends in a tick, while a slot is free.
pub(super) fn free_end_chance(jobs: usize, slots: usize) -> f64 {
    jobs as f64 / (TICKS * slots as f64)
}
