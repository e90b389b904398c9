//! How busy the disks have been lately.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use sojourn_stats::{NodeId, Usage};

use crate::load::Tick;

/// A longer SLA window would make every policy that reads the meter sluggish.
const LONGEST_MEMORY: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Work {
    /// Time in the map.
    pub seconds: f64,
    /// Seconds of service, and the same as a share of all the node's slots.
    serving: f64,
    busy: f64,
    pub served: f64,
    disk_jobs: f64,
    /// The requests that it served, with a share of those that write.
    requests: f64,
}

impl Work {
    fn add(&mut self, other: &Self) {
        self.seconds += other.seconds;
        self.serving += other.serving;
        self.busy += other.busy;
        self.served += other.served;
        self.disk_jobs += other.disk_jobs;
        self.requests += other.requests;
    }

    pub fn utilization(&self) -> f64 {
        self.busy / self.seconds
    }

    pub fn service_seconds(&self) -> Option<f64> {
        (self.served > 0.0).then(|| self.serving / self.served)
    }

    pub fn disk_ratio(&self) -> f64 {
        self.disk_jobs / self.requests.max(1.0)
    }
}

#[derive(Debug, Default)]
pub(super) struct Meter {
    /// The latest first.
    ticks: VecDeque<(Tick, Vec<(NodeId, Work)>)>,
}

impl Meter {
    /// Keeps the ticks of the last SLA window.
    pub fn observe(&mut self, usage: &Usage, window: Duration) {
        let seconds = usage.span().as_secs_f64();
        let nodes = usage.nodes.iter().map(|(id, node)| {
            let (times, slots) = (&node.work.disk_service, node.parallelism.disks * node.parallelism.slots);
            let work = Work {
                seconds,
                serving: times.sum_seconds(),
                busy: times.sum_seconds() / f64::from(slots.max(1)),
                served: times.count() as f64,
                disk_jobs: node.work.disk_jobs() as f64,
                requests: node.work.reads() as f64 + usage.demand.writes as f64 / usage.nodes.len() as f64,
            };
            (*id, work)
        });
        self.ticks.push_front((Tick { seconds, requests: usage.demand.requests as f64 }, nodes.collect()));
        let mut left = window.min(LONGEST_MEMORY).as_secs_f64();
        self.ticks.retain(|(tick, _)| {
            left -= tick.seconds;
            left + tick.seconds > 1e-3
        });
    }

    pub fn offered(&self) -> Tick {
        self.ticks.iter().map(|(tick, _)| *tick).sum()
    }

    pub fn total(&self) -> Work {
        let mut total = Work::default();
        self.ticks.iter().flat_map(|(_, nodes)| nodes).for_each(|(_, work)| total.add(work));
        total
    }

    /// The nodes that the work done would keep fully busy.
    pub fn busy_nodes(&self) -> f64 {
        self.total().busy / self.offered().seconds
    }

    /// The same for the work offered, which in an overload is more.
    pub fn offered_nodes(&self) -> f64 {
        let total = self.total();
        self.offered().rate() * total.disk_ratio() * total.busy / total.served.max(1.0)
    }

    /// Whether the latest tick brought more work than all the disks together can do, by more than chance.
    pub fn is_overloaded(&self) -> bool {
        let (Some((tick, nodes)), total) = (self.ticks.front(), self.total()) else { return false };
        let reads = tick.requests * total.disk_ratio();
        (reads - 3.0 * reads.sqrt()) * total.busy / total.served.max(1.0) > tick.seconds * nodes.len() as f64
    }

    /// Whether some node serves clearly more reads than come to it, and so is working off a queue.
    pub fn is_catching_up(&self) -> bool {
        self.by_node().values().any(|work| work.served - work.disk_jobs > 3.0 * work.served.sqrt())
    }

    /// Since the last change of size.
    pub fn by_node(&self) -> BTreeMap<NodeId, Work> {
        let size = self.ticks.front().map(|(_, nodes)| nodes.len());
        let mut sums = BTreeMap::<_, Work>::new();
        for (_, nodes) in self.ticks.iter().take_while(|(_, nodes)| Some(nodes.len()) == size) {
            nodes.iter().for_each(|(id, work)| sums.entry(*id).or_default().add(work));
        }
        sums
    }
}
