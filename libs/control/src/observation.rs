//! What a backend reports to the control loop.

use std::collections::BTreeMap;
use std::time::Duration;

use sojourn_routing::View;
use sojourn_stats::{
    AccessPointActivity, Cumulative, NodeActivity, NodeId, NodeUsage, Parallelism, Stays, Usage, Visits,
};

/// The processes that answered, each with what it has done since the last observation.
#[derive(Clone, Debug, Default)]
pub struct Observation {
    pub now: Duration,
    pub nodes: BTreeMap<NodeId, NodeReport>,
    pub access_points: Vec<AccessPointReport>,
    /// Access points that should have answered, and did not.
    pub silent_access_points: u32,
    /// Some counts cover a longer or shorter time than since the last observation, so rates would be wrong.
    pub uneven: bool,
    /// The highest epoch that any process has, and whether any knows of a write.
    pub epoch: u64,
    pub written: bool,
    /// The newest view on a volume with written data, for a control loop whose own is lost or out of date.
    pub remembered: Option<View>,
}

#[derive(Clone, Debug)]
pub struct NodeReport {
    /// Its data port, for the map.
    pub address: String,
    /// The version of the latest map whose share it holds.
    pub filled: Option<u64>,
    /// The latest epoch in which it has taken its written data from its peers, or, if it is leaving, seen that they
    /// have all of it.
    pub synced: u64,
    pub parallelism: Parallelism,
    pub activity: NodeActivity,
}

#[derive(Clone, Debug)]
pub struct AccessPointReport {
    pub map_version: Option<u64>,
    /// Whether it still has requests at a node that has left the map.
    pub draining: bool,
    pub activity: AccessPointActivity,
}

/// The observations of one tick, or of several in a row, added up.
#[derive(Clone, Debug, Default)]
pub(crate) struct Stretch {
    /// The part that a predictor may see.
    pub usage: Usage,
    /// Seconds spent in each node's disk queues.
    pub waits: BTreeMap<NodeId, f64>,
    /// Its demand is in `usage`.
    pub access_points: AccessPointActivity,
    pub upkeep: Upkeep,
    /// Some of the load went uncounted, or was counted at the wrong time.
    pub has_gaps: bool,
    pub has_silent_nodes: bool,
}

/// What nodes did to keep their objects.
#[derive(Clone, Debug, Default)]
pub(crate) struct Upkeep {
    pub damaged: u64,
    pub transferred: u64,
    pub compacted_bytes: u64,
    pub memory_stays: Stays,
    pub disk_stays: Stays,
    pub visits: Visits,
}

impl Upkeep {
    fn of(activity: &NodeActivity) -> Self {
        let NodeActivity { damaged, transferred, compacted_bytes, .. } = *activity;
        let (memory_stays, disk_stays) = (activity.memory_stays.clone(), activity.disk_stays.clone());
        Self {
            damaged,
            transferred,
            compacted_bytes,
            memory_stays,
            disk_stays,
            visits: activity.visits.clone(),
        }
    }

    pub fn add(&mut self, other: &Self) {
        self.damaged += other.damaged;
        self.transferred += other.transferred;
        self.compacted_bytes += other.compacted_bytes;
        self.memory_stays.merge(&other.memory_stays);
        self.disk_stays.merge(&other.disk_stays);
        self.visits.merge(&other.visits);
    }
}

impl Stretch {
    /// What `observation` adds after `start`, in a cluster whose map has the nodes below `serving`.
    pub fn of(observation: Observation, start: Duration, serving: u32) -> Self {
        let mut stretch = Self {
            has_gaps: observation.uneven
                || observation.silent_access_points > 0
                || observation.access_points.is_empty(),
            has_silent_nodes: (0..serving).any(|id| !observation.nodes.contains_key(&NodeId(id))),
            ..Self::default()
        };
        observation.access_points.iter().for_each(|report| stretch.access_points.merge(&report.activity));
        stretch.usage = Usage {
            start,
            end: observation.now,
            access_points: observation.access_points.len() as u32 + observation.silent_access_points,
            demand: std::mem::take(&mut stretch.access_points.demand),
            nodes: BTreeMap::new(),
        };
        for (id, NodeReport { parallelism, activity, .. }) in observation.nodes {
            if id.0 < serving {
                stretch.waits.insert(id, activity.disk_wait.sum_seconds());
                stretch.upkeep.add(&Upkeep::of(&activity));
                stretch.usage.nodes.insert(id, NodeUsage { parallelism, work: activity.work });
            }
        }
        stretch
    }

    /// Takes in the stretch that follows this one.
    pub fn extend(&mut self, later: &Self) {
        self.usage.extend(&later.usage);
        later.waits.iter().for_each(|(id, seconds)| *self.waits.entry(*id).or_default() += seconds);
        self.access_points.merge(&later.access_points);
        self.upkeep.add(&later.upkeep);
        self.has_gaps |= later.has_gaps;
        self.has_silent_nodes |= later.has_silent_nodes;
    }
}
