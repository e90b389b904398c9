//! A node's disks, as first-come-first-served queues.

use std::collections::VecDeque;
use std::time::Duration;

use sojourn_crds::{Device, LookupTable, Node};
use sojourn_stats::{Feedback, NodeActivity, Parallelism};

use crate::Faults;
use crate::service_time::ServiceTime;

/// The most jobs that wait for one disk. At 8 ms a job, the last of them would wait nearly as long as
/// an access point's default timeout, so a longer queue would only hold jobs that nobody waits for.
pub const DISK_QUEUE_LIMIT: usize = 1024;

/// How many jobs an unshaped disk is given at once: enough to keep a solid-state drive busy.
pub const UNSHAPED_DEPTH: u32 = 64;

/// About how many of the latest jobs the reported pace averages: enough to steady it, few enough to follow a change.
const PACE_READS: u32 = 6;

/// What a disk is asked to do. All kinds share its queue, and all but lookups its service time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Job {
    Read,
    Write,
    Chore,
    /// An event loop's read of one block. It counts as a chore.
    Lookup(Table),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Table {
    Index,
    Metadata,
}

/// What became of a job.
#[derive(Debug, PartialEq, Eq)]
pub enum Submitted<T> {
    Started(Started<T>),
    /// A later [`Disks::finish`] will start it.
    Queued,
    /// The queue is full.
    Refused(T),
}

/// A job that holds one of a disk's slots until the caller reports it to [`Disks::finish`].
#[derive(Debug, PartialEq, Eq)]
pub struct Started<T> {
    pub job: T,
    pub disk: usize,
    /// The time that it spent in the queue.
    pub wait: Duration,
    pub start: Duration,
    /// The job must not complete before this. On an unshaped disk it is `start`.
    pub hold_until: Duration,
}

struct Disk<T> {
    in_service: u32,
    /// Each job with its time of arrival. Empty unless every slot is taken.
    waiting: VecDeque<((Job, T), Duration)>,
}

pub struct Disks<T> {
    disks: Vec<Disk<T>>,
    slots: u32,
    service_time: ServiceTime,
    /// By [`Table`], under an event loop.
    lookup_times: Option<Box<[ServiceTime; 2]>>,
    peak_in_service: u32,
    latest_service: Duration,
    latest_end: Duration,
    pace: Duration,
    /// They set the disks' speed from moment to moment.
    pub faults: Faults,
}

impl<T> Disks<T> {
    /// `device` shapes every disk. It is apart from `node` so that one node can differ from its peers.
    pub fn new(node: &Node, device: Option<&Device>, seed: u64) -> Self {
        Self {
            disks: (0..node.disks.max(1)).map(|_| Disk { in_service: 0, waiting: VecDeque::new() }).collect(),
            slots: device.map_or(UNSHAPED_DEPTH, |device| device.concurrency.max(1)),
            service_time: ServiceTime::new(device, seed),
            lookup_times: node.event_loop().map(|spec| {
                let time =
                    |(table, salt): (LookupTable, u64)| ServiceTime::new(Some(&table.device()), seed ^ salt);
                Box::new([(spec.index, 1 << 62), (spec.metadata, 1 << 63)].map(time))
            }),
            peak_in_service: 1,
            latest_service: Duration::ZERO,
            latest_end: Duration::ZERO,
            pace: Duration::ZERO,
            faults: Faults::default(),
        }
    }

