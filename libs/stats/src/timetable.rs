//! An experiment's time, cut into the slices by which generators and the control loop both count.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PhasePlan {
    pub duration: Duration,
    /// The mean number of requests a second.
    pub rate: f64,
}

/// A stretch no longer than a tick, inside one phase. Times count from the start of the warm-up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Slice {
    pub start: Duration,
    pub end: Duration,
    /// `None` in the warm-up.
    pub phase: Option<usize>,
}

/// Slices end at every tick, counted from the end of the warm-up, and at the end of every phase.
#[derive(Clone, Debug, PartialEq)]
pub struct Timetable {
    warmup: Duration,
    tick: Duration,
    phases: Vec<PhasePlan>,
    phase_ends: Vec<Duration>,
}

impl Timetable {
    pub fn new(warmup: Duration, phases: Vec<PhasePlan>, tick: Duration) -> Self {
        let phase_ends = phases.iter().scan(warmup, |end, phase| {
            *end += phase.duration;
            Some(*end)
        });
        Self { warmup, tick: tick.max(Duration::from_millis(1)), phase_ends: phase_ends.collect(), phases }
    }

    pub fn warmup(&self) -> Duration {
        self.warmup
    }

    pub fn phases(&self) -> &[PhasePlan] {
        &self.phases
    }

    pub fn end(&self) -> Duration {
        self.phase_ends.last().copied().unwrap_or(self.warmup)
    }

    /// The phase that `time` lies in; `None` in the warm-up and after the end.
    pub fn phase_at(&self, time: Duration) -> Option<usize> {
        (self.warmup..self.end()).contains(&time).then(|| self.phase_ends.partition_point(|end| *end <= time))
    }

    /// The slice that starts at `start`, which is zero or the end of a slice.
    pub fn slice_from(&self, start: Duration) -> Option<Slice> {
        if start >= self.end() {
            return None;
        }
        let phase = self.phase_at(start);
        let (tick, warmup) = (self.tick.as_nanos(), self.warmup.as_nanos());
        let past_tick = (start.as_nanos() + tick - warmup % tick) % tick;
        let next_tick = start + self.tick - Duration::from_nanos(past_tick as u64);
        Some(Slice {
            start,
            end: next_tick.min(phase.map_or(self.warmup, |phase| self.phase_ends[phase])),
            phase,
        })
    }

    pub fn slices(&self) -> impl Iterator<Item = Slice> + '_ {
        std::iter::successors(self.slice_from(Duration::ZERO), |slice| self.slice_from(slice.end))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_end_at_ticks_and_at_the_ends_of_phases() {
        let phase = |millis| PhasePlan { duration: Duration::from_millis(millis), rate: 1.0 };
        let timetable = Timetable::new(
            Duration::from_millis(1300),
            vec![phase(1500), phase(1000)],
            Duration::from_secs(1),
        );
        let slices: Vec<_> = timetable.slices().map(|slice| (slice.end.as_millis(), slice.phase)).collect();
        assert_eq!(
            slices,
            [(300, None), (1300, None), (2300, Some(0)), (2800, Some(0)), (3300, Some(1)), (3800, Some(1))]
        );
    }
}
