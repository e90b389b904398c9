//! What a load generator saw.

use std::time::Duration;

use crate::{Histogram, Served, Stages, cumulative};

/// How a scheduled request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// A 200 with the right bytes, an acknowledged write, or a 404 that the load's own deletes and inserts explain.
    Ok,
    /// A 200 with wrong bytes.
    Corrupt,
    /// Another HTTP status.
    Status(u16),
    /// The connection could not be made, or broke.
    Error,
    Timeout,
    /// Never sent: the generator had its most requests in flight, or was a whole timeout behind.
    Dropped,
}

impl std::fmt::Display for Ending {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Ok => f.write_str("200"),
            Self::Corrupt => f.write_str("corrupt"),
            Self::Status(code) => code.fmt(f),
            Self::Error => f.write_str("error"),
            Self::Timeout => f.write_str("timeout"),
            Self::Dropped => f.write_str("dropped"),
        }
    }
}

/// One request, with its times counted from the start of the warm-up.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outcome {
    pub scheduled: Duration,
    pub sent: Duration,
    pub done: Duration,
    pub ending: Ending,
    pub served: Option<Served>,
}

cumulative! {
    /// The requests that were due in some stretch of time.
    pub struct Tally {
        pub ok: u64,
        pub corrupt: u64,
        /// Error statuses and broken connections.
        pub errors: u64,
        pub timed_out: u64,
        pub dropped: u64,
        /// For each of the experiment's bounds, exactly how many requests were `ok` within it.
        pub within: Vec<u64>,
        /// Of the `ok` requests, from when each was due to its last byte.
        pub stages: Stages,
        /// How late requests were sent. It is part of their latency.
        pub send_lag: Histogram,
        /// The same for each tenant, if the experiment has tenants.
        pub tenants: Vec<Tally>,
    }
}

impl Tally {
    pub fn failed(&self) -> u64 {
        self.errors + self.timed_out + self.dropped
    }

    pub fn scheduled(&self) -> u64 {
        self.ok + self.corrupt + self.failed()
    }

    /// The share of all scheduled requests that were `ok` within the bound of this index.
    pub fn share_within(&self, bound: usize) -> Option<f64> {
        let within = self.within.get(bound).copied().unwrap_or(0);
        (self.scheduled() > 0).then(|| within as f64 / self.scheduled() as f64)
    }

    pub fn record(&mut self, outcome: &Outcome, bounds: &[Duration]) {
        if outcome.ending != Ending::Dropped {
            self.send_lag.record(outcome.sent.saturating_sub(outcome.scheduled));
        }
        match outcome.ending {
            Ending::Corrupt => self.corrupt += 1,
            Ending::Status(_) | Ending::Error => self.errors += 1,
            Ending::Timeout => self.timed_out += 1,
            Ending::Dropped => self.dropped += 1,
            Ending::Ok => {
                self.ok += 1;
                let latency = outcome.done.saturating_sub(outcome.scheduled);
                self.stages.record(latency, outcome.served.as_ref());
                self.within.resize(bounds.len(), 0);
                self.within
                    .iter_mut()
                    .zip(bounds)
                    .for_each(|(count, bound)| *count += u64::from(latency <= *bound));
            }
        }
    }
}
