//! The part of a load that writes, and what it adds to the disks' work.

use serde::{Deserialize, Serialize};
use sojourn_crds::Invalid;
use sojourn_stats::{NodeWork, Usage};

use crate::Delay;
use crate::estimate::{Recent, Tracker};
use crate::yaml::rounded;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Writes {
    /// The share of requests that write or delete. Each is a job for a disk at every replica.
    pub ratio: f64,
    /// Disk jobs a request that nobody waits for, such as compaction's.
    pub chores: f64,
    /// The service times of the two kinds of request, where they differ from that of all jobs together.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_service: Option<Delay>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub write_service: Option<Delay>,
}

impl Writes {
    pub(crate) fn is_none(&self) -> bool {
        *self == Self::default()
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_within("writes.ratio", self.ratio, 0.0..=1.0)?;
        Invalid::unless_within("writes.chores", self.chores, 0.0..=1e6)
    }

    /// Of one stretch. `work` is all the nodes' together.
    pub(crate) fn measured(usage: &Usage, work: &NodeWork) -> Self {
        let mut meter = WriteMeter::default();
        meter.add(usage, work);
        meter.writes()
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct WriteMeter {
    ratio: Tracker,
    /// Compaction comes in spurts, which a tracker would take for changes.
    chores: f64,
    requests: f64,
    read_service: Recent,
    write_service: Recent,
}

impl WriteMeter {
    const CHORE_MEMORY: f64 = 50_000.0;

    pub fn add(&mut self, usage: &Usage, work: &NodeWork) {
        let requests = usage.demand.requests as f64;
        let share = self.ratio.mean().unwrap_or(0.5).clamp(0.02, 0.98);
        self.ratio.add(requests, usage.demand.writes as f64, share * (1.0 - share));
        let kept = Self::CHORE_MEMORY / self.requests.max(Self::CHORE_MEMORY);
        self.chores = kept * self.chores + work.chores as f64;
        self.requests = kept * self.requests + requests;
        if work.writes > 0 {
            self.read_service.add(&work.read_service());
            self.write_service.add(&work.write_service);
        }
    }

    pub fn writes(&self) -> Writes {
        let ratio = rounded(self.ratio.mean().unwrap_or(0.0).clamp(0.0, 1.0), 5);
        let [reads, writes] = [&self.read_service, &self.write_service].map(Recent::histogram);
        // Shaped devices take as long for either, and then all jobs together are the better sample.
        let differ = reads.mean().zip(writes.mean()).is_some_and(|(read, write)| {
            let noise =
                |times: &sojourn_stats::Histogram| times.variance().unwrap_or(0.0) / times.count() as f64;
            ratio > 0.0 && (read - write).abs() > 0.05 * read + 4.0 * (noise(reads) + noise(writes)).sqrt()
        });
        Writes {
            ratio,
            chores: rounded(self.chores / self.requests.max(100.0), 5),
            read_service: Delay::measured(reads).filter(|_| differ),
            write_service: Delay::measured(writes).filter(|_| differ),
        }
    }
}
