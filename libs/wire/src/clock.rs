//! The time that processes share, and a timer that is precise to microseconds.

use std::io;
use std::os::fd::OwnedFd;
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use rustix::time::{Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec};
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

static ANCHOR: LazyLock<(Instant, Duration)> =
    LazyLock::new(|| (Instant::now(), SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()));

/// Unix time as of the first call, carried on by the monotonic clock, so that it never steps.
pub fn now() -> Duration {
    ANCHOR.1 + ANCHOR.0.elapsed()
}

/// A time from [`now`], for tokio's timers.
pub fn instant(time: Duration) -> tokio::time::Instant {
    (ANCHOR.0 + time.saturating_sub(ANCHOR.1)).into()
}

/// A timerfd. tokio's own timer rounds up to a millisecond, which would show in every latency.
#[derive(Debug)]
pub struct PreciseTimer(AsyncFd<OwnedFd>);

impl PreciseTimer {
    /// Needs a tokio runtime.
    #[expect(unsafe_code)]
    pub fn new() -> io::Result<Self> {
        let flags = TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC;
        let timer = rustix::time::timerfd_create(TimerfdClockId::Monotonic, flags)?;
        // SAFETY: the descriptor is owned, so it stays open and the same for as long as the `AsyncFd` holds it.
        Ok(Self(unsafe { AsyncFd::register_with_interest(timer, Interest::READABLE) }?))
    }

    /// Returns once [`now`] has reached `deadline`, and never before. Safe to cancel.
    pub async fn sleep_until(&mut self, deadline: Duration) -> io::Result<()> {
        while let Some(left) = deadline.checked_sub(now()).filter(|left| !left.is_zero()) {
            let once = Itimerspec {
                it_interval: Timespec::default(),
                it_value: Timespec::try_from(left).map_err(io::Error::other)?,
            };
            // Setting the timer also resets its count, so it need not be read.
            rustix::time::timerfd_settime(self.0.get_ref(), TimerfdTimerFlags::empty(), &once)?;
            self.0.readable().await?.clear_ready();
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn the_timer_never_wakes_early_even_after_a_cancelled_sleep() {
        let mut timer = PreciseTimer::new().unwrap();
        for micros in [0, 1, 50, 300, 2000] {
            let abandoned = timer.sleep_until(now() + Duration::from_micros(20));
            drop(tokio::time::timeout(Duration::ZERO, abandoned).await);
            let deadline = now() + Duration::from_micros(micros);
            timer.sleep_until(deadline).await.unwrap();
            assert!(now() >= deadline);
        }
    }
}
