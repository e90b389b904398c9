//! How long C3's backpressure holds a request at its access point.
//!
//! What a disk's wait exceeds the tolerance by is the mean time in the backlog. Replica groups take turns there, so
//! nothing evens their queues out, and every way to split the backlog among them is taken to be as likely.
//! That makes one group's queue about exponential. While the backlog drains, the short queues end first and the
//! rest keep their distribution, so the share of groups that still wait falls in proportion. Nobody gets through
//! before a first turn, so with more groups than requests the backlog is first come, first served.

use super::DiskPath;

/// Steps of the sum over a disk's waits, and how much longer each is than the last.
const STEPS: usize = 40;
const GROWTH: f64 = 1.3;

#[derive(Clone, Copy, Debug)]
pub struct Backlog {
    /// The seconds of a disk's wait beyond which requests are held back.
    tolerance: f64,
    /// The sets of nodes that can be a key's replicas.
    groups: f64,
    /// The seconds that it takes to release one request of every group.
    round: f64,
}

impl Backlog {
    /// `pace` is the seconds between two releases from one access point's backlog.
    pub fn new(tolerance: f64, nodes: u32, replication: u32, pace: f64) -> Self {
        let chosen = (0..replication.min(nodes)).map(|taken| f64::from(nodes - taken) / f64::from(taken + 1));
        let groups = chosen.product::<f64>().min(1e6);
        Self { tolerance, groups, round: groups * pace }
    }

    /// The share of the requests that are held for no longer than `seconds`.
    pub fn released_within(&self, DiskPath { waits, falling_from, .. }: &DiskPath, seconds: f64) -> f64 {
        let peak = falling_from.map_or(0.0, |wait| wait - self.tolerance);
        let by_excess = |excess: f64| waits.none() + waits.some_within(self.tolerance + excess);
        // Up to here, one group would get through in time even if it had the whole backlog.
        let mut excess = (seconds / self.groups).max(seconds / 8.0);
        let (mut released, all) = (by_excess(excess), by_excess(1e9));
        for _ in 0..STEPS {
            if by_excess(excess) >= all || excess <= 0.0 {
                break;
            }
            let mean = excess * GROWTH.sqrt();
            let waiting = (mean / peak.max(mean)).max(self.groups.recip());
            let queues = waiting * self.groups;
            let turn = (mean.recip() + self.round.recip()).recip();
            let part = if seconds < turn { 0.0 } else { (seconds / (self.groups * mean)).min(1.0) };
            let in_time = 1.0 - waiting * (1.0 - part).powf(queues - 1.0);
            released += in_time * (by_excess(excess * GROWTH) - by_excess(excess));
            excess *= GROWTH;
        }
        released
    }
}
