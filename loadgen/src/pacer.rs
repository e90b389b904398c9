//! Wakes on time, which no timer does by itself.

use std::io;
use std::time::Duration;

use sojourn_wire::clock::{self, PreciseTimer};

/// Sets the timer early by as much as it tends to wake late, and polls through what is left.
#[derive(Debug)]
pub(crate) struct Pacer {
    timer: PreciseTimer,
    lead: Duration,
}

impl Pacer {
    /// Bounds the polling, and so the CPU taken from a server on the same machine.
    const LONGEST_LEAD: Duration = Duration::from_micros(100);
    /// Three steps up for one down settle where three wake-ups in four are in time.
    const STEP: Duration = Duration::from_nanos(500);

    /// Needs a tokio runtime.
    pub fn new() -> io::Result<Self> {
        Ok(Self { timer: PreciseTimer::new()?, lead: Duration::ZERO })
    }

    /// Returns once [`clock::now`] has reached `deadline`. Other tasks run meanwhile. Safe to cancel.
    pub async fn wait_until(&mut self, deadline: Duration) -> io::Result<()> {
        let early = deadline.saturating_sub(self.lead);
        if clock::now() < early {
            self.timer.sleep_until(early).await?;
            self.lead = match clock::now() > deadline {
                true => (self.lead + 3 * Self::STEP).min(Self::LONGEST_LEAD),
                false => self.lead.saturating_sub(Self::STEP),
            };
        }
        while clock::now() < deadline {
            tokio::task::yield_now().await;
        }
        Ok(())
    }
}
