//! The spec of a StorageCluster.

use std::ops::RangeInclusive;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{
    AccessPoints, Autoscaling, ByteSize, ClusterPods, Compaction, Device, EventLoop, Execution, Invalid,
    Origin, Site, Sizes, Sla,
};

pub const MAX_NODES: u32 = 10_000;
pub const MAX_WEIGHT: f64 = 100.0;
pub const MAX_REPLICATION: u32 = 8;
/// Of the synthetic origin, whose objects are held whole in memory while they are served.
pub const MAX_OBJECT_BYTES: u64 = 64 << 20;
pub const MAX_KEY_BYTES: usize = 1024;
/// The most that a volume spends on a dataset object beyond its bytes: the record's header and the key.
pub const RECORD_OVERHEAD_BYTES: u64 = 96;

/// Storage nodes behind access points, held to a latency SLA.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct StorageClusterSpec {
    /// The number of storage nodes. With autoscaling, the number at the start.
    pub nodes: u32,
    /// How many nodes hold each object. Capped by the number of nodes.
    pub replication: u32,
    /// What each storage node is like.
    pub node: Node,
    /// The proxies that clients talk to.
    pub access_points: AccessPoints,
    /// The objects that the cluster holds before it serves.
    pub dataset: Dataset,
    /// A server to fetch missing objects from, in place of the synthetic origin. Nothing is stored beforehand.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub origin: Option<Origin>,
    /// The data ports serve only clients that send the cluster's data token.
    pub require_token: bool,
    /// The latency objective.
    pub sla: Sla,
    /// Lets the cluster choose its own size. Without it the size is `nodes`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub autoscaling: Option<Autoscaling>,
    /// Makes the cluster one of several sites.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub site: Option<Site>,
    /// How the cluster runs on Kubernetes. The other backends ignore this.
    #[serde(skip_serializing_if = "crate::pods::is_default")]
    pub kubernetes: ClusterPods,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Node {
    /// The memory cache's size. 0 sends every read to a disk.
    pub cache: ByteSize,
    /// Where the node keeps its segment files.
    pub volume: Volume,
    /// How volumes are read. `auto` takes io_uring where a trial read works, and else a thread pool.
    pub io: IoMode,
    /// Threads that serve requests.
    pub threads: u32,
    /// How reads are served. With `async` none waits for another except at a disk. `eventLoop` puts them through a
    /// few workers that block on the disk, with a connection for each.
    #[serde(skip_serializing_if = "crate::pods::is_default")]
    pub execution: Execution,
    /// The workers of `execution: eventLoop`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub event_loop: Option<EventLoop>,
    /// Disk queues. Each object lives on one of them.
    pub disks: u32,
    /// Gives each disk this service time. Without it the volume runs at its own speed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<Device>,
    /// Each node's share of the keys, by ordinal, in proportion to the others'. Nodes past the list weigh 1.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub weights: Vec<f64>,
    /// When the room of overwritten and deleted objects is won back.
    pub compaction: Compaction,
    /// The most bytes a second that a node copies from its peers, when it joins or catches up.
    pub transfer_rate: ByteSize,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Volume {
    /// The most that a volume stores.
    pub size: ByteSize,
    /// Volumes in a node. Its segment files go to them in turn.
    pub count: u32,
    /// On Kubernetes, the class of the volume claims. The cluster's default class if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub storage_class: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum IoMode {
    Auto,
    Uring,
    Threads,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Dataset {
    /// The number of objects. Their keys are object-0, object-1 and so on.
    pub objects: u64,
    /// The size of each object; with `sizes`, their mean.
    pub size: ByteSize,
    /// How the sizes vary. Each follows from the seed and the key.
    #[serde(skip_serializing_if = "crate::pods::is_default")]
    pub sizes: Sizes,
    /// The origin derives each object's bytes from this and the key.
    pub seed: u64,
}

impl Default for StorageClusterSpec {
    fn default() -> Self {
        Self {
            nodes: 3,
            replication: 3,
            node: Node::default(),
            access_points: AccessPoints::default(),
            dataset: Dataset::default(),
            origin: None,
            require_token: false,
            sla: Sla::default(),
            autoscaling: None,
            site: None,
            kubernetes: ClusterPods::default(),
        }
    }
}

impl Default for Node {
    fn default() -> Self {
        Self {
            cache: ByteSize::mebibytes(8),
            volume: Volume::default(),
            io: IoMode::Auto,
            threads: 1,
            execution: Execution::Async,
            event_loop: None,
            disks: 1,
            device: None,
            weights: Vec::new(),
            compaction: Compaction::default(),
            transfer_rate: ByteSize::mebibytes(100),
        }
    }
}

impl Default for Volume {
    fn default() -> Self {
        Self { size: ByteSize::mebibytes(1024), count: 1, storage_class: None }
    }
}

impl Default for Dataset {
    fn default() -> Self {
        Self { objects: 5000, size: ByteSize::kibibytes(16), sizes: Sizes::CONSTANT, seed: 0 }
    }
}

impl Volume {
    /// The bytes of all of a node's volumes.
    pub fn capacity(&self) -> u64 {
        self.size.0.saturating_mul(self.count.into())
    }
}

impl Node {
    pub fn weight(&self, ordinal: u32) -> f64 {
        self.weights.get(ordinal as usize).copied().unwrap_or(1.0)
    }
}

impl Dataset {
    const KEY_PREFIX: &str = "object-";

    pub fn key(index: u64) -> String {
        format!("{}{index}", Self::KEY_PREFIX)
    }

    /// Whether `key` is one of this dataset's, spelled as [`Dataset::key`] spells it.
    pub fn contains(&self, key: &str) -> bool {
        self.index_of(key).is_some()
    }

    #[inline]
    pub(crate) fn index_of(&self, key: &str) -> Option<u64> {
        let digits = key.strip_prefix(Self::KEY_PREFIX)?;
        let canonical = digits == "0" || digits.starts_with(|first: char| matches!(first, '1'..='9'));
        digits.parse().ok().filter(|index| canonical && *index < self.objects)
    }
}

impl StorageClusterSpec {
    /// The sizes that the cluster may take.
    pub fn size_range(&self) -> RangeInclusive<u32> {
        match &self.autoscaling {
            Some(scaling) if scaling.resizes() => scaling.min_nodes..=scaling.max_nodes,
            _ => self.nodes..=self.nodes,
        }
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        let Self { node, access_points, dataset, sla, .. } = self;
        Invalid::unless_within("spec.nodes", self.nodes, 1..=MAX_NODES)?;
        Invalid::unless_within("spec.replication", self.replication, 1..=MAX_REPLICATION)?;
        Invalid::unless_within("spec.node.threads", node.threads, 1..=256)?;
        Invalid::unless_within("spec.node.disks", node.disks, 1..=64)?;
        let volumes = ByteSize::mebibytes(1)..=ByteSize(1 << 50);
        Invalid::unless_within("spec.node.volume.size", node.volume.size, volumes)?;
        Invalid::unless_within("spec.node.volume.count", node.volume.count, 1..=16)?;
        Invalid::unless_within("spec.node.compaction.garbage", node.compaction.garbage, 0.05..=1.0)?;
        let rates = ByteSize::kibibytes(64)..=ByteSize(1 << 50);
        Invalid::unless_within("spec.node.transferRate", node.transfer_rate, rates)?;
        if let Some(device) = &node.device {
            device.validate("spec.node.device")?;
        }
        let weight = |weight: &f64| Invalid::unless_within("spec.node.weights", *weight, 0.01..=MAX_WEIGHT);
        node.weights.iter().try_for_each(weight)?;
        self.check_execution()?;
        access_points.validate()?;
        self.site.iter().try_for_each(Site::validate)?;
        dataset.validate()?;
        sla.validate()?;
        if let Some(scaling) = &self.autoscaling {
            scaling.validate(self.nodes)?;
        }
        if self.require_token && self.site.is_some() {
            let problem = "sites do not know each other's tokens; remove this, or spec.site";
            return Err(Invalid::new("spec.requireToken", problem));
        }
        self.origin.as_ref().map_or_else(|| self.check_dataset_fits(), Origin::validate)
    }

    /// The smallest cluster is the test: there each node holds the most.
    fn check_dataset_fits(&self) -> Result<(), Invalid> {
        let nodes = *self.size_range().start();
        let objects = self.dataset.objects as f64;
        let weights = || (0..nodes).map(|ordinal| self.node.weight(ordinal));
        let heaviest = weights().fold(0.0, f64::max) / weights().sum::<f64>();
        let at_home =
            self.site.as_ref().map_or(1.0, |site| site.home / site.homes().map(|home| home.1).sum::<f64>());
        let share = at_home * (f64::from(self.replication) * heaviest).min(1.0);
        // Placement is random, so the fullest node holds some standard deviations more than the mean.
        let (mean, mean_square) = self.dataset.size_moments(RECORD_OVERHEAD_BYTES);
        let fullest = objects * share * mean + 5.0 * (objects * share * (1.0 - share) * mean_square).sqrt();
        let needed = ByteSize(fullest.ceil() as u64);
        if needed.0 <= self.node.volume.capacity() {
            return Ok(());
        }
        let (needed, volume) =
            (ByteSize(needed.0.div_ceil(self.node.volume.count.into())).rounded_up(), self.node.volume.size);
        Err(Invalid::new(
            "spec.dataset",
            format!(
                "{objects} objects of {} do not fit: with {nodes} node(s) and replication {} a volume holds up to \
                 {needed}, but spec.node.volume.size is {volume}; raise that to {needed}, or use fewer or smaller objects",
                self.dataset.size, self.replication
            ),
        ))
    }
}
