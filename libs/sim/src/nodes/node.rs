//! One storage node: its disks' jobs, its writes and its compaction.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use foldhash::HashSet;
use sojourn_crds::StorageClusterSpec;
use sojourn_stats::{NodeActivity, Served, Tier};
use sojourn_storage::{Cache, Disks, Job, Started, Submitted};
use sojourn_workload::KeyId;

use super::event_loop::Workers;
use super::log::Log;
use super::{Read, Reply};
use crate::keys::Keys;

/// Ordered by its end.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct OnDisk {
    pub end: Duration,
    pub read: Read,
    /// Tells a node from an earlier one with its ordinal.
    pub incarnation: u64,
    pub start: Duration,
    pub wait: Duration,
}

pub(super) struct Node {
    pub incarnation: u64,
    pub up_at: Duration,
    pub cache: Cache<KeyId, ()>,
    pub disks: Disks<Read>,
    pub workers: Option<Box<Workers>>,
    pub activity: NodeActivity,
    /// The keys on its volume besides its share of the dataset.
    pub paged_in: HashSet<KeyId>,
    /// Made at its first write.
    pub log: Option<Box<Log>>,
    pub deleted: HashSet<KeyId>,
    pub compaction: Chores,
    /// The share of the dataset on its volume.
    pub stored_share: f64,
    /// The map that it is filling for, and when it will be done.
    pub fill: Option<(u64, Duration)>,
}

/// Compaction has one job at a disk at a time.
#[derive(Default)]
pub(super) struct Chores {
    /// Of the step under way, which reads and then writes.
    pub left: u8,
    pub on_disk: bool,
    pub done: u64,
}

pub(super) fn dataset_size(key: KeyId, keys: &Keys, spec: &StorageClusterSpec) -> Option<u64> {
    (keys.space().is_dataset() && u64::from(key.0) < spec.dataset.objects).then(|| keys.space().size(key))
}

impl Node {
    /// Gives the reply if the disk's queue is full.
    pub(super) fn submit(
        &mut self,
        read: Read,
        now: Duration,
        on_disk: &mut BinaryHeap<Reverse<OnDisk>>,
    ) -> Option<Reply> {
        match self.disks.submit(self.disks.disk_of(read.key_hash), (read.job, read), now, &mut self.activity)
        {
            Submitted::Started(started) => on_disk.push(self.on_disk(started)),
            Submitted::Queued => {}
            Submitted::Refused(read) => return Some(Reply { read, answer: None }),
        }
        None
    }

    /// The reads that wait here, when it stops.
    pub(super) fn abandon(&mut self) -> impl Iterator<Item = Read> {
        let visits = self.workers.take().into_iter().flat_map(|workers| workers.abandon());
        self.disks.abandon().filter(|read| read.worker.is_none()).chain(visits)
    }

    pub(super) fn log(&mut self, spec: &StorageClusterSpec) -> &mut Log {
        let dataset_bytes = self.stored_share * spec.dataset.objects as f64 * spec.dataset.size.0 as f64;
        self.log.get_or_insert_with(|| Box::new(Log::new(spec.node.volume.capacity(), dataset_bytes as u64)))
    }

    pub(super) fn store(
        &mut self,
        Read { key, deletes, .. }: Read,
        keys: &Keys,
        spec: &StorageClusterSpec,
        now: Duration,
    ) {
        let bytes = if deletes { 0 } else { keys.space().size(key) };
        self.log(spec).write(key, bytes, dataset_size(key, keys, spec));
        if deletes {
            self.cache.remove(&key);
            self.deleted.insert(key);
        } else {
            self.cache.insert(key, (), bytes, now);
            self.deleted.remove(&key);
        }
    }

    /// Compaction's next job, if it has one and may go on. `last` is the job that has just ended.
    pub(super) fn next_chore(&mut self, last: Read, spec: &StorageClusterSpec) -> Option<Read> {
        let (log, chores) = (self.log.as_mut().filter(|_| !self.compaction.on_disk)?, &mut self.compaction);
        if chores.left == 0 {
            self.activity.compacted_bytes += log.compact(&spec.node.compaction)?;
            chores.left = 2;
        }
        if log.segments.yields(&spec.node.compaction) && !self.disks.is_idle(self.disks.disk_of(chores.done))
        {
            return None;
        }
        (chores.left, chores.done) = (chores.left - 1, chores.done + 1);
        Some(Read { serial: None, key_hash: chores.done - 1, job: Job::Chore, worker: None, ..last })
    }

    pub(super) fn on_disk(
        &self,
        Started { job, start, wait, hold_until, .. }: Started<Read>,
    ) -> Reverse<OnDisk> {
        Reverse(OnDisk { end: hold_until, read: job, incarnation: self.incarnation, start, wait })
    }

    pub(super) fn reply(&self, read: Read, tier: Tier, wait: Duration, service: Duration) -> Reply {
        let served = Served { node: read.node, tier, backlog: Duration::ZERO, wait, service };
        Reply { read, answer: Some((Some(served), self.disks.feedback())) }
    }
}
