//! Workers that block on their disk, as in Su, Feng, Hua and Shi's section 3.2.
//!
//! Each has a queue of turns: accepting the connections that wait, serving a request up to its first chunk, or
//! reading a further chunk. The caller carries out each [`Step`] of a turn, and only then asks for the next.

use std::collections::VecDeque;
use std::time::Duration;

use sojourn_crds::LookupTable;
use sojourn_stats::NodeActivity;

use crate::{CACHE_ENTRY_OVERHEAD_BYTES, Cache, DISK_QUEUE_LIMIT, Job, Table};

pub struct EventLoop<T> {
    spec: sojourn_crds::EventLoop,
    workers: Vec<Worker<T>>,
    /// Connections that no worker has accepted, the oldest first.
    listening: VecDeque<Visit<T>>,
    /// Those, and all that have been accepted and not answered.
    open: usize,
    index: Blocks,
    metadata: Blocks,
}

struct Worker<T> {
    turns: VecDeque<Turn<T>>,
    will_accept: bool,
    is_busy: bool,
}

enum Turn<T> {
    Accept,
    Serve(Visit<T>),
}

/// One request, from its connection to its reply.
pub struct Visit<T> {
    pub job: T,
    pub key_hash: u64,
    arrived: Duration,
    stage: Stage,
    service: Duration,
    /// Beyond the first, that are still to be read.
    chunks_left: u64,
    is_on_disk: bool,
}

#[derive(Clone, Copy)]
enum Stage {
    Accepted,
    Parsed,
    Located,
    Described,
    /// A chunk has been read, which ends a turn.
    Sending,
    Continuing,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Stay busy for this long.
    Parse(Duration),
    /// Put this through the disk's queue, and tell [`Visit::spent`].
    Disk(Job),
    /// Read the object as any node would, and tell [`Visit::spent`] and [`EventLoop::found`].
    Read,
    /// Hand the visit to [`EventLoop::postpone`].
    Yield,
    /// Send the reply. The visit is over.
    Reply { wait: Duration, service: Duration },
}

struct Blocks {
    count: u64,
    /// Keeps one table's blocks from following the other's, or the placement's choice of keys.
    salt: u64,
    cache: Cache<u64, ()>,
}

impl Blocks {
    fn new(table: &LookupTable, salt: u64) -> Self {
        Self {
            count: table.blocks.max(1).into(),
            salt,
            cache: Cache::new(u64::from(table.cached) * CACHE_ENTRY_OVERHEAD_BYTES),
        }
    }

    /// The block is cached from then on.
    fn misses(&mut self, key_hash: u64, now: Duration) -> bool {
        let block = ((key_hash ^ (key_hash >> 29)).wrapping_mul(self.salt) >> 32) % self.count;
        let is_missing = self.cache.get(&block).is_none();
        if is_missing {
            self.cache.insert(block, (), 0, now);
        }
        is_missing
    }
}

impl<T> Visit<T> {
    /// A step's time on the disk or at the origin, without its wait for them.
    pub fn spent(&mut self, service: Duration) {
        self.service += service;
    }
}

impl<T> EventLoop<T> {
    pub fn new(spec: sojourn_crds::EventLoop) -> Self {
        let worker = |_| Worker { turns: VecDeque::new(), will_accept: false, is_busy: false };
        Self {
            workers: (0..spec.processes.max(1)).map(worker).collect(),
            listening: VecDeque::new(),
            open: 0,
            index: Blocks::new(&spec.index, 0xbf58_476d_1ce4_e5b9),
            metadata: Blocks::new(&spec.metadata, 0x94d0_49bb_1331_11eb),
            spec,
        }
    }

    pub fn connect_timeout(&self) -> Duration {
        self.spec.connect_timeout.0
    }

