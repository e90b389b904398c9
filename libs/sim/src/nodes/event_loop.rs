//! Carries out the steps of nodes with `execution: eventLoop`.

use std::cmp::Reverse;
use std::time::Duration;

use sojourn_stats::{NodeId, Served, Tier};
use sojourn_storage::{EventLoop, Step, Visit};

use super::{Nodes, Read, Reply};
use crate::keys::Keys;

pub(super) struct Workers {
    event_loop: EventLoop<Client>,
    /// Whose turn it is at each.
    serving: Vec<Option<Visit<Client>>>,
}

struct Client {
    read: Read,
    /// What the read of its first chunk came to: a tier, or none if it was declined. `None` if it failed.
    found: Option<Option<Tier>>,
}

/// Ordered by its time, and then by when it was set.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Wake {
    pub at: Duration,
    serial: u64,
    node: NodeId,
    incarnation: u64,
    /// `None` for a connection's timeout.
    worker: Option<u8>,
}

impl Workers {
    pub fn new(spec: sojourn_crds::EventLoop) -> Box<Self> {
        Box::new(Self {
            event_loop: EventLoop::new(spec),
            serving: (0..spec.processes).map(|_| None).collect(),
        })
    }

    pub fn abandon(self) -> impl Iterator<Item = Read> {
        let served = self.serving.into_iter().flatten().map(|visit| visit.job);
        served.chain(self.event_loop.abandon()).map(|client| client.read)
    }
}

impl Nodes {
    fn wake(&mut self, at: Duration, node: NodeId, worker: Option<u8>) {
        self.wakes_set += 1;
        let incarnation = self.nodes[node.index()].incarnation;
        self.wakes.push(Reverse(Wake { at, serial: self.wakes_set, node, incarnation, worker }));
    }

    /// Gives the reply if the node is full.
    pub(super) fn connect(&mut self, read: Read, now: Duration) -> Option<Reply> {
        let node = &mut self.nodes[read.node.index()];
        let event_loop = &mut node.workers.as_mut()?.event_loop;
        let timeout = event_loop.connect_timeout();
        match event_loop.connect(Client { read, found: None }, read.key_hash, now, &mut node.activity) {
            Ok(Some(worker)) => self.wake(now, read.node, Some(worker as u8)),
            Ok(None) => self.wake(now + timeout, read.node, None),
            Err(_) => return Some(Reply { read, answer: None }),
        }
        None
    }

    /// Takes one step of the worker that is due first.
    pub(super) fn ring(&mut self, keys: &Keys) -> Option<Reply> {
        let Reverse(Wake { at: now, node: id, incarnation, worker, .. }) = self.wakes.pop()?;
        let node = self.nodes.get_mut(id.index()).filter(|node| node.incarnation == incarnation)?;
        let Workers { event_loop, serving } = &mut **node.workers.as_mut()?;
        let Some(index) = worker.map(usize::from) else {
            return event_loop
                .expire(now, &mut node.activity)
                .map(|late| Reply { read: late.read, answer: None });
        };
        let mut visit = serving[index].take().or_else(|| event_loop.next_turn(index))?;
        let (read, found) = (Read { worker, ..visit.job.read }, visit.job.found);
        match event_loop.step(&mut visit, now, &mut node.activity) {
            Step::Parse(time) => {
                serving[index] = Some(visit);
                self.wake(now + time, id, worker);
            }
            Step::Disk(job) => {
                serving[index] = Some(visit);
                if node.submit(Read { job, ..read }, now, &mut self.on_disk).is_some() {
                    self.wake(now, id, worker);
                }
            }
            Step::Read => {
                serving[index] = Some(visit);
                self.read(read, keys, now).into_iter().for_each(|reply| self.resume(reply, keys, now));
            }
            Step::Yield => {
                event_loop.postpone(index, visit);
                self.wake(now, id, worker);
            }
            Step::Reply { wait, service } => {
                let served = |tier| Served { node: id, tier, backlog: Duration::ZERO, wait, service };
                let answer = found.map(|tier| (tier.map(served), node.disks.feedback()));
                self.wake(now, id, worker);
                return Some(Reply { read: visit.job.read, answer });
            }
        }
        None
    }

    /// A worker's read, or another job of its, has ended.
    pub(super) fn resume(&mut self, Reply { read, answer }: Reply, keys: &Keys, now: Duration) {
        let workers = self.nodes[read.node.index()].workers.as_deref_mut().zip(read.worker);
        let Some((Workers { event_loop, serving }, worker)) = workers else { return };
        let Some(visit) = &mut serving[usize::from(worker)] else { return };
        let served = answer.and_then(|(served, _)| served);
        visit.spent(served.map_or(Duration::ZERO, |served| served.service));
        if read.job == visit.job.read.job {
            visit.job.found = answer.map(|_| served.map(|served| served.tier));
            if let Some(served) = served {
                event_loop.found(visit, keys.space().size(read.key), served.tier == Tier::Disk);
            }
        }
        self.wake(now, read.node, read.worker);
    }
}
