//! A group of like disks under a load.

use super::queue::Stream;
use super::{DiskPath, Levels, Queue, Routing, Waits};
use crate::estimate::RateProfile;
use crate::{Bursts, Delay};

/// In seconds: a shorter run through bursts would be marked by where it starts.
const SHORTEST_RUN: f64 = 2.5;

#[derive(Clone, Debug)]
pub struct Disks {
    /// The share of the cluster's requests that are reads from this group.
    pub share: f64,
    /// The jobs that each of those requests brings to one of its disks.
    pub part: f64,
    /// The variance over the mean of short counts of the cluster's requests.
    pub dispersion: f64,
    pub service: Delay,
    pub slots: u32,
    /// The most reads that can wait for one disk. Further ones are refused.
    pub longest: usize,
    pub routing: Routing,
}

impl Disks {
    /// The share of its capacity that a disk uses when the cluster gets `rate` requests a second.
    fn load(&self, rate: f64) -> f64 {
        rate * self.part * self.service.mean() / f64::from(self.slots)
    }

    fn queue(&self) -> Queue {
        let stream = Stream { part: self.part, dispersion: self.dispersion };
        Queue::new(&self.service, self.slots, self.longest, self.routing.clone(), stream)
    }

    fn path(self, waits: Waits, write_waits: Option<Waits>) -> DiskPath {
        DiskPath { share: self.share, waits, write_waits, falling_from: None, service: self.service }
    }

    /// Through one window of a run, from the state that the last one left to the state at its end.
    pub fn follow(self, start: Levels, rate: f64, profile: &RateProfile, seconds: f64) -> (DiskPath, Levels) {
        let mut queue = self.queue();
        let (jobs_at_start, pace) = (start.mean_jobs(), self.service.mean() / f64::from(self.slots));
        queue.resume(start);
        for stretch in &profile.stretches {
            queue.run(stretch.rate * rate * self.part, stretch.length * seconds);
        }
        let (waits, write_waits, end) = queue.finish();
        let falling_from = (end.mean_jobs() < jobs_at_start).then_some(jobs_at_start * pace);
        (DiskPath { falling_from, ..self.path(waits, write_waits) }, end)
    }

    /// In the long run at a mean of `rate`.
    pub fn in_the_long_run(self, rate: f64, bursts: &Bursts) -> DiskPath {
        let mut queue = self.queue();
        if !queue.settle(rate * self.part) {
            return self.path(Waits::endless(), None);
        }
        let (rates, seconds) = bursts.cascade();
        if rates.len() > 1 {
            // The load repeats. Starting where a fluid queue would be empty saves a round to warm up.
            let capacity = self.load(rate).recip().min(1e3);
            let backlogs = rates.iter().scan(0.0, |backlog, rate| {
                *backlog += rate - capacity;
                Some(*backlog)
            });
            let emptiest =
                backlogs.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index + 1);
            queue.forget_joins();
            let rounds = (SHORTEST_RUN / (seconds * rates.len() as f64)).ceil() as usize;
            for relative in rates.iter().cycle().skip(emptiest).take(rounds * rates.len()) {
                queue.run(relative * rate * self.part, seconds);
            }
        } else if queue.has_beat(rate * self.part) {
            // The steady state knows nothing of the beat. Let it take hold, and then record.
            for _ in 0..2 {
                queue.forget_joins();
                queue.run(rate * self.part, 300.0 * self.service.mean() / f64::from(self.slots));
            }
        }
        let (waits, write_waits, _) = queue.finish();
        self.path(waits, write_waits)
    }
}