    /// Gives the worker that was idle and must now be set going, if there was one. A full node gives the job back.
    pub fn connect(
        &mut self,
        job: T,
        key_hash: u64,
        now: Duration,
        activity: &mut NodeActivity,
    ) -> Result<Option<usize>, T> {
        if self.open >= DISK_QUEUE_LIMIT {
            activity.refused += 1;
            return Err(job);
        }
        self.open += 1;
        let (stage, service) = (Stage::Accepted, Duration::ZERO);
        let visit = Visit { job, key_hash, arrived: now, stage, service, chunks_left: 0, is_on_disk: false };
        if let Some(idle) = self.workers.iter().position(|worker| !worker.is_busy) {
            self.workers[idle].is_busy = true;
            self.workers[idle].turns.push_back(Turn::Serve(visit));
            return Ok(Some(idle));
        }
        self.listening.push_back(visit);
        // They all watch the one socket, and the first to get to it takes every connection that waits.
        for worker in self.workers.iter_mut().filter(|worker| !worker.will_accept) {
            worker.will_accept = true;
            worker.turns.push_back(Turn::Accept);
        }
        Ok(None)
    }

    /// The oldest connection, if it has waited too long to be accepted.
    pub fn expire(&mut self, now: Duration, activity: &mut NodeActivity) -> Option<T> {
        let timeout = self.connect_timeout();
        let late = self.listening.pop_front_if(|visit| now >= visit.arrived + timeout)?;
        self.open -= 1;
        activity.visits.timed_out += 1;
        Some(late.job)
    }

    /// `None` leaves the worker idle until [`Self::connect`] names it.
    pub fn next_turn(&mut self, worker: usize) -> Option<Visit<T>> {
        let worker = &mut self.workers[worker];
        loop {
            match worker.turns.pop_front() {
                Some(Turn::Serve(visit)) => return Some(visit),
                Some(Turn::Accept) => {
                    worker.will_accept = false;
                    worker.turns.extend(self.listening.drain(..).map(Turn::Serve));
                }
                None => {
                    worker.is_busy = false;
                    return None;
                }
            }
        }
    }

    /// What takes no time is passed over.
    pub fn step(&mut self, visit: &mut Visit<T>, now: Duration, activity: &mut NodeActivity) -> Step {
        loop {
            let (stage, step) = match visit.stage {
                Stage::Accepted => {
                    visit.service += self.spec.parse.0;
                    (Stage::Parsed, Some(Step::Parse(self.spec.parse.0)))
                }
                Stage::Parsed => (
                    Stage::Located,
                    self.index.misses(visit.key_hash, now).then_some(Step::Disk(Job::Lookup(Table::Index))),
                ),
                Stage::Located => (
                    Stage::Described,
                    self.metadata
                        .misses(visit.key_hash, now)
                        .then_some(Step::Disk(Job::Lookup(Table::Metadata))),
                ),
                Stage::Described => (Stage::Sending, Some(Step::Read)),
                Stage::Sending if visit.chunks_left > 0 => (Stage::Continuing, Some(Step::Yield)),
                Stage::Sending => return self.close(visit, now, activity),
                Stage::Continuing => {
                    visit.chunks_left -= 1;
                    activity.work.further_chunks += 1;
                    (Stage::Sending, visit.is_on_disk.then_some(Step::Disk(Job::Chore)))
                }
            };
            visit.stage = stage;
            if let Some(step) = step {
                return step;
            }
        }
    }

    /// An object is cached whole or not at all, so its further chunks come from where the first did.
    pub fn found(&self, visit: &mut Visit<T>, bytes: u64, is_on_disk: bool) {
        (visit.chunks_left, visit.is_on_disk) =
            (bytes.saturating_sub(1) / self.spec.chunk.0.max(1), is_on_disk);
    }

    pub fn postpone(&mut self, worker: usize, visit: Visit<T>) {
        self.workers[worker].turns.push_back(Turn::Serve(visit));
    }

    fn close(&mut self, visit: &Visit<T>, now: Duration, activity: &mut NodeActivity) -> Step {
        let (wait, service) = (now.saturating_sub(visit.arrived + visit.service), visit.service);
        self.open -= 1;
        activity.visits.wait.record(wait);
        activity.visits.service.record(service);
        Step::Reply { wait, service }
    }

