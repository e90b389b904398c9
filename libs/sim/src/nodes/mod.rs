//! The storage nodes: their caches and disks, and the time that they take to start and to fill.

mod event_loop;
mod log;
mod node;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::time::Duration;

use foldhash::HashSet;
use sojourn_control::NodeReport;
use sojourn_crds::{Device, ExperimentSpec, FaultPlan, Placement, Simulation, StorageClusterSpec};
use sojourn_routing::{Locator, Map};
use sojourn_stats::{Feedback, NodeActivity, NodeId, Served, Tier};
use sojourn_storage::{Cache, Disks, Faults, Job, warm_set};
use sojourn_workload::KeyId;

use self::event_loop::{Wake, Workers};
use self::node::{Chores, Node, OnDisk, dataset_size};
use crate::clients::Serial;
use crate::keys::Keys;
use crate::seed_for;
use crate::traffic::Place;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Read {
    /// `None` for a probe, whose answer no client waits for.
    pub serial: Option<Serial>,
    pub from: Place,
    pub sent: Duration,
    pub node: NodeId,
    pub key: KeyId,
    pub key_hash: u64,
    pub limit: Option<Duration>,
    /// Writes and compaction's chores travel as reads do.
    pub job: Job,
    pub deletes: bool,
    /// Set while it is a step of an event loop's worker.
    pub worker: Option<u8>,
}

pub(crate) struct Reply {
    pub read: Read,
    /// `None` if the node refused the read, or is gone. Feedback alone if it declined.
    pub answer: Option<(Option<Served>, Feedback)>,
}

pub(crate) struct Nodes {
    spec: StorageClusterSpec,
    assumed: Simulation,
    seed: u64,
    nodes: Vec<Node>,
    started: u64,
    on_disk: BinaryHeap<Reverse<OnDisk>>,
    wakes: BinaryHeap<Reverse<Wake>>,
    wakes_set: u64,
    /// Reads that were waiting in nodes that are gone.
    abandoned: Vec<Read>,
    /// Whether a read may come to a node that does not hold its key. Checking each one is dear.
    has_strays: bool,
    serving: Option<Locator>,
    plan: Option<FaultPlan>,
}

impl Nodes {
    pub fn new(cluster: &StorageClusterSpec, experiment: &ExperimentSpec, seed: u64) -> Self {
        let routing = &cluster.access_points;
        Self {
            spec: cluster.clone(),
            assumed: experiment.simulation.clone(),
            seed,
            nodes: Vec::new(),
            started: 0,
            on_disk: BinaryHeap::new(),
            wakes: BinaryHeap::new(),
            wakes_set: 0,
            abandoned: Vec::new(),
            has_strays: routing.placement == Placement::RoundRobin
                || routing.popularity.is_some()
                || routing.hedge.is_some()
                || cluster.site.is_some()
                || !experiment.faults.is_empty(),
            serving: None,
            plan: None,
        }
    }

    /// A read arrives. Gives its reply, unless it has to go to a disk.
    pub fn arrive(&mut self, read: Read, keys: &Keys, now: Duration) -> Option<Reply> {
        let Some(node) = self.nodes.get_mut(read.node.index()).filter(|node| node.up_at <= now) else {
            return Some(Reply { read, answer: None });
        };
        if read.job == Job::Write {
            return node.submit(read, now, &mut self.on_disk);
        }
        if node.workers.is_some() { self.connect(read, now) } else { self.read(read, keys, now) }
    }

    fn read(&mut self, read: Read, keys: &Keys, now: Duration) -> Option<Reply> {
        let node = &mut self.nodes[read.node.index()];
        let is_written = node.log.as_ref().is_some_and(|log| log.holds(read.key));
        if node.cache.get(&read.key).is_some() || is_written && node.deleted.contains(&read.key) {
            node.activity.work.memory_reads += 1;
            return Some(node.reply(read, Tier::Memory, Duration::ZERO, Duration::ZERO));
        }
        let is_stray =
            self.has_strays && self.serving.as_ref().is_some_and(|map| !map.holds(read.node, read.key_hash));
        if !is_written && keys.space().is_dataset() && u64::from(read.key.0) >= self.spec.dataset.objects {
            // Its insert has not landed yet.
            node.activity.work.memory_reads += 1;
            return Some(node.reply(read, Tier::Memory, Duration::ZERO, Duration::ZERO));
        }
        let in_dataset =
            || keys.space().is_dataset() || self.spec.dataset.contains(&keys.space().name(read.key));
        if !is_written && (is_stray || !in_dataset()) && node.paged_in.insert(read.key) {
            // The synthetic origin computes an object in microseconds.
            node.activity.work.origin_reads += 1;
            node.activity.work.origin_service.record(Duration::ZERO);
            node.cache.insert(read.key, (), keys.space().size(read.key), now);
            return Some(node.reply(read, Tier::Origin, Duration::ZERO, Duration::ZERO));
        }
        let disk = node.disks.disk_of(read.key_hash);
        if read.limit.is_some_and(|limit| node.disks.would_exceed(disk, limit, now)) {
            return Some(Reply { read, answer: Some((None, node.disks.feedback())) });
        }
        node.submit(read, now, &mut self.on_disk)
    }

