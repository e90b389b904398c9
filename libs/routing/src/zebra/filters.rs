//! The keys of the last few intervals, in a rotating sequence of Bloom filters.

use std::collections::VecDeque;
use std::time::Duration;

use crate::hash::draw;

/// Ten bits a key and seven probes give just under 1% of false positives.
const BITS_A_KEY: u64 = 10;
const PROBES: u64 = 7;
/// Keeps the probes apart from the same key's steps in placement.
const SALT: u64 = 0xb100_f117_e125_a17e;

type Bits = Vec<u64>;

#[derive(Debug)]
pub(super) struct RecentKeys {
    current: Bits,
    /// The latest first.
    older: VecDeque<Bits>,
    /// All of `older` in one, so that a look-up reads two filters however many are kept.
    merged: Bits,
    most_older: usize,
    interval: Duration,
    ends: Duration,
}

impl RecentKeys {
    pub fn new(keys: u32, filters: u32, interval: Duration, now: Duration) -> Self {
        let empty = || vec![0; (u64::from(keys) * BITS_A_KEY).div_ceil(64).max(1) as usize];
        let most_older = filters.saturating_sub(1) as usize;
        Self {
            current: empty(),
            older: VecDeque::new(),
            merged: empty(),
            most_older,
            interval,
            ends: now + interval,
        }
    }

    /// Adds the key, and says whether it was there before.
    pub fn insert(&mut self, key_hash: u64, now: Duration) -> bool {
        if now >= self.ends {
            self.rotate(now);
        }
        let (mut in_current, mut in_older) = (true, true);
        for probe in 0..PROBES {
            let bit = draw(key_hash ^ SALT, probe) % (64 * self.current.len() as u64);
            let (word, mask) = ((bit / 64) as usize, 1 << (bit % 64));
            in_current &= self.current[word] & mask != 0;
            in_older &= self.merged[word] & mask != 0;
            self.current[word] |= mask;
        }
        in_current || in_older
    }

    fn rotate(&mut self, now: Duration) {
        let passed = (now - self.ends).as_nanos() / self.interval.as_nanos() + 1;
        self.ends += Duration::from_nanos((passed * self.interval.as_nanos()) as u64);
        for _ in 0..passed.min(self.most_older as u128 + 1) {
            self.older.push_front(std::mem::replace(&mut self.current, vec![0; self.merged.len()]));
            self.older.truncate(self.most_older);
        }
        self.merged.fill(0);
        for filter in &self.older {
            self.merged.iter_mut().zip(filter).for_each(|(merged, word)| *merged |= word);
        }
    }
}