    /// The jobs that wait for a turn, when the process dies.
    pub fn abandon(self) -> impl Iterator<Item = T> {
        let accepted =
            self.workers.into_iter().flat_map(|worker| worker.turns).filter_map(|turn| match turn {
                Turn::Serve(visit) => Some(visit),
                Turn::Accept => None,
            });
        accepted.chain(self.listening).map(|visit| visit.job)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Duration = Duration::ZERO;

    fn with(processes: u32) -> (EventLoop<char>, NodeActivity) {
        (EventLoop::new(sojourn_crds::EventLoop { processes, ..Default::default() }), NodeActivity::default())
    }

    /// A worker's next turn, in which the object is found on the disk with this many bytes.
    fn turn(node: &mut EventLoop<char>, worker: usize, bytes: u64) -> (char, Vec<Step>) {
        let (mut visit, mut steps) = (node.next_turn(worker).unwrap(), Vec::new());
        let job = visit.job;
        loop {
            steps.push(node.step(&mut visit, NOW, &mut NodeActivity::default()));
            match steps[steps.len() - 1] {
                Step::Read => node.found(&mut visit, bytes, true),
                Step::Yield => break node.postpone(worker, visit),
                Step::Reply { .. } => break,
                _ => {}
            }
        }
        (job, steps)
    }

    #[test]
    fn a_second_visit_finds_both_tables_cached() {
        let (mut node, mut activity) = with(1);
        let mut visit = || {
            node.connect('a', 7, NOW, &mut activity).unwrap();
            turn(&mut node, 0, 1).1
        };
        let (first, second) = (visit(), visit());
        assert_eq!(
            first[1..4],
            [Step::Disk(Job::Lookup(Table::Index)), Step::Disk(Job::Lookup(Table::Metadata)), Step::Read]
        );
        assert_eq!(second[..2], [Step::Parse(Duration::from_millis(1)), Step::Read]);
    }

    #[test]
    fn the_chunks_of_a_large_object_take_turns_with_other_requests() {
        let (mut node, mut activity) = with(1);
        assert_eq!(['a', 'b'].map(|job| node.connect(job, 7, NOW, &mut activity)), [Ok(Some(0)), Ok(None)]);
        let turns = [(128 << 10) + 1, 0, 64 << 10, 0].map(|bytes| turn(&mut node, 0, bytes));
        assert_eq!(turns.each_ref().map(|(job, _)| *job), ['a', 'a', 'b', 'a']);
        assert_eq!(turns[1].1, [Step::Disk(Job::Chore), Step::Yield]);
        assert!(node.next_turn(0).is_none() && node.open == 0);
    }

    #[test]
    fn the_first_worker_to_be_free_takes_all_that_wait_and_only_waiting_ones_time_out() {
        let (mut node, mut activity) = with(2);
        let (timeout, later) = (node.connect_timeout(), Duration::from_millis(1));
        let woken = [('a', NOW), ('b', NOW), ('c', NOW), ('d', later), ('e', later)]
            .map(|(job, at)| node.connect(job, 7, at, &mut activity).unwrap());
        assert_eq!(woken, [Some(0), Some(1), None, None, None]);
        assert_eq!(
            [timeout - later, timeout, timeout].map(|at| node.expire(at, &mut activity)),
            [None, Some('c'), None]
        );
        assert_eq!([1, 1, 0].map(|worker| turn(&mut node, worker, 1).0), ['b', 'd', 'a']);
        assert!(node.next_turn(0).is_none() && node.expire(9 * timeout, &mut activity).is_none());
        assert_eq!((node.abandon().collect::<String>().as_str(), activity.visits.timed_out), ("e", 1));
    }

    #[test]
    fn a_full_node_refuses() {
        let (mut node, mut activity) = with(1);
        let taken =
            (0..2 * DISK_QUEUE_LIMIT).filter(|_| node.connect('a', 7, NOW, &mut activity).is_ok()).count();
        assert_eq!((taken, activity.refused as usize), (DISK_QUEUE_LIMIT, DISK_QUEUE_LIMIT));
    }
}
