//! What a backend reports to the control loop.

use std::collections::BTreeMap;
use std::time::Duration;

use sojourn_stats::{AccessPointActivity, Cumulative, NodeActivity, NodeId, NodeUsage, Parallelism, Usage};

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
}

#[derive(Clone, Debug)]
pub struct NodeReport {
    /// Its data port, for the map.
    pub address: String,
    /// The version of the latest map whose share it holds.
    pub filled: Option<u64>,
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
    pub damaged: u64,
    /// Some of the load went uncounted, or was counted at the wrong time.
    pub has_gaps: bool,
    pub has_silent_nodes: bool,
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
                stretch.damaged += activity.damaged;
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
        self.damaged += later.damaged;
        self.has_gaps |= later.has_gaps;
        self.has_silent_nodes |= later.has_silent_nodes;
    }
}
