//! What a reply says about how it was served.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A node's ordinal. Nodes are added at the top and leave from the top.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct NodeId(pub u32);

impl NodeId {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// Where a node found an object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tier {
    Memory,
    Disk,
    /// Another node had it. The time there counts as service.
    Replica,
    Origin,
    /// The key's home site served it. The time there counts as service.
    Remote,
}

impl Tier {
    pub const ALL: [Self; 5] = [Self::Memory, Self::Disk, Self::Replica, Self::Origin, Self::Remote];

    pub fn name(self) -> &'static str {
        match self {
            Self::Memory => "memory",
            Self::Disk => "disk",
            Self::Replica => "replica",
            Self::Origin => "origin",
            Self::Remote => "remote",
        }
    }
}

/// What a node says of its load on every reply. C3 ranks by the first two, and controls its rate by the rest.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Feedback {
    /// How many reads must finish before a new one would start, averaged over the node's disks.
    pub queue: f64,
    /// The service time of the node's latest disk read. A cache hit repeats it: the queue is a queue of
    /// disk reads, and a hit's own microseconds would make any queue look short.
    pub service: Duration,
    /// The reads in service or waiting, and how many can be in service at once, over all its disks.
    pub reads: u32,
    pub slots: u32,
    /// The mean service time of its last few disk reads. Zero before the first.
    pub pace: Duration,
}

/// Where a request's time went, as far as the cluster can tell.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Served {
    pub node: NodeId,
    pub tier: Tier,
    /// Held at the access point by rate control. Zero on a node's own reply.
    pub backlog: Duration,
    /// In the disk's queue.
    pub wait: Duration,
    /// On the disk, or at the origin.
    pub service: Duration,
}

impl Served {
    /// As the site that forwarded the request sees it, having waited `round_trip` for the answer.
    pub fn seen_from_afar(self, round_trip: Duration) -> Self {
        Self {
            tier: Tier::Remote,
            backlog: Duration::ZERO,
            wait: Duration::ZERO,
            service: round_trip,
            ..self
        }
    }

    /// The rest of `latency`: network, parsing and scheduling.
    pub fn overhead(&self, latency: Duration) -> Duration {
        latency.saturating_sub(self.backlog + self.wait + self.service)
    }
}
