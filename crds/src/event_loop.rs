//! A node that serves reads as OpenStack Swift does: with a few processes that block on the disk.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{ByteSize, Device, Invalid, Node, ScalingPolicy, Span, StorageClusterSpec};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Execution {
    #[default]
    Async,
    EventLoop,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct EventLoop {
    /// The workers that share the disk. Each does one thing at a time, and nothing else while it waits for the disk.
    pub processes: u32,
    /// How long a request keeps its worker busy before anything is looked up.
    pub parse: Span,
    /// An object is read in pieces of this size, with other requests' turns between them.
    pub chunk: ByteSize,
    /// Where an object is looked up first.
    pub index: LookupTable,
    /// Where its attributes are read next.
    pub metadata: LookupTable,
    /// A connection that no worker has accepted after this long gets a 503, and the access point tries elsewhere.
    pub connect_timeout: Span,
}

/// Blocks on the disk, behind a cache of their own. Each object's entry is in one of them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct LookupTable {
    /// How many blocks the entries are spread over.
    pub blocks: u32,
    /// How many of them the cache holds.
    pub cached: u32,
    /// The mean time to read a block, which follows a gamma distribution.
    pub mean: Span,
    /// That distribution's shape.
    pub shape: f64,
}

impl Default for EventLoop {
    fn default() -> Self {
        Self {
            processes: 1,
            parse: Span::millis(1),
            chunk: ByteSize::kibibytes(64),
            index: LookupTable::default(),
            metadata: LookupTable::default(),
            connect_timeout: Span::millis(500),
        }
    }
}

impl Default for LookupTable {
    fn default() -> Self {
        Self { blocks: 256, cached: 192, mean: Span::millis(8), shape: 3.0 }
    }
}

impl LookupTable {
    pub fn device(&self) -> Device {
        Device { mean: self.mean, shape: Some(self.shape), ..Device::default() }
    }

    fn validate(&self, path: &str) -> Result<(), Invalid> {
        Invalid::unless_within(&format!("{path}.blocks"), self.blocks, 1..=1 << 20)?;
        Invalid::unless_within(&format!("{path}.cached"), self.cached, 0..=self.blocks)?;
        self.device().validate(path)
    }
}

impl Node {
    /// `None` unless the node runs one.
    pub fn event_loop(&self) -> Option<EventLoop> {
        (self.execution == Execution::EventLoop).then(|| self.event_loop.unwrap_or_default())
    }
}

impl StorageClusterSpec {
    pub(crate) fn check_execution(&self) -> Result<(), Invalid> {
        let refuse = |field: &str, problem: &str| Err(Invalid::new(field, problem));
        let Some(spec) = self.node.event_loop() else {
            return match self.node.event_loop {
                Some(_) => refuse(
                    "spec.node.eventLoop",
                    "this has no effect; remove it, or set execution: eventLoop",
                ),
                None => Ok(()),
            };
        };
        if self.node.disks != 1 {
            return refuse(
                "spec.node.disks",
                "an event loop serves one disk; remove this, and add nodes for more",
            );
        }
        if self.node.device.as_ref().is_none_or(|device| device.concurrency != 1) {
            let problem =
                "an event loop needs a disk that serves one read at a time; give one, such as {mean: 8ms}";
            return refuse("spec.node.device", problem);
        }
        if self.autoscaling.as_ref().is_some_and(|scaling| scaling.policy == ScalingPolicy::Model) {
            let problem =
                "`model` sizes by meanField, which does not know event loops; choose another policy";
            return refuse("spec.autoscaling.policy", problem);
        }
        let field = |name| format!("spec.node.eventLoop.{name}");
        Invalid::unless_within(&field("processes"), spec.processes, 1..=256)?;
        Invalid::unless_within(&field("parse"), spec.parse, Span::ZERO..=Span::secs(1))?;
        Invalid::unless_within(&field("chunk"), spec.chunk, ByteSize::kibibytes(4)..=ByteSize::mebibytes(1))?;
        Invalid::unless_within(
            &field("connectTimeout"),
            spec.connect_timeout,
            Span::millis(1)..=Span::secs(3600),
        )?;
        spec.index.validate(&field("index"))?;
        spec.metadata.validate(&field("metadata"))
    }
}
