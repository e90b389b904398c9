//! Up at once; down only to the most that was needed during a wait.

use std::collections::VecDeque;
use std::time::Duration;

use super::Need;

#[derive(Debug, Default)]
pub(super) struct Stabiliser {
    /// Since when needs have come without a gap.
    since: Option<Duration>,
    /// Needs expire one by one, which would take a node away at every tick.
    next_shrink: Duration,
    /// Each keeps fewer nodes than the one before, so there are no more than there are sizes.
    greatest: VecDeque<(Duration, Need)>,
}

impl Stabiliser {
    /// The size to change to, if any, with the need that sets it.
    pub fn settle(&mut self, need: Need, target: u32, now: Duration, wait: Duration) -> Option<(u32, &Need)> {
        let waited = *self.since.get_or_insert(now) + wait <= now;
        self.greatest.retain(|(at, earlier)| earlier.keep > need.keep && *at + wait > now);
        self.greatest.push_back((now, need));
        let ((_, greatest), (_, latest)) = self.greatest.front().zip(self.greatest.back())?;
        if latest.nodes > target {
            return Some((latest.nodes, latest));
        }
        if !waited || greatest.keep >= target || now < self.next_shrink {
            return None;
        }
        self.next_shrink = now + wait / 2;
        Some((greatest.keep, greatest))
    }
}
