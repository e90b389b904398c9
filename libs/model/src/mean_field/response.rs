//! A request's whole latency: its tier's wait and service, and the overhead of network and proxy.

use serde::{Deserialize, Serialize};
use sojourn_stats::Overhead;

use super::{Backlog, Waits, WritePath};
use crate::{Delay, ModelName, Prediction, StageMeans};

/// The latency that no queue or device accounts for.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Overheads {
    /// Of a request served from memory.
    pub hit: Delay,
    /// Of any other.
    pub miss: Delay,
}

impl Overheads {
    /// Where one kind has not been seen, the other stands in for it.
    pub(crate) fn measured(overhead: &Overhead) -> Self {
        let (hit, miss) = (Delay::measured(&overhead.hit), Delay::measured(&overhead.miss));
        Self { hit: hit.clone().or(miss.clone()).unwrap_or_default(), miss: miss.or(hit).unwrap_or_default() }
    }
}

/// The requests that go to one group of disks.
#[derive(Clone, Debug)]
pub struct DiskPath {
    /// Of all requests.
    pub share: f64,
    pub waits: Waits,
    /// Where routing gives reads shorter ones.
    pub write_waits: Option<Waits>,
    /// If the queues are draining, the wait that they began with, in seconds.
    pub falling_from: Option<f64>,
    pub service: Delay,
}

impl DiskPath {
    pub fn write_waits(&self) -> &Waits {
        self.write_waits.as_ref().unwrap_or(&self.waits)
    }
}

#[derive(Clone, Debug)]
pub struct Response {
    pub disks: Vec<DiskPath>,
    pub writes: Option<WritePath>,
    pub backlog: Option<Backlog>,
    pub origin_share: f64,
    pub origin: Delay,
    pub overhead: Overheads,
}

impl Response {
    fn write_share(&self) -> f64 {
        self.writes.as_ref().map_or(0.0, |writes| writes.share)
    }

    fn hit_share(&self) -> f64 {
        (1.0 - self.origin_share - self.write_share() - self.disks.iter().map(|path| path.share).sum::<f64>())
            .max(0.0)
    }

    /// The share of the requests that need no disk which are held back for no longer than `seconds`.
    fn released_within(&self, seconds: f64) -> f64 {
        let on_disks: f64 = self.disks.iter().map(|path| path.share).sum();
        let Some(backlog) = self.backlog.filter(|_| on_disks > 0.0) else { return 1.0 };
        let released = |path: &DiskPath| path.share * backlog.released_within(path, seconds);
        self.disks.iter().map(released).sum::<f64>() / on_disks
    }

    fn stages(&self) -> Option<StageMeans> {
        let hits = self.hit_share();
        let mut means = StageMeans {
            wait: 0.0,
            service: self.origin_share * self.origin.mean(),
            overhead: hits * self.overhead.hit.mean() + (1.0 - hits) * self.overhead.miss.mean(),
        };
        for path in &self.disks {
            means.wait += path.share * path.waits.mean?;
            means.service += path.share * path.service.mean();
        }
        for ((share, service), path) in self.writes.iter().flat_map(|writes| &writes.groups).zip(&self.disks)
        {
            means.wait += self.write_share() * share * path.write_waits().mean?;
            means.service += self.write_share() * share * service.mean();
        }
        Some(means)
    }

    pub fn into_prediction(self, rate: f64, nodes: u32) -> Prediction {
        let (stages, hits, outline) = (self.stages(), self.hit_share(), self.overhead.miss.outline());
        let written = self.writes.as_ref().map(|writes| writes.distribution(self.overhead.miss.clone()));
        let mut prediction = Prediction::new(ModelName::MeanField, rate, nodes, move |seconds| {
            let Overheads { hit, miss } = &self.overhead;
            let on_disk = |path: &DiskPath| {
                let after_waiting = |left| path.waits.some_served_within(&path.service, left);
                let waited: f64 =
                    outline.iter().map(|(time, share)| share * after_waiting(seconds - time)).sum();
                path.share * (path.waits.none() * path.service.sum_within(miss, seconds) + waited)
            };
            let elsewhere =
                hits * hit.within(seconds) + self.origin_share * self.origin.sum_within(miss, seconds);
            let writes =
                written.as_ref().map_or(0.0, |within| self.write_share() * within(&self.disks, seconds));
            elsewhere * self.released_within(seconds) + writes + self.disks.iter().map(on_disk).sum::<f64>()
        });
        prediction.stages = stages;
        prediction
    }
}
