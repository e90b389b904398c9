//! Keeps requests away from a node that fails or has fallen silent. Failing is quick, so any ranking would favour it.

use std::time::Duration;

const FIRST_EJECTION: Duration = Duration::from_millis(100);
const LONGEST_EJECTION: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Health {
    ejected_until: Duration,
    /// Zero while the node answers.
    last_ejection: Duration,
    pub in_flight: u32,
    /// Since when it has owed an answer and given none.
    owing_since: Duration,
}

impl Health {
    fn is_admitted(&self, now: Duration) -> bool {
        now >= self.ejected_until
    }

    /// An overloaded node still answers something all the time. Only a frozen one stays silent for `stall`.
    pub fn is_up(&self, stall: Duration, now: Duration) -> bool {
        self.is_admitted(now) && self.silence(now) < stall
    }

    pub fn silence(&self, now: Duration) -> Duration {
        if self.in_flight == 0 { Duration::ZERO } else { now.saturating_sub(self.owing_since) }
    }

    pub fn sent(&mut self, now: Duration) {
        if self.in_flight == 0 {
            self.owing_since = now;
        }
        self.in_flight += 1;
    }

    /// For a node that takes the ordinal of one that left.
    pub fn forgive(&mut self) {
        (self.ejected_until, self.last_ejection) = Default::default();
    }

    pub fn answered(&mut self, now: Duration) {
        self.owing_since = now;
        // A late answer to an old request says nothing about the failure that came after it.
        if self.is_admitted(now) {
            self.last_ejection = Duration::ZERO;
        }
    }

    pub fn failed(&mut self, now: Duration) {
        // The requests that were in flight fail together, and count once.
        if self.is_admitted(now) {
            self.last_ejection = (2 * self.last_ejection).clamp(FIRST_EJECTION, LONGEST_EJECTION);
            self.ejected_until = now + self.last_ejection;
        }
    }
}
