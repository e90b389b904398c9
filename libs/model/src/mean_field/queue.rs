//! One disk's distribution over jobs held and phase of service, stepped through time.
//!
//! With `c` slots, reads end without memory while a slot is free, and as from one server `c` times as fast
//! once none is. That gives Erlang's chance of waiting, and waits that scale with the service's variance.

use super::service::{Phases, Service, TICKS, plus, scaled, total};
use super::{Routing, Waits};
use crate::Delay;

/// The longest queue that is followed. Reads that find it so long count as never answered.
pub const MOST_JOBS: usize = 4096;
/// Shares below this are dropped from the ends of the distribution.
pub const NEGLIGIBLE: f64 = 1e-7;
/// The highest chance of an arrival in one step; a tick with more is cut into several.
const BUSIEST_STEP: f64 = 0.8;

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

    pub fn idle() -> Self {
        Self { first: 0, phases: vec![[1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]] }
    }

    pub(super) fn end(&self) -> usize {
        self.first + self.phases.len()
    }

    /// Makes room for the levels from `first` to before `end`.
    fn reach(&mut self, first: usize, end: usize) {
        if first < self.first {
            self.phases.splice(..0, std::iter::repeat_n(Phases::default(), self.first - first));
            self.first = first;
        }
        if end > self.end() {
            self.phases.resize(end - self.first, Phases::default());
        }
    }

    /// Folds negligible levels at both ends into their neighbours, and those beyond the longest queue.
    pub(super) fn trim(&mut self, negligible: f64) {
        while let [.., below, top] = &mut self.phases[..]
            && total(top) < negligible
        {
            *below = plus(below, 1.0, top);
            self.phases.pop();
        }
        while self.end() > MOST_JOBS + 1
            && let [.., below, top] = &mut self.phases[..]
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
                let ended = phases[0];
                *phases = plus(&service.advanced(phases), falling, &service.start);
                falling = ended + falling * service.instant;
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

/// The chances that a disk at some level gets one read in a step, and two.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rise {
    pub one: f64,
    pub two: f64,
}

impl Rise {
    pub fn any(self) -> f64 {
        self.one + self.two
    }
}

#[derive(Debug)]
pub struct Queue {
    pub(super) service: Service,
    pub(super) slots: usize,
    /// In seconds.
    pub(super) tick: f64,
    routing: Routing,
    /// The variance of arrivals over their mean: 1 for Poisson, less for a steadier stream.
    dispersion: f64,
    pub(super) levels: Levels,
    /// The states that reads found, in reads.
    pub(super) joined: Levels,
    /// Time and reads that did not fill a tick.
    pending: (f64, f64),
    pub(super) shares: Vec<f64>,
    pub(super) rises: Vec<Rise>,
    scratch: [Vec<f64>; 3],
}

impl Queue {
    pub fn new(service: &Delay, slots: u32, routing: Routing, dispersion: f64) -> Self {
        let slots = slots.max(1) as usize;
        let mut queue = Self {
            tick: service.mean().max(1e-9) / (TICKS * slots as f64),
            service: Service::new(service),
            slots,
            routing,
            dispersion,
            levels: Levels::default(),
            joined: Levels::idle(),
            pending: (0.0, 0.0),
            shares: Vec::new(),
            rises: Vec::new(),
            scratch: Default::default(),
        };
        queue.resume(Levels::idle());
        queue.forget_joins();
        queue
    }

    /// Starts from a state that an earlier stretch left.
    pub fn resume(&mut self, levels: Levels) {
        self.levels = levels;
        for (_, phases) in (self.levels.first..self.slots).zip(&mut self.levels.phases) {
            *phases = scaled(&self.service.entry, total(phases));
        }
    }

    pub fn forget_joins(&mut self) {
        self.joined.phases.fill(Phases::default());
    }

    pub(super) fn is_blind(&self) -> bool {
        self.routing.is_blind()
    }

    /// Runs for `seconds` at `rate` reads a second.
    pub fn run(&mut self, rate: f64, seconds: f64) {
        /// Ticks between two looks at whether the state has settled.
        const STRIDE: u64 = 32;
        let time = self.pending.0 + seconds;
        let mut ticks = (time / self.tick) as u64;
        if ticks == 0 {
            self.pending = (time, self.pending.1 + rate * seconds);
            return;
        }
        self.step(self.pending.1 + rate * (self.tick - self.pending.0), 1.0);
        self.pending = (time - ticks as f64 * self.tick, rate * (time - ticks as f64 * self.tick));
        ticks -= 1;
        let (reads, mut before) = (rate * self.tick, f64::NAN);
        while ticks > 0 {
            if ticks.is_multiple_of(STRIDE) {
                let jobs = self.mean_jobs();
                // Drift at this pace would add up to little in the time that is left, or in any relaxation.
                let strides = (ticks / STRIDE).min(50 * self.slots as u64) as f64;
                if (jobs - before).abs() * strides < 0.01 * jobs + NEGLIGIBLE {
                    return self.step(reads, ticks as f64);
                }
                before = jobs;
            }
            self.step(reads, 1.0);
            ticks -= 1;
        }
    }

