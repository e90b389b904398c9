//! A Sojourn cluster in the terms of the two published models, each at its best. They know no writes, and
//! take one for a read that misses the cache.

use sojourn_crds::Span;

use crate::law::span;
use crate::mm1::{HitRatio, Mm1, Server};
use crate::union::{Device, Frontend, Operation, Timeouts, Union};
use crate::{Calibration, Delay, DiskGroup};

/// The groups are unequal servers. As in the paper, they share the load evenly, nothing but a disk takes
/// time, and the hit ratio is a line in the rate.
pub fn mm1_of(calibration: &Calibration) -> Mm1 {
    let service = calibration.service.as_ref().map_or(0.0, Delay::mean);
    let measured = HitRatio {
        intercept: 1.0 - calibration.disk_ratio(calibration.nodes) - calibration.writes.ratio,
        slope: 0.0,
    };
    let server = |group: &DiskGroup| Server {
        count: (group.share * f64::from(calibration.nodes)).round().max(1.0) as u32,
        disks: calibration.disks * calibration.slots,
        disk_rate: (service * group.slowness).max(1e-9).recip(),
        hit_ratio: calibration.hit_ratio_line.unwrap_or(measured),
    };
    Mm1 { servers: calibration.groups.iter().map(server).collect() }
}

/// Without an event loop, a node's cache hits never wait behind its disk reads, so memory and the origin enter the mixture as
/// devices of their own, too many to queue. The index is in memory and connections are pooled, so a
/// request has one disk operation and no wait for accept, and both baselines equal the full model.
pub fn union_of(calibration: &Calibration, rate: f64, nodes: u32) -> Union {
    const TOO_MANY_TO_QUEUE: u32 = 1 << 28;
    if let Some(event_loops) = &calibration.event_loop {
        return event_loops.union(calibration, rate, nodes);
    }
    let kind = |share: f64, count: u32, data| Device {
        count,
        weight: share / f64::from(count),
        data,
        ..Device::default()
    };
    let gamma = |delay: &Delay, slowness: f64| Operation {
        miss: 1.0,
        mean: span(delay.mean() * slowness),
        shape: if delay.variance() > 0.0 {
            (delay.mean().powi(2) / delay.variance()).clamp(0.01, 1e6)
        } else {
            1e6
        },
    };
    let (on_disk, service) = (
        calibration.disk_ratio(nodes) + calibration.writes.ratio,
        calibration.service.clone().unwrap_or_default(),
    );
    let disks = f64::from(nodes) * f64::from(calibration.disks * calibration.slots);
    let group = |group: &DiskGroup| {
        kind(
            on_disk * group.share * group.load,
            (group.share * disks).round().max(1.0) as u32,
            gamma(&service, group.slowness),
        )
    };
    let mut devices: Vec<_> = calibration.groups_at(rate, nodes).iter().map(group).collect();
    devices.push(kind(calibration.origin_share(), TOO_MANY_TO_QUEUE, gamma(&calibration.origin, 1.0)));
    devices.push(kind(1.0 - on_disk - calibration.origin_share(), TOO_MANY_TO_QUEUE, Operation::CACHED));
    devices.retain(|device| device.weight > 0.0);
    let overhead = &calibration.overhead;
    let parse: Span = span(on_disk * overhead.miss.mean() + (1.0 - on_disk) * overhead.hit.mean());
    Union {
        accept_wait: false,
        waits_if_blocked: false,
        devices,
        frontend: Some(Frontend { processes: u32::MAX, parse }),
        timeouts: Timeouts::default(),
    }
}