    /// When a disk's job or a worker's step is next due to end.
    pub fn next_end(&self) -> Option<Duration> {
        let on_disk = self.on_disk.peek().map(|Reverse(first)| first.end);
        self.wakes
            .peek()
            .map_or(on_disk, |Reverse(wake)| Some(on_disk.map_or(wake.at, |end| end.min(wake.at))))
    }

    pub fn end_next(&mut self, keys: &Keys) -> Option<Reply> {
        match self.wakes.peek() {
            Some(Reverse(wake)) if self.next_end() == Some(wake.at) => self.ring(keys),
            _ => self.end_disk_job(keys),
        }
    }

    fn end_disk_job(&mut self, keys: &Keys) -> Option<Reply> {
        let Reverse(OnDisk { end, read, incarnation, start, wait }) = self.on_disk.pop()?;
        let Some(node) = self.nodes.get_mut(read.node.index()).filter(|node| node.incarnation == incarnation)
        else {
            return (read.job != Job::Chore && read.worker.is_none()).then_some(Reply { read, answer: None });
        };
        let disk = node.disks.disk_of(read.key_hash);
        if let Some(next) = node.disks.finish(disk, read.job, start, end, &mut node.activity) {
            self.on_disk.push(node.on_disk(next));
        }
        match read.job {
            Job::Read => node.cache.insert(read.key, (), keys.space().size(read.key), end),
            Job::Write => node.store(read, keys, &self.spec, end),
            Job::Chore if read.worker.is_none() => node.compaction.on_disk = false,
            Job::Chore | Job::Lookup(_) => {}
        }
        let is_awaited = read.job != Job::Chore || read.worker.is_some();
        let mut reply = is_awaited.then(|| node.reply(read, Tier::Disk, wait, end - start));
        if let Some(chore) = node.next_chore(read, &self.spec) {
            node.compaction.on_disk = node.submit(chore, end, &mut self.on_disk).is_none();
        }
        if let Some(step) = reply.take_if(|_| read.worker.is_some()) {
            self.resume(step, keys, end);
        }
        reply
    }

    /// What the nodes that are up have done since they were last asked.
    pub fn report(&mut self, now: Duration) -> BTreeMap<NodeId, NodeReport> {
        let up = (0..).map(NodeId).zip(&mut self.nodes).filter(|(_, node)| node.up_at <= now);
        let report = |node: &mut Node| NodeReport {
            address: String::new(),
            filled: node.fill.filter(|(_, done)| *done <= now).map(|(version, _)| version),
            // Whatever a node is to hold has come with its fill.
            synced: u64::MAX,
            parallelism: node.disks.parallelism(),
            activity: NodeActivity {
                memory_stays: std::mem::take(&mut node.cache.stays),
                ..std::mem::take(&mut node.activity)
            },
        };
        up.map(|(id, node)| (id, report(node))).collect()
    }

    /// Starts or stops nodes at the top. The first ones are up at once: nothing is measured before they serve.
    pub fn run(&mut self, count: u32, plan: Option<&FaultPlan>, now: Duration) {
        if plan != self.plan.as_ref() {
            self.plan = plan.cloned();
            (0..self.nodes.len()).for_each(|index| self.nodes[index].disks.faults = self.faults_of(index));
        }
        let up_at = if self.nodes.is_empty() { now } else { now + self.assumed.node_start.0 };
        while self.nodes.len() < count as usize {
            let node = self.start(self.nodes.len(), up_at);
            self.nodes.push(node);
        }
        for mut node in self.nodes.drain(count as usize..) {
            self.abandoned.extend(node.abandon());
        }
    }

    fn device(&self) -> &Device {
        self.spec.node.device.as_ref().unwrap_or(&self.assumed.volume)
    }

    fn faults_of(&self, index: usize) -> Faults {
        self.plan.as_ref().map_or_else(Faults::default, |plan| Faults::new(plan, NodeId(index as u32)))
    }

    fn start(&mut self, index: usize, up_at: Duration) -> Node {
        self.started += 1;
        let mut disks =
            Disks::new(&self.spec.node, Some(self.device()), seed_for(self.seed, "node", self.started));
        disks.faults = self.faults_of(index);
        Node {
            incarnation: self.started,
            up_at,
            cache: Cache::new(self.spec.node.cache.0),
            disks,
            workers: self.spec.node.event_loop().map(Workers::new),
            activity: NodeActivity::default(),
            paged_in: HashSet::default(),
            log: None,
            deleted: HashSet::default(),
            compaction: Chores::default(),
            stored_share: 0.0,
            fill: None,
        }
    }

