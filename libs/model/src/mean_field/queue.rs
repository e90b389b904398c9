//! One disk's distribution over jobs held and phase of service, stepped through time.

use super::deep::{DEEP, Deep, STRIDE};
use super::service::{Phases, Service, Start, TICKS, plus, scaled, total};
use super::{Levels, Routing, Waits};
use crate::Delay;

/// Shares below this are dropped from the ends of the distribution.
pub const NEGLIGIBLE: f64 = 1e-6;
/// The most reads that arrive in one step, on average; a tick with more is cut into several.
const BUSIEST_STEP: f64 = 0.6;
/// With this many reads in a tick, a queue is as good as full whatever the exact rate.
const FLOOD: f64 = 64.0;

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

/// The cluster's requests, of which a disk gets some at random.
#[derive(Clone, Copy, Debug)]
pub struct Stream {
    /// The disk's share of them.
    pub part: f64,
    /// The variance of their short counts over the mean: 1 for Poisson, 0 for an even beat.
    pub dispersion: f64,
}

impl Stream {
    /// The dispersion at the disk. Picking at random restores most of Poisson's.
    fn thinned(self) -> f64 {
        1.0 - self.part.min(1.0) * (1.0 - self.dispersion)
    }
}

#[derive(Debug)]
pub struct Queue {
    pub(super) service: Service,
    pub(super) slots: usize,
    /// In seconds.
    pub(super) tick: f64,
    pub(super) routing: Routing,
    deep: Deep,
    stream: Stream,
    /// Reads that have fallen due since the last beat.
    due: f64,
    pub(super) levels: Levels,
    /// The states that reads found, in reads.
    pub(super) joined: Levels,
    /// For each number of jobs, how many of those that found it were not steered there.
    unsteered: Vec<f64>,
    /// Time and reads that did not fill a tick.
    pending: (f64, f64),
    pub(super) shares: Vec<f64>,
    pub(super) rises: Vec<Rise>,
    /// The latest weights of routing, and the level that they start at.
    weights: (usize, Vec<f64>),
    scratch: [Vec<f64>; 3],
}