    /// The disk that an object lives on.
    pub fn disk_of(&self, key_hash: u64) -> usize {
        // Placement has chosen this node's keys by the same hash; mixing keeps the two choices independent.
        let mixed = (key_hash ^ (key_hash >> 32)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        (((mixed >> 32) * self.disks.len() as u64) >> 32) as usize
    }

    pub fn submit(
        &mut self,
        disk: usize,
        (kind, job): (Job, T),
        now: Duration,
        activity: &mut NodeActivity,
    ) -> Submitted<T> {
        match kind {
            Job::Read => activity.work.disk_reads += 1,
            Job::Write => activity.work.writes += 1,
            Job::Chore | Job::Lookup(_) => activity.work.chores += 1,
        }
        let by_disk = &mut activity.work.jobs_by_disk;
        by_disk.resize(by_disk.len().max(disk + 1), 0);
        by_disk[disk] += 1;
        let queue = &mut self.disks[disk];
        if queue.in_service < self.slots {
            queue.in_service += 1;
            self.peak_in_service = self.peak_in_service.max(queue.in_service);
            Submitted::Started(self.start(disk, (kind, job), now, now, activity))
        } else if queue.waiting.len() < DISK_QUEUE_LIMIT {
            queue.waiting.push_back(((kind, job), now));
            Submitted::Queued
        } else {
            activity.refused += 1;
            Submitted::Refused(job)
        }
    }

    /// Ends a job that began at `start`, and gives its slot to the job that has waited longest.
    ///
    /// `end` is the later of the job's `hold_until` and the end of its real work. The next job starts
    /// then, however late this call is made, so that a late timer does not slow the device.
    pub fn finish(
        &mut self,
        disk: usize,
        kind: Job,
        start: Duration,
        end: Duration,
        activity: &mut NodeActivity,
    ) -> Option<Started<T>> {
        (self.latest_service, self.latest_end) = (end.saturating_sub(start), end);
        self.pace = if self.pace.is_zero() {
            self.latest_service
        } else {
            (self.pace * (PACE_READS - 1) + self.latest_service) / PACE_READS
        };
        activity.work.disk_service.record(self.latest_service);
        match kind {
            Job::Read => {}
            Job::Write => activity.work.write_service.record(self.latest_service),
            Job::Chore | Job::Lookup(_) => activity.work.chore_service.record(self.latest_service),
        }
        match kind {
            Job::Lookup(Table::Index) => activity.work.index_service.record(self.latest_service),
            Job::Lookup(Table::Metadata) => activity.work.metadata_service.record(self.latest_service),
            _ => {}
        }
        let queue = &mut self.disks[disk];
        let Some((job, arrival)) = queue.waiting.pop_front() else {
            queue.in_service -= 1;
            return None;
        };
        Some(self.start(disk, job, arrival, end.max(arrival), activity))
    }

    fn start(
        &mut self,
        disk: usize,
        (kind, job): (Job, T),
        arrival: Duration,
        start: Duration,
        activity: &mut NodeActivity,
    ) -> Started<T> {
        let wait = start - arrival;
        activity.disk_wait.record(wait);
        let law = match (kind, &mut self.lookup_times) {
            (Job::Lookup(table), Some(times)) => &mut times[table as usize],
            _ => &mut self.service_time,
        };
        let (drawn, slowdown) = (law.draw(), self.faults.slowdown(start));
        let service = if slowdown == 1.0 { drawn } else { drawn.mul_f64(slowdown) };
        Started { job, disk, wait, start, hold_until: start + service }
    }

    pub fn feedback(&self) -> Feedback {
        let full = self.disks.iter().filter(|disk| disk.in_service == self.slots);
        let ahead: usize = full.map(|disk| disk.waiting.len() + 1).sum();
        Feedback {
            queue: ahead as f64 / self.disks.len() as f64,
            service: self.latest_service,
            reads: self.outstanding() as u32,
            slots: self.slots * self.disks.len() as u32,
            pace: self.pace,
        }
    }

    /// Whether a read of this disk would probably take longer than `limit`. A pace that has gone stale is no reason
    /// to think so, or a node that was slow once would never show that it has recovered.
    pub fn would_exceed(&self, disk: usize, limit: Duration, now: Duration) -> bool {
        let Disk { in_service, waiting } = &self.disks[disk];
        let ahead = if *in_service < self.slots { 0 } else { waiting.len() as u32 + 1 };
        let is_stale = *in_service == 0 && now > self.latest_end + self.pace * PACE_READS;
        !is_stale && self.pace + self.pace * ahead / self.slots > limit
    }

    pub fn is_idle(&self, disk: usize) -> bool {
        self.disks[disk].in_service == 0
    }

    /// How many jobs wait for this disk.
    pub fn waiting(&self, disk: usize) -> usize {
        self.disks[disk].waiting.len()
    }

    /// Empties the queues, as when the process dies.
    pub fn abandon(&mut self) -> impl Iterator<Item = T> {
        self.disks.iter_mut().flat_map(|disk| disk.waiting.drain(..)).map(|((_, job), _)| job)
    }

    /// What the node has seen of itself. The predictor reads this, so it must not come from the device's spec.
    pub fn parallelism(&self) -> Parallelism {
        Parallelism { disks: self.disks.len() as u32, slots: self.peak_in_service }
    }

    /// The jobs in service or waiting, over all disks.
    pub fn outstanding(&self) -> usize {
        self.disks.iter().map(|disk| disk.in_service as usize + disk.waiting.len()).sum()
    }
}