    /// A killed node keeps its volume and loses its memory.
    pub fn kill_those_due(&mut self, now: Duration) {
        for index in 0..self.nodes.len() {
            let node = &self.nodes[index];
            if node.disks.faults.death(node.up_at).is_some_and(|death| death <= now) {
                let reborn = self.start(index, now + self.assumed.node_start.0);
                let mut dead = std::mem::replace(&mut self.nodes[index], reborn);
                self.abandoned.extend(dead.abandon());
                let node = &mut self.nodes[index];
                (node.paged_in, node.stored_share) = (dead.paged_in, dead.stored_share);
                (node.log, node.deleted) = (dead.log, dead.deleted);
            }
        }
    }

    pub fn take_abandoned(&mut self) -> Vec<Read> {
        std::mem::take(&mut self.abandoned)
    }

    pub fn resumes_at(&self, node: NodeId, now: Duration) -> Duration {
        self.plan
            .as_ref()
            .and(self.nodes.get(node.index()))
            .map_or(now, |node| node.disks.faults.resumes_at(now))
    }

    /// The oracle's q/μ: the reads that wait for the key's disk, and this one, times the mean service time now.
    pub fn true_cost(&self, node: NodeId, key_hash: u64, now: Duration) -> f64 {
        self.nodes.get(node.index()).map_or(f64::INFINITY, |Node { disks, .. }| {
            (disks.waiting(disks.disk_of(key_hash)) + 1) as f64
                * self.device().mean.seconds()
                * disks.faults.slowdown(now)
        })
    }

    pub fn serve(&mut self, map: Locator) {
        self.serving = Some(map);
    }

    /// Has each node of `map` that is up take in its share. The nodes below `serving` are its sources.
    pub fn fill(&mut self, map: &Map, serving: u32, keys: &mut Keys, now: Duration) {
        let is_behind =
            |node: &Node| node.up_at <= now && node.fill.is_none_or(|(version, _)| version != map.version);
        let in_map = 0..self.nodes.len().min(map.nodes.len());
        let behind: Vec<usize> = in_map.filter(|index| is_behind(&self.nodes[*index])).collect();
        let Some(locator) = behind.first().and_then(|_| Locator::new(map).ok()) else { return };
        let sources = &self.nodes[..serving as usize];
        let keys_are_dataset = keys.space().is_dataset();
        let mut paged_in = vec![Vec::new(); map.nodes.len()];
        for key in sources.iter().flat_map(|node| &node.paged_in).filter(|_| !keys_are_dataset) {
            locator.replicas(keys.hash(*key)).iter().for_each(|id| paged_in[id.index()].push(*key));
        }
        let logs = sources.iter().filter_map(|node| node.log.as_ref());
        let written: BTreeMap<KeyId, u64> = logs.flat_map(|log| log.written()).collect();
        let deleted: HashSet<KeyId> = sources.iter().flat_map(|node| &node.deleted).copied().collect();
        let mut moving = vec![Vec::new(); map.nodes.len()];
        for (key, bytes) in written {
            locator.replicas(keys.hash(key)).iter().for_each(|id| moving[id.index()].push((key, bytes)));
        }
        let mut hottest =
            |node: &Node| node.cache.hottest().map(|(key, size)| ((*key, keys.hash(*key)), size)).collect();
        let joining = behind.iter().any(|index| self.nodes[*index].fill.is_none());
        let inventories: Vec<Vec<_>> = sources.iter().filter(|_| joining).map(&mut hottest).collect();

        let share = f64::from(map.replication.min(map.size())) / f64::from(map.size());
        let dataset_bytes = self.spec.dataset.objects as f64 * self.spec.dataset.size.0 as f64;
        for index in behind {
            let node = &mut self.nodes[index];
            let gained = paged_in[index].iter().filter(|key| node.paged_in.insert(**key));
            let gained_bytes: u64 = gained.map(|key| keys.space().size(*key)).sum();
            let bytes = (share - node.stored_share).max(0.0) * dataset_bytes + gained_bytes as f64;
            node.stored_share = node.stored_share.max(share);
            let mut transferred_bytes = 0;
            for (key, bytes) in moving[index].iter().copied() {
                if !node.log(&self.spec).holds(key) {
                    node.log(&self.spec).write(key, bytes, dataset_size(key, keys, &self.spec));
                    node.deleted.extend(deleted.get(&key));
                    node.activity.transferred += 1;
                    transferred_bytes += bytes;
                }
            }
            let transfer = transferred_bytes as f64 / self.spec.node.transfer_rate.0 as f64;
            let seconds =
                if serving == 0 { 0.0 } else { transfer.max(bytes / self.assumed.fill_rate.0 as f64) };
            if node.fill.replace((map.version, now + Duration::from_secs_f64(seconds))).is_none() {
                let is_ours = |(_, hash): &(KeyId, u64)| locator.holds(NodeId(index as u32), *hash);
                let warm = warm_set(inventories.clone(), is_ours, node.cache.free_bytes());
                warm.into_iter().for_each(|((key, _), size)| node.cache.insert(key, (), size, now));
            }
        }
    }
}