impl Queue {
    pub fn new(service: &Delay, slots: u32, longest: usize, routing: Routing, stream: Stream) -> Self {
        let slots = slots.max(1) as usize;
        let mut queue = Self {
            tick: service.mean().max(1e-9) / (TICKS * slots as f64),
            service: Service::new(service, slots),
            slots,
            routing,
            stream,
            due: 0.0,
            deep: Deep::new(longest),
            levels: Levels::default(),
            joined: Levels::idle(),
            unsteered: Vec::new(),
            pending: (0.0, 0.0),
            shares: Vec::new(),
            rises: Vec::new(),
            weights: Default::default(),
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
        self.unsteered.clear();
        self.deep.forget_joins();
    }

    /// Runs for `seconds` at `rate` reads a second.
    pub fn run(&mut self, rate: f64, seconds: f64) {
        let time = self.pending.0 + seconds;
        let mut ticks = (time / self.tick) as u64;
        if ticks == 0 {
            self.pending = (time, self.pending.1 + rate * seconds);
            return;
        }
        if self.levels.end() > self.slots + 2 * DEEP {
            self.catch_up();
        }
        self.step(self.pending.1 + rate * (self.tick - self.pending.0));
        self.pending = (time - ticks as f64 * self.tick, rate * (time - ticks as f64 * self.tick));
        ticks -= 1;
        let (reads, mut before) = ((rate * self.tick).min(FLOOD), f64::NAN);
        while ticks > 0 {
            let stride = if self.deep.shares.is_empty() { 8 } else { u64::from(STRIDE) }.min(ticks);
            (0..stride).for_each(|_| self.step(reads));
            ticks -= stride;
            // Only now: in the first stride, deep queues were still catching up with the rate before.
            if stride < ticks && !self.has_beat(rate) {
                // The state has settled if drift at this pace adds up to little before it would die away.
                let jobs = self.mean_jobs();
                let ahead = ticks.min(1600) as f64 / stride as f64;
                let drift = (jobs - std::mem::replace(&mut before, jobs)).abs() * ahead;
                if drift < 0.01 * jobs.min(DEEP as f64) + NEGLIGIBLE {
                    self.deep.repeat(reads * ticks as f64);
                    return self.step_shallow(reads, ticks as f64);
                }
            }
        }
    }

    /// Whether requests come so evenly and so seldom that they must be taken one by one.
    pub fn has_beat(&self, rate: f64) -> bool {
        self.stream.dispersion < 0.25 && rate * self.tick < self.stream.part && self.stream.part > 0.05
    }

    pub(super) fn mean_jobs(&self) -> f64 {
        self.levels.mean_jobs()
            + self.deep.waiting()
            + self.slots as f64 * self.deep.shares.iter().sum::<f64>()
    }

    /// One tick in which `reads` arrive on average.
    pub(super) fn step(&mut self, reads: f64) {
        let reads = reads.min(FLOOD);
        self.step_shallow(reads, 1.0);
        if self.deep.tick(reads) {
            self.catch_up();
        }
    }

    fn catch_up(&mut self) {
        self.move_deep();
        self.exchange();
    }

    fn move_deep(&mut self) {
        let shared = 1.0 - self.routing.evened();
        self.deep.advance(shared * self.stream.thinned(), shared * self.service.variation);
        self.deep.trim(0.01 * NEGLIGIBLE);
    }

    /// Hands queues that have grown deep to the diffusion, and takes back those that no longer are.
    fn exchange(&mut self) {
        let Self { levels, deep, slots, service, .. } = self;
        for (waiting, share) in
            deep.shares.iter_mut().enumerate().take(DEEP).filter(|(_, share)| **share > 0.0)
        {
            levels.put(*slots + waiting, std::mem::take(share), &service.busy);
        }
        let negligible = levels.phases.iter().map(total).sum::<f64>() < NEGLIGIBLE;
        while (negligible || levels.end() > *slots + DEEP)
            && let Some(top) = levels.phases.pop()
        {
            let waiting = levels.end().saturating_sub(*slots).max(DEEP);
            deep.shares.resize(deep.shares.len().max(waiting + 1), 0.0);
            deep.shares[waiting] += total(&top);
        }
        if deep.shares.len() <= DEEP {
            deep.shares.clear();
        }
    }

    /// One tick of the queues that are not deep. It is recorded as `repeats` ticks.
    fn step_shallow(&mut self, mut reads: f64, repeats: f64) {
        if self.levels.phases.is_empty() {
            return;
        }
        let mut steps = (reads / BUSIEST_STEP).ceil();
        if self.has_beat(reads / self.tick) {
            self.due += reads;
            (steps, reads) = if self.due >= self.stream.part { (1.0, self.stream.part) } else { (0.0, 0.0) };
            self.due -= reads;
        }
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

    /// The midpoint method on `shares`: it moves exactly `reads` up, with the variance of a Poisson count.
    /// Routing is judged half-way between two ticks, where the state is as in continuous time.
    pub(super) fn find_rises(&mut self, reads: f64) {
        let [early, between, late] = &mut self.scratch;
        let first = self.levels.first;
        // In a steadier stream, fewer reads have another just before them.
        let preceded = (0.5 - 0.5 * (1.0 - self.stream.thinned()) / reads).max(0.0);
        // The last step's weights are good enough to find the midpoint with, and finding new ones is dear.
        let (weighed_from, weights) = &mut self.weights;
        let known = |jobs: usize| {
            weights.get(jobs.saturating_sub(*weighed_from)).or(weights.last()).map_or(1.0, |weight| *weight)
        };
        early.clear();
        early.extend((first..first + self.shares.len()).map(|jobs| (reads * known(jobs)).min(1.0)));
        let mut risen = 0.0;
        between.clear();
        between.extend(self.shares.iter().zip(&*early).map(|(share, chance)| {
            let rising = preceded * share * chance;
            share - rising + std::mem::replace(&mut risen, rising)
        }));
        self.routing.weigh(first, between, weights);
        *weighed_from = first;
        late.clone_from(weights);
        into_chances(late, between, reads);
        late.push(0.0);
        self.rises.clear();
        self.rises.extend(early.iter().zip(late.windows(2)).map(|(early, late)| {
            let (any, two) = ((1.0 - preceded * early) * late[0], preceded * early * late[1]);
            Rise { one: (any - two).max(0.0), two: two.min(any) }
        }));
    }

    /// Moves the levels up by `rises`, and records what the reads found.
    pub(super) fn arrive(&mut self, repeats: f64) {
        self.joined.reach(0, self.levels.end());
        if self.routing.unsteered() > 0.0 {
            self.record_unsteered(repeats);
        }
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
            let Start { phases, instant } = &self.service.filling;
            *joined = plus(&plus(joined, pairs, phases), -pairs, &self.service.entry);
            joined[0] += pairs * instant;
        }
    }

    fn record_unsteered(&mut self, repeats: f64) {
        let (weights, mut passing) = (&self.weights.1, 0.0);
        self.unsteered.resize(self.unsteered.len().max(self.levels.end()), 0.0);
        for (index, (share, rise)) in self.shares.iter().zip(&self.rises).enumerate() {
            let arrivals = share * rise.any() + std::mem::replace(&mut passing, share * rise.two);
            let weight = weights.get(index).or(weights.last()).map_or(1.0, |weight| *weight);
            self.unsteered[self.levels.first + index] +=
                repeats * arrivals * (self.routing.unsteered() / weight).min(1.0);
        }
    }

    /// The waits of the reads so far, those of the other jobs if they differ, and the state now.
    pub fn finish(mut self) -> (Waits, Option<Waits>, Levels) {
        self.move_deep();
        self.deep.mark_refused();
        for (deep, levels) in [(&self.deep.shares, &mut self.levels), (&self.deep.joined, &mut self.joined)] {
            for (jobs, share) in (self.slots..).zip(deep).filter(|(_, share)| **share > 0.0) {
                levels.put(jobs, *share, &self.service.busy);
            }
        }
        let waits = |joined| Waits::new(joined, &self.service, self.slots, self.deep.longest, self.tick);
        if self.routing.unsteered() == 0.0 {
            return (waits(self.joined), None, self.levels);
        }
        let (mut reads, mut others) = (self.joined.clone(), self.joined);
        for (jobs, (reads, others)) in reads.phases.iter_mut().zip(&mut others.phases).enumerate() {
            let deep = jobs.checked_sub(self.slots).and_then(|waiting| self.deep.joined.get(waiting));
            let unsteered =
                self.unsteered.get(jobs).unwrap_or(&0.0) + deep.unwrap_or(&0.0) * self.routing.unsteered();
            let part = (unsteered / total(reads).max(f64::MIN_POSITIVE)).clamp(0.0, 1.0);
            (*reads, *others) = (scaled(reads, 1.0 - part), scaled(others, part));
        }
        (waits(reads), Some(waits(others)), self.levels)
    }
}

/// From each level's weight to its chance of an arrival, when the mean is `reads`.
fn into_chances(weights: &mut [f64], shares: &[f64], reads: f64) {
    // What a level cannot take in one step goes to the next best, which is the one above.
    let mut excess = 0.0;
    for (chance, share) in weights.iter_mut().zip(shares) {
        *chance *= reads;
        if *chance > 1.0 || excess > 0.0 {
            excess += (*chance - 1.0) * share;
            *chance = if excess >= 0.0 { 1.0 } else { 1.0 + excess / share };
            excess = excess.max(0.0);
        }
    }
}
