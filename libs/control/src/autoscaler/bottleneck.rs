//! What stands between a cluster and its SLA.

use std::fmt;

use serde::{Deserialize, Serialize};
use sojourn_crds::{Sla, StorageClusterSpec};
use sojourn_model::{Calibration, Delay, Overheads};
use sojourn_stats::NodeId;

use super::meter::Meter;
use crate::compare::Comparison;

/// A node with fewer reads than this cannot be told from its peers.
const ENOUGH_READS: f64 = 30.0;
/// A slow node's reads take this many times as long as the median node's.
const SLOW: f64 = 1.8;
/// A key is hot if its nodes are this busy, while the median node has under this share of their work.
const SATURATED: f64 = 0.85;
const LOPSIDED: f64 = 0.6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "cause", content = "node", rename_all = "camelCase")]
pub enum Bottleneck {
    /// Too few nodes for the load. The only one that more nodes are sure to cure.
    Capacity,
    SlowNode(NodeId),
    /// With the busiest of the nodes that hold it.
    HotKey(NodeId),
    /// Time outside the nodes' queues and devices.
    AccessPoint,
    Origin,
    /// A read takes too long even with no queue.
    DiskSpeed,
    /// Requests get no answer.
    Failures,
    /// An experiment paused or killed the node.
    Outage(NodeId),
}

impl Bottleneck {
    /// One word, as for the reason of a Kubernetes condition.
    pub fn name(self) -> &'static str {
        match self {
            Self::Capacity => "Capacity",
            Self::SlowNode(_) => "SlowNode",
            Self::HotKey(_) => "HotKey",
            Self::AccessPoint => "AccessPoint",
            Self::Origin => "Origin",
            Self::DiskSpeed => "DiskSpeed",
            Self::Failures => "Failures",
            Self::Outage(_) => "Outage",
        }
    }

    /// A few nodes that stand out from the rest. Just after a change of size, what was found `before` stands.
    pub(super) fn among_nodes(
        meter: &Meter,
        spec: &StorageClusterSpec,
        before: Option<Self>,
    ) -> Option<Self> {
        let nodes = meter.by_node();
        if nodes.values().all(|work| work.seconds < meter.offered().seconds / 2.0) {
            return before;
        }
        let timed = nodes.iter().filter(|(_, work)| work.served >= ENOUGH_READS);
        let speeds = ranked(timed.filter_map(|(id, work)| Some((work.service_seconds()?, *id))));
        if let Some(&(slowest, id)) = speeds.last()
            && slowest > SLOW * speeds[(speeds.len() - 1) / 2].0
        {
            return Some(Self::SlowNode(id));
        }
        let loads = ranked(nodes.iter().map(|(id, work)| (work.utilization(), *id)));
        let &(busiest, id) = loads.last()?;
        // Of the nodes that cannot all hold the key.
        let usual = loads[loads.len().checked_sub(spec.replication as usize + 1)? / 2].0;
        (nodes[&id].served >= 3.0 * ENOUGH_READS && busiest > SATURATED && usual < LOPSIDED * busiest)
            .then_some(Self::HotKey(id))
    }

    /// The stage that costs the most requests their objective where nothing queues.
    pub(crate) fn without_queues(calibration: &Calibration, sla: &Sla) -> Self {
        let relieved = [
            (Self::AccessPoint, Calibration { overhead: Overheads::default(), ..calibration.clone() }),
            (Self::Origin, Calibration { origin: Delay::default(), ..calibration.clone() }),
            (Self::DiskSpeed, Calibration { service: Some(Delay::constant(1e-6)), ..calibration.clone() }),
        ];
        let lateness = |calibration: &Calibration| -> f64 {
            let idle = calibration.forecast(0.0, calibration.nodes);
            sla.objectives().map(|aim| (1.0 - idle.within(aim.latency.seconds())) / (1.0 - aim.share())).sum()
        };
        let scored = relieved.map(|(stage, calibration)| (lateness(&calibration), stage));
        ranked(scored.into_iter())[0].1
    }

    /// Where the time went in a window that missed the SLA.
    pub(crate) fn of_window(window: &Comparison, sla: &Sla) -> Self {
        let answered = window.latency.count() as f64;
        if window.overhead > window.queueing {
            Self::AccessPoint
        } else if !sla.first().is_met(answered, window.requests as f64)
            && window.queueing < answered * sla.latency.seconds() / 10.0
        {
            Self::Failures
        } else {
            Self::Capacity
        }
    }
}

fn ranked<T>(items: impl Iterator<Item = (f64, T)>) -> Vec<(f64, T)> {
    let mut items: Vec<_> = items.collect();
    items.sort_by(|a, b| a.0.total_cmp(&b.0));
    items
}

/// The cause, and then the cure.
impl fmt::Display for Bottleneck {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Capacity => f.write_str("the disks have more reads than they can serve in time; allow more nodes"),
            Self::SlowNode(id) => write!(f, "node {id} reads much more slowly than the others; replace its disk"),
            Self::HotKey(id) => {
                write!(f, "a hot key saturates node {id} while others have room; raise the cache or the replication")
            }
            Self::AccessPoint => f.write_str(
                "the time goes in the access points, the network or waiting for a CPU; add access points or CPUs",
            ),
            Self::Origin => f.write_str("too many reads wait for the origin; speed it up, or store more of the objects"),
            Self::DiskSpeed => f.write_str(
                "a disk read is too slow even with no queue; use faster disks or a larger cache, or loosen the SLA",
            ),
            Self::Failures => f.write_str("requests fail although the queues are short; see the access points' logs"),
            Self::Outage(id) => write!(f, "node {id} was paused or killed; raise the replication, or hedge reads"),
        }
    }
}
