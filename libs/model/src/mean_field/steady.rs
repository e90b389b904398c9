//! The state that a constant rate settles into, solved level by level where that converges.

use super::levels::free_end_chance;
use super::queue::NEGLIGIBLE;
use super::service::{Phases, TICKS, plus, scaled, total};
use super::{Levels, Queue};

/// A queue this close to its capacity has no steady state worth the name.
const SATURATED: f64 = 0.995;
const MOST_SWEEPS: usize = 200;
const MOST_LEVELS: usize = 2048;
/// In ticks.
const ROUNDS: [u32; 7] = [128, 256, 512, 1024, 2048, 4096, 8192];

impl Queue {
    /// Takes the steady state at `rate` reads a second, and records what reads find in it. False if there is none.
    pub fn settle(&mut self, rate: f64) -> bool {
        // With no reads at all there would be nothing to record.
        let reads = (rate * self.tick).max(1e-12);
        if reads * TICKS >= SATURATED {
            return false;
        }
        self.routing.steady_load = Some(reads * TICKS);
        if self.solve(reads) {
            self.record_solution()
        } else {
            self.step_until_steady(reads)
        }
        self.routing.steady_load = None;
        true
    }

    /// Whether it converged. Strong routing near capacity can make the sweeps go round in circles.
    fn solve(&mut self, reads: f64) -> bool {
        // Routing depends on the state, and the state on routing. Start from an M/M/1 queue.
        let load = reads * TICKS;
        self.levels.first = 0;
        self.shares = (0..8).map(|jobs| load.powi(jobs) * if jobs < 7 { 1.0 - load } else { 1.0 }).collect();
        for _ in 0..MOST_SWEEPS {
            self.shares.extend([0.0; 2]);
            self.find_rises(reads);
            self.sweep();
            self.shares.resize(self.levels.phases.len().max(self.shares.len() - 2), 0.0);
            let found = self.levels.phases.iter().map(total).chain(std::iter::repeat(0.0));
            let mut change = 0.0;
            for (share, found) in self.shares.iter_mut().zip(found) {
                change += (found - *share).abs();
                *share += 0.5 * (found - *share);
            }
            if change < 2e-4 || self.routing.is_blind() {
                return true;
            }
        }
        false
    }

    /// Records one tick of the state that the sweeps found.
    fn record_solution(&mut self) {
        let last = self.rises[self.rises.len() - 2];
        self.levels.phases.extend([Phases::default(); 2]);
        self.rises.resize(self.levels.phases.len(), last);
        self.shares = self.levels.phases.iter().map(total).collect();
        self.arrive(1.0);
    }

    /// Slower than sweeps, but it follows the queue itself. Only the last round stays on record, and each is
    /// twice the one before, so any ripple that lasts is averaged out.
    fn step_until_steady(&mut self, reads: f64) {
        self.resume(Levels::idle());
        let mut before = f64::NAN;
        for ticks in ROUNDS {
            self.forget_joins();
            (0..ticks).for_each(|_| self.step(reads));
            let jobs = self.mean_jobs();
            if (jobs - std::mem::replace(&mut before, jobs)).abs() < 1e-3 {
                break;
            }
        }
    }

    /// The steady state for fixed `rises`. As much falls across each boundary between levels as rises
    /// across it, so every level follows from the two below.
    fn sweep(&mut self) {
        let service = &self.service;
        let levels = &mut self.levels.phases;
        levels.clear();
        let (mut landing, mut passing) = (Phases::default(), Phases::default());
        let (mut risen, mut sum) = (0.0, 0.0);
        for jobs in 0..MOST_LEVELS {
            // The top entry lacks a level above it to send a second read to.
            let rise = self.rises[jobs.min(self.rises.len() - 2)];
            let stay = 1.0 - rise.any();
            let phases = if jobs == 0 {
                service.entry
            } else if jobs < self.slots {
                scaled(&service.entry, (risen / free_end_chance(jobs, self.slots) - total(&landing)) / stay)
            } else {
                let start = &service.queued.phases;
                let fed =
                    service.accumulated(&plus(&service.advanced(&landing), total(&passing), start), stay);
                let returned = service.accumulated(&scaled(start, rise.any()), stay);
                plus(&fed, total(&fed) / (1.0 - total(&returned)).max(1e-9), &returned)
            };
            let share = total(&phases);
            risen = rise.any() * share + total(&passing);
            landing = plus(&passing, rise.one, &phases);
            passing = scaled(&phases, rise.two);
            levels.push(phases);
            sum += share;
            if risen < 0.1 * NEGLIGIBLE * sum || sum > 1e200 {
                break;
            }
        }
        levels.iter_mut().for_each(|phases| *phases = scaled(phases, sum.recip()));
    }
}
