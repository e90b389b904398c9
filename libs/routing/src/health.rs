//! Keeps requests away from a node that fails. Failing is quick, so any ranking would favour it.

use std::time::Duration;

const FIRST_EJECTION: Duration = Duration::from_millis(100);
const LONGEST_EJECTION: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Health {
    ejected_until: Duration,
    /// Zero while the node answers.
    last_ejection: Duration,
}

impl Health {
    pub fn is_up(&self, now: Duration) -> bool {
        now >= self.ejected_until
    }

    pub fn answered(&mut self, now: Duration) {
        // A late answer to an old request says nothing about the failure that came after it.
        if self.is_up(now) {
            self.last_ejection = Duration::ZERO;
        }
    }

    pub fn failed(&mut self, now: Duration) {
        // The requests that were in flight fail together, and count once.
        if self.is_up(now) {
            self.last_ejection = (2 * self.last_ejection).clamp(FIRST_EJECTION, LONGEST_EJECTION);
            self.ejected_until = now + self.last_ejection;
        }
    }
}
