//! What is known of a cluster without measuring it.

use serde::{Deserialize, Serialize};
use sojourn_crds::{Autoscaling, Selection, Span, StorageClusterSpec};

use crate::Workers;

/// The part of a spec that a predictor may read. It leaves out `node.device`: service times are measured.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub replication: u32,
    pub selection: Selection,
    pub access_points: u32,
    /// One node's memory cache.
    pub cache_bytes: u64,
    pub backpressure: Option<Backpressure>,
    pub workers: Option<Workers>,
}

/// C3's rate control. While disks have more than `tolerance` of work waiting, every request waits out the
/// excess at its access point, cache hits too.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Backpressure {
    pub tolerance: Span,
    /// The most requests that one access point holds.
    pub backlog: u32,
}

impl Layout {
    pub fn of(spec: &StorageClusterSpec) -> Self {
        let routing = &spec.access_points;
        // Admission control refuses what would otherwise be held.
        let sheds = spec.autoscaling.as_ref().is_some_and(Autoscaling::admission_control);
        let holds_back = !sheds
            && routing.c3.rate_control
            && matches!(routing.selection, Selection::C3 | Selection::RoundRobin);
        Self {
            backpressure: holds_back
                .then_some(Backpressure { tolerance: routing.c3.tolerance, backlog: routing.backlog }),
            replication: spec.replication,
            selection: spec.access_points.selection,
            access_points: spec.access_points.replicas,
            cache_bytes: spec.node.cache.0,
            workers: Workers::of(spec),
        }
    }

    /// How many nodes share one key's requests, and so end up caching it.
    pub(crate) fn spread(&self, nodes: u32) -> u32 {
        if self.selection == Selection::Primary { 1 } else { self.replication.min(nodes).max(1) }
    }

    /// How many replicas the router compares. 1 for a selection that ignores load.
    pub(crate) fn choices(&self, nodes: u32) -> u32 {
        match self.selection {
            Selection::Primary | Selection::Random | Selection::RoundRobin | Selection::DynamicSnitch => 1,
            Selection::TwoChoices => self.spread(nodes).min(2),
            _ => self.spread(nodes),
        }
    }

    /// The size of the one cache that would miss as often as the cluster's do together.
    pub(crate) fn pooled_cache_bytes(&self, nodes: u32) -> f64 {
        self.cache_bytes as f64 * f64::from(nodes) / f64::from(self.spread(nodes))
    }
}

/// Whether `meanField` was derived for this selection. It takes any other for the most similar of those.
pub fn covers(selection: Selection) -> bool {
    matches!(selection, Selection::C3 | Selection::Primary | Selection::Random | Selection::LeastOutstanding)
}
