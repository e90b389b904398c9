//! The parameters of `union`, measured on nodes that run event loops (Su et al., section 4.2).

use serde::{Deserialize, Serialize};
use sojourn_crds::{Invalid, Span, StorageClusterSpec};
use sojourn_stats::{Cumulative, Histogram, NodeWork};

use crate::law::span;
use crate::union::{Device, Frontend, Operation, Timeouts, Union};
use crate::yaml::rounded;
use crate::{Calibration, Delay, DiskGroup};

/// A calibration rests on between this many of the latest reads and twice as many.
const MEMORY_READS: u64 = 10_000;

/// What the spec says of them. The disk's times are not among it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Workers {
    processes: u32,
    parse: Span,
    connect_timeout: Span,
    network_timeout: Span,
}

/// The mean node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EventLoops {
    device: Device,
    #[serde(default)]
    timeouts: Timeouts,
}

/// The latest work, in two halves of which the older is dropped as the newer fills.
#[derive(Clone, Debug, Default)]
pub(crate) struct RecentWork([NodeWork; 2]);

impl RecentWork {
    pub fn add(&mut self, work: &NodeWork) {
        let [older, newer] = &mut self.0;
        if newer.reads() >= MEMORY_READS {
            *older = std::mem::take(newer);
        }
        newer.merge(work);
    }

    pub fn total(&self) -> NodeWork {
        let mut total = self.0[0].clone();
        total.merge(&self.0[1]);
        total
    }
}

impl Workers {
    pub(crate) fn of(cluster: &StorageClusterSpec) -> Option<Self> {
        let sojourn_crds::EventLoop { processes, parse, connect_timeout, .. } = cluster.node.event_loop()?;
        Some(Self { processes, parse, connect_timeout, network_timeout: cluster.access_points.timeout })
    }

    pub(crate) fn measured(self, work: &NodeWork) -> EventLoops {
        let share = |count: u64| rounded(count as f64 / work.reads().max(1) as f64, 5);
        // The gamma law with the same two moments.
        let operation = |times: &Histogram| {
            let (mean, variance) = (times.mean().unwrap_or(0.0), times.variance().unwrap_or(0.0));
            let shape = if variance > 0.0 { (mean * mean / variance).clamp(0.01, 1e6) } else { 1.0 };
            Operation { miss: share(times.count()).min(1.0), mean: span(mean), shape: rounded(shape, 3) }
        };
        let device = Device {
            processes: self.processes,
            parse: self.parse,
            extra_chunks: share(work.further_chunks),
            index: operation(&work.index_service),
            meta: operation(&work.metadata_service),
            data: operation(&work.read_service()),
            ..Device::default()
        };
        let timeouts =
            Timeouts { connect: self.connect_timeout, network: self.network_timeout, ..Timeouts::default() };
        EventLoops { device, timeouts }
    }
}

impl EventLoops {
    /// Each group of disks is a kind of device. The overhead of network and proxy is a front end that never queues.
    pub(crate) fn union(&self, calibration: &Calibration, rate: f64, nodes: u32) -> Union {
        let kind = |group: &DiskGroup| {
            let slowed = |operation: Operation| Operation {
                mean: span(operation.mean.seconds() * group.slowness),
                ..operation
            };
            let Device { index, meta, data, .. } = self.device;
            Device {
                count: (group.share * f64::from(nodes)).round().max(1.0) as u32,
                weight: group.load.max(1e-6),
                index: slowed(index),
                meta: slowed(meta),
                data: slowed(data),
                ..self.device.clone()
            }
        };
        let (overhead, miss) = (&calibration.overhead, calibration.miss_ratio);
        let parse = span(miss * median(&overhead.miss) + (1.0 - miss) * median(&overhead.hit));
        Union {
            accept_wait: true,
            waits_if_blocked: false,
            devices: calibration.groups_at(rate, nodes).iter().map(kind).collect(),
            frontend: Some(Frontend { processes: u32::MAX, parse }),
            timeouts: self.timeouts,
        }
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        let devices = vec![self.device.clone()];
        let checked = Union {
            accept_wait: true,
            waits_if_blocked: false,
            devices,
            frontend: None,
            timeouts: self.timeouts,
        }
        .validate();
        checked
            .map_err(|invalid| Invalid::new("eventLoop", invalid.to_string().replace("devices[0]", "device")))
    }
}

/// A try that timed out counts as overhead, and a few of those would make a mean.
fn median(delay: &Delay) -> f64 {
    let (mut low, mut high) = (0.0, 2.0 * delay.mean());
    for _ in 0..32 {
        let middle = f64::midpoint(low, high);
        if delay.within(middle) < 0.5 { low = middle } else { high = middle }
    }
    high
}
