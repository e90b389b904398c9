//! What nodes and access points count, split into what a predictor may see and what it may not.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::{ArrivalBins, Cumulative, Histogram, NodeId, ReuseTimes, Served, Tier, cumulative};

cumulative! {
    /// The work that a node was given, and how fast it does a piece of it. Reads count when they arrive.
    pub struct NodeWork {
        pub memory_reads: u64,
        pub disk_reads: u64,
        /// Of objects that the node did not hold, and how many of those another node served.
        pub origin_reads: u64,
        pub replica_reads: u64,
        /// This node's copies of writes and deletes.
        pub writes: u64,
        /// A disk's other jobs: compaction, transfers between nodes, and the chunks of large objects.
        pub chores: u64,
        /// Disk reads, writes and chores by disk, up to the last disk that had any.
        pub jobs_by_disk: Vec<u64>,
        /// Of all those jobs.
        pub disk_service: Histogram,
        /// The parts of it that were no reads.
        pub write_service: Histogram,
        pub chore_service: Histogram,
        pub origin_service: Histogram,
        /// Under an event loop: the chores that were lookups, and the chunks read beyond each object's first.
        pub index_service: Histogram,
        pub metadata_service: Histogram,
        pub further_chunks: u64,
    }
}

impl NodeWork {
    pub fn reads(&self) -> u64 {
        self.memory_reads + self.disk_reads + self.origin_reads
    }

    pub fn disk_jobs(&self) -> u64 {
        self.disk_reads + self.writes + self.chores
    }

    pub fn read_service(&self) -> Histogram {
        self.disk_service.since(&self.write_service).since(&self.chore_service)
    }
}

cumulative! {
    /// The objects that a tier has evicted, and the total time that they had spent in it.
    pub struct Stays {
        pub evicted: u64,
        pub millis: u64,
    }
}

impl Stays {
    pub fn record(&mut self, stay: Duration) {
        self.merge(&Self { evicted: 1, millis: stay.as_millis() as u64 });
    }

    pub fn mean_seconds(&self) -> Option<f64> {
        (self.evicted > 0).then(|| self.millis as f64 / 1e3 / self.evicted as f64)
    }
}

cumulative! {
    /// Reads under an event loop.
    pub struct Visits {
        /// For a worker and for the disk.
        pub wait: Histogram,
        pub service: Histogram,
        /// Connections that were not accepted in time.
        pub timed_out: u64,
    }
}

cumulative! {
    pub struct NodeActivity {
        pub work: NodeWork,
        pub disk_wait: Histogram,
        /// Jobs turned away by a full disk queue. They count in `work` too.
        pub refused: u64,
        /// Records that could not be read or failed their checksum.
        pub damaged: u64,
        pub memory_stays: Stays,
        pub disk_stays: Stays,
        /// The live bytes that compaction has copied.
        pub compacted_bytes: u64,
        /// Written objects and tombstones that were taken from other nodes.
        pub transferred: u64,
        pub visits: Visits,
    }
}

cumulative! {
    /// The load offered to access points.
    pub struct Demand {
        pub requests: u64,
        /// How many of them write or delete.
        pub writes: u64,
        pub arrivals: ArrivalBins,
        pub reuse: ReuseTimes,
    }
}

impl Demand {
    pub fn record_arrival(&mut self, now: Duration) {
        self.requests += 1;
        self.arrivals.record(now);
    }
}

cumulative! {
    /// Latency that no queue or device accounts for; see [`Served::overhead`].
    pub struct Overhead {
        /// Of requests served from memory.
        pub hit: Histogram,
        /// Of the others, which also pay for a wake-up and a checksum.
        pub miss: Histogram,
    }
}

cumulative! {
    /// The latency of answered requests, whole and by stage.
    pub struct Stages {
        pub latency: Histogram,
        pub backlog: Histogram,
        pub overhead: Overhead,
    }
}

impl Stages {
    pub fn record(&mut self, latency: Duration, served: Option<&Served>) {
        self.latency.record(latency);
        let Some(served) = served else { return };
        self.backlog.record(served.backlog);
        let overhead =
            if served.tier == Tier::Memory { &mut self.overhead.hit } else { &mut self.overhead.miss };
        overhead.record(served.overhead(latency));
    }
}

cumulative! {
    pub struct AccessPointActivity {
        pub demand: Demand,
        /// From a request's arrival to the last byte of the node's reply.
        pub stages: Stages,
        /// Requests that got no node's answer: refused, timed out, or failed on every replica.
        pub failed: u64,
        /// Tries on another replica.
        pub retries: u64,
        /// Reads sent besides a request's own: hedges, probes, and second tries while a node was silent.
        pub extra_reads: u64,
        /// Reads that a node declined, because another replica promised to be quicker.
        pub declined: u64,
        /// Requests that their home site served. They are no part of the demand.
        pub forwarded: u64,
    }
}

/// A node's parallelism, as the node has seen it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Parallelism {
    pub disks: u32,
    /// The most reads that one disk has had in service at once; at least 1.
    pub slots: u32,
}

/// All that a predictor may know of the window that it predicts: rates, hit ratios and service times.
/// There is no latency and no queue length in here, so a prediction cannot lean on what it is judged by.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Usage {
    pub start: Duration,
    pub end: Duration,
    pub access_points: u32,
    pub demand: Demand,
    /// The nodes in the map.
    pub nodes: BTreeMap<NodeId, NodeUsage>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NodeUsage {
    pub parallelism: Parallelism,
    pub work: NodeWork,
}

impl Usage {
    pub fn span(&self) -> Duration {
        self.end.saturating_sub(self.start)
    }

    /// Requests a second.
    pub fn rate(&self) -> f64 {
        if self.span().is_zero() { 0.0 } else { self.demand.requests as f64 / self.span().as_secs_f64() }
    }

    /// Takes in the stretch that follows this one.
    pub fn extend(&mut self, later: &Self) {
        if self.span().is_zero() {
            self.start = later.start;
        }
        self.end = later.end;
        self.access_points = later.access_points;
        self.demand.merge(&later.demand);
        for (id, theirs) in &later.nodes {
            let ours = self
                .nodes
                .entry(*id)
                .or_insert_with(|| NodeUsage { parallelism: theirs.parallelism, work: NodeWork::default() });
            ours.parallelism = theirs.parallelism;
            ours.work.merge(&theirs.work);
        }
    }
}
