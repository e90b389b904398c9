//! What every model answers with.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use sojourn_stats::NodeId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub enum ModelName {
    MeanField,
    Mm1,
    Union,
    /// `union` with at most one disk operation a request.
    Odopr,
    /// `union` without the wait for `accept`.
    NoWta,
    /// `union` with one wait, which only a request that needs the disk or finds every process blocked has.
    Blocking,
}

impl fmt::Display for ModelName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::MeanField => "meanField",
            Self::Mm1 => "mm1",
            Self::Union => "union",
            Self::Odopr => "odopr",
            Self::NoWta => "noWta",
            Self::Blocking => "blocking",
        })
    }
}

/// Mean seconds in each stage, over all requests: a cache hit counts as no wait and no service.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StageMeans {
    pub wait: f64,
    /// On a disk or at the origin.
    pub service: f64,
    pub overhead: f64,
}

/// A latency objective: this share of the requests, from 0 to 1, within this many seconds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Target {
    pub share: f64,
    pub seconds: f64,
}

/// A distribution of latency, and whether to trust it.
#[derive(Clone)]
pub struct Prediction {
    pub model: ModelName,
    /// Requests a second.
    pub rate: f64,
    pub nodes: u32,
    /// Whether the question lies inside the model's range. If not, `why_not` says why.
    pub valid: bool,
    pub why_not: Option<String>,
    /// The rate at which the model's range ends for this cluster, if it does.
    pub limit_rate: Option<f64>,
    /// None where a queue grows without bound.
    pub stages: Option<StageMeans>,
    /// Mean seconds in the queue for each disk read, by node. May be empty.
    pub node_waits: BTreeMap<NodeId, f64>,
    share_within: Arc<dyn Fn(f64) -> f64 + Send + Sync>,
}

impl Prediction {
    pub(crate) fn new(
        model: ModelName,
        rate: f64,
        nodes: u32,
        share_within: impl Fn(f64) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self {
            model,
            rate,
            nodes,
            valid: true,
            why_not: None,
            limit_rate: None,
            stages: None,
            node_waits: BTreeMap::new(),
            share_within: Arc::new(share_within),
        }
    }

    /// Marks the answer as outside the model's range. The first reason given stands.
    pub(crate) fn doubt(&mut self, reason: impl Into<String>) {
        self.valid = false;
        self.why_not.get_or_insert_with(|| reason.into());
    }

    /// The share of requests, from 0 to 1, that take no longer than `seconds`.
    pub fn within(&self, seconds: f64) -> f64 {
        if seconds >= 0.0 { (self.share_within)(seconds).clamp(0.0, 1.0) } else { 0.0 }
    }

    /// The same for a load of which only the share `sent` reached the cluster. The rest has missed every threshold.
    pub fn of_sent(mut self, sent: f64) -> Self {
        let within = self.share_within;
        self.share_within = Arc::new(move |seconds| sent * within(seconds));
        self
    }

    /// Whether the target is met, inside the model's range.
    pub fn meets(&self, target: Target) -> bool {
        self.margin(target) >= 0.0
    }

    /// The logarithm of the misses that the target allows over those predicted, which is nearly linear in
    /// the size of a cluster. Minus infinity outside the model's range.
    pub(crate) fn margin(&self, target: Target) -> f64 {
        let misses = |share: f64| (1.0 - share).max(1e-12);
        if self.valid {
            (misses(target.share) / misses(self.within(target.seconds))).ln()
        } else {
            f64::NEG_INFINITY
        }
    }
}

impl fmt::Debug for Prediction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prediction")
            .field("model", &self.model)
            .field("rate", &self.rate)
            .field("nodes", &self.nodes)
            .field("why_not", &self.why_not)
            .field("limit_rate", &self.limit_rate)
            .field("stages", &self.stages)
            .finish_non_exhaustive()
    }
}
