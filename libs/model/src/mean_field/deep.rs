//! The long queues of an overload.
//!
//! A disk with dozens of jobs cannot fall idle soon, so its phase does not matter and its queue drifts and
//! spreads like a diffusion. Moving it many ticks at once makes an overload as cheap as a calm.

use super::service::TICKS;

/// Queues are deep from this many waiting reads on.
pub const DEEP: usize = 32;
/// Ticks that are taken at once. They serve a quarter of `DEEP`.
pub const STRIDE: u32 = 32;

/// Indices are numbers of waiting reads.
#[derive(Debug, Default)]
pub struct Deep {
    /// A queue this long is full.
    pub longest: usize,
    pub shares: Vec<f64>,
    /// The queues that reads found, in reads.
    pub joined: Vec<f64>,
    /// How many of those reads a full queue turned away.
    refused: f64,
    /// The share of reads that were turned away in the last move.
    refusing: f64,
    /// Since the last move: ticks, and the reads in them.
    ticks: u32,
    reads: f64,
    scratch: Vec<f64>,
}

impl Deep {
    pub fn new(longest: usize) -> Self {
        Self { longest: longest.max(DEEP), ..Self::default() }
    }

    pub fn forget_joins(&mut self) {
        self.joined.clear();
        self.refused = 0.0;
    }

    /// Notes a tick. True when it is time to [`Self::advance`].
    pub fn tick(&mut self, reads: f64) -> bool {
        self.ticks += 1;
        self.reads += reads;
        // A flood moves the queue so far that the reads in one stride would no longer find much the same.
        self.ticks >= STRIDE || self.reads > DEEP as f64
    }

    /// Catches up with the ticks. An arrival and a service each add the given variance.
    pub fn advance(&mut self, by_arrival: f64, by_service: f64) {
        let served = f64::from(std::mem::take(&mut self.ticks)) / TICKS;
        let reads = std::mem::take(&mut self.reads);
        self.refusing = 0.0;
        let Some(first) = self.shares.iter().position(|share| *share > 0.0) else { return };
        let (drift, part) = ((reads - served).floor(), (reads - served).rem_euclid(1.0));
        // Splitting the drift between two whole steps has spread the queue a little already.
        let variance = (reads * by_arrival + served * by_service - part * (1.0 - part)).max(0.0);
        let reach = (3.0 * variance).sqrt().ceil().max(1.0);
        let aside = 0.5 * variance / (reach * reach);

        let before = std::mem::replace(&mut self.shares, std::mem::take(&mut self.scratch));
        self.shares.clear();
        let mut overflow = 0.0;
        for (step, chance) in [(drift, 1.0 - part), (drift + 1.0, part)] {
            for (step, chance) in [
                (step - reach, chance * aside),
                (step, chance * (1.0 - 2.0 * aside)),
                (step + reach, chance * aside),
            ] {
                overflow += add_at(
                    &mut self.shares,
                    self.longest,
                    first as isize + step as isize,
                    chance,
                    &before[first..],
                );
            }
        }
        if reads > 0.0 {
            self.refusing = (overflow / reads).min(1.0);
        }
        self.refused += reads * self.refusing;
        add_at(&mut self.joined, self.longest - 1, first as isize, 0.5 * reads, &before[first..]);
        add_at(&mut self.joined, self.longest - 1, 0, 0.5 * reads, &self.shares);
        self.scratch = before;
    }

    /// Records `reads` more that fare as those of the last move did, in a state that has settled.
    pub fn repeat(&mut self, reads: f64) {
        if !self.shares.is_empty() {
            add_at(&mut self.joined, self.longest - 1, 0, reads, &self.shares);
            self.refused += reads * self.refusing;
        }
    }

    /// Records the refused reads, which are those that found the longest queues, as having found a full one.
    pub fn mark_refused(&mut self) {
        let mut left = self.refused;
        for reads in self.joined.iter_mut().rev() {
            let taken = left.min(*reads);
            *reads -= taken;
            left -= taken;
        }
        if self.refused > left {
            self.joined.resize(self.longest, 0.0);
            self.joined.push(self.refused - left);
        }
    }

    /// Folds the longest queues, while negligible, into the next shorter.
    pub fn trim(&mut self, negligible: f64) {
        while let [.., below, top] = &mut self.shares[..]
            && *top < negligible
        {
            *below += *top;
            self.shares.pop();
        }
    }

    pub fn waiting(&self) -> f64 {
        self.shares.iter().enumerate().map(|(waiting, share)| waiting as f64 * share).sum()
    }
}

/// Adds `weight` times `added` from index `start` on. What would fall outside a disk's queue piles up at its ends.
/// Returns the reads that this cuts off at the upper end.
fn add_at(sums: &mut Vec<f64>, longest: usize, start: isize, weight: f64, added: &[f64]) -> f64 {
    let place = |index: isize| (index - start).clamp(0, added.len() as isize) as usize;
    let (from, to) = (place(0), place(longest as isize));
    let end = (start + added.len() as isize).clamp(1, longest as isize + 1) as usize;
    sums.resize(sums.len().max(end), 0.0);
    let inside = &mut sums[(start.max(0) as usize).min(end)..];
    inside.iter_mut().zip(&added[from..to]).for_each(|(sum, share)| *sum += weight * share);
    sums[0] += weight * added[..from].iter().sum::<f64>();
    sums[end - 1] += weight * added[to..].iter().sum::<f64>();
    let beyond = start + to as isize - longest as isize..;
    weight * beyond.zip(&added[to..]).map(|(reads, share)| reads as f64 * share).sum::<f64>()
}