    fn mean_jobs(&self) -> f64 {
        (self.levels.first..).zip(&self.levels.phases).map(|(jobs, phases)| jobs as f64 * total(phases)).sum()
    }

    /// One tick in which `reads` arrive on average. It is recorded as `repeats` ticks.
    fn step(&mut self, reads: f64, repeats: f64) {
        // Far beyond capacity, a queue is as good as full whatever the exact rate.
        let reads = reads.min(64.0);
        let steps = (reads * self.routing.heaviest() / BUSIEST_STEP).ceil();
        for _ in 0..steps as usize {
            self.levels.reach(self.levels.first, self.levels.end() + 2);
            self.shares.clear();
            self.shares.extend(self.levels.phases.iter().map(total));
            self.find_rises(reads / steps);
            self.arrive(repeats);
            self.levels.trim(NEGLIGIBLE);
        }
        self.levels.serve(&self.service, self.slots);
        self.levels.trim(NEGLIGIBLE);
    }

    /// Heun's method on `shares`: it moves exactly `reads` up, with the variance of a Poisson count.
    pub(super) fn find_rises(&mut self, reads: f64) {
        let [early, between, late] = &mut self.scratch;
        let first = self.levels.first;
        chances(&mut self.routing, first, &self.shares, self.slots, reads, early);
        let mut risen = 0.0;
        between.clear();
        between.extend(
            self.shares.iter().zip(&*early).map(|(share, chance)| {
                share * (1.0 - chance) + std::mem::replace(&mut risen, share * chance)
            }),
        );
        chances(&mut self.routing, first, between, self.slots, reads, late);
        late.push(0.0);
        // The share of steps with a second draw, and also of those with none.
        let twice = (0.5 - 0.5 * (1.0 - self.dispersion) / reads).max(0.0);
        self.rises.clear();
        self.rises.extend(early.iter().zip(late.windows(2)).map(|(early, late)| {
            let two = twice * early * late[1];
            Rise { one: (1.0 - twice) * early - two + twice * (1.0 - early) * late[0], two }
        }));
    }

    /// Moves the levels up by `rises`, and records what the reads found.
    pub(super) fn arrive(&mut self, repeats: f64) {
        self.joined.reach(0, self.levels.end());
        let joined = &mut self.joined.phases[self.levels.first..];
        // What lands on this level from below, what only passes it, and what lands on the next.
        let (mut landing, mut passing) = (Phases::default(), Phases::default());
        for ((phases, rise), joined) in self.levels.phases.iter_mut().zip(&self.rises).zip(joined) {
            let held = *phases;
            *joined = plus(joined, repeats, &plus(&passing, rise.any(), &held));
            *phases = plus(&landing, 1.0 - rise.any(), &held);
            landing = plus(&passing, rise.one, &held);
            passing = scaled(&held, rise.two);
        }
        // The second of two reads comes after the first has begun, so for it `entry` has half a tick too many.
        if let Some(index) = (self.slots - 1).checked_sub(self.levels.first)
            && let Some((share, rise)) = self.shares.get(index).zip(self.rises.get(index))
            && let Some(joined) = self.joined.phases.get_mut(self.slots)
        {
            let pairs = repeats * share * rise.two;
            *joined = plus(&plus(joined, pairs, &self.service.start), -pairs, &self.service.entry);
            joined[0] += pairs * self.service.instant;
        }
    }

    /// The waits of the reads so far, and the state now.
    pub fn finish(self) -> (Waits, Levels) {
        (Waits::new(self.joined, &self.service, self.slots, self.tick), self.levels)
    }
}

/// Each level's chance of an arrival, when the mean is `reads`.
fn chances(
    routing: &mut Routing,
    first: usize,
    shares: &[f64],
    slots: usize,
    reads: f64,
    out: &mut Vec<f64>,
) {
    routing.weigh(first, shares, slots, out);
    // What a level cannot take in one step goes to the next best, which is the one above.
    let mut excess = 0.0;
    for (chance, share) in out.iter_mut().zip(shares) {
        *chance *= reads;
        if *chance > 1.0 || excess > 0.0 {
            excess += (*chance - 1.0) * share;
            *chance = if excess >= 0.0 { 1.0 } else { 1.0 + excess / share };
            excess = excess.max(0.0);
        }
    }
}
