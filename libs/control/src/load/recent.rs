//! The rate to expect next, from the requests of the latest ticks.

use std::collections::VecDeque;
use std::time::Duration;

/// A tick this many Poisson standard deviations from the ticks after it belongs to another level of load.
const CHANGE_DEVIATIONS: f64 = 3.0;

#[derive(Debug, Default)]
pub(crate) struct RecentRate {
    /// Seconds and requests, the latest first.
    ticks: VecDeque<(f64, f64)>,
}

impl RecentRate {
    /// Keeps the ticks of the last `memory`.
    pub fn observe(&mut self, span: Duration, requests: u64, memory: Duration) {
        self.ticks.push_front((span.as_secs_f64(), requests as f64));
        let mut covered = 0.0;
        self.ticks.retain(|(seconds, _)| {
            covered += seconds;
            covered - seconds < memory.as_secs_f64()
        });
    }

    /// The mean since the load last changed level: steady under a steady load, and one tick behind a step.
    pub fn rate(&self) -> Option<f64> {
        let (mut seconds, mut requests) = *self.ticks.front()?;
        for (span, count) in self.ticks.iter().skip(1) {
            let pooled = (requests + count) / (seconds + span);
            let deviation = (pooled * (1.0 / seconds + 1.0 / span)).sqrt();
            if (count / span - requests / seconds).abs() > CHANGE_DEVIATIONS * deviation {
                break;
            }
            (seconds, requests) = (seconds + span, requests + count);
        }
        (seconds > 0.0).then(|| requests / seconds)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rate_after(counts: &[u64]) -> Option<f64> {
        let mut load = RecentRate::default();
        counts.iter().for_each(|count| load.observe(Duration::from_secs(1), *count, Duration::from_secs(4)));
        load.rate()
    }

    #[test]
    fn noise_is_averaged_over_the_memory_and_a_step_is_followed_at_once() {
        assert_eq!(rate_after(&[]), None);
        assert_eq!(rate_after(&[105, 90, 110, 95, 105]), Some(100.0));
        assert_eq!(rate_after(&[100, 100, 100, 300]), Some(300.0));
        assert_eq!(rate_after(&[100, 100, 0]), Some(0.0));
    }
}
