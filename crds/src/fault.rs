//! What an experiment does to its nodes.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, LONGEST_LOAD, Span, StorageClusterSpec};

const MAX_FAULTS: usize = 256;

/// Something that happens to some nodes for some time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Fault {
    /// `slow` multiplies the disks' service time by `factor`. `fluctuate` divides it by `factor`, or leaves it,
    /// as each node tosses a coin every `period`. `pause` holds every request and reply. `kill` ends the process,
    /// which is then started again.
    pub kind: FaultKind,
    /// When it begins, from the end of the warm-up. If left out it holds in the warm-up too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<Span>,
    /// How long it lasts. Until the end of the experiment if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub duration: Option<Span>,
    /// The nodes' ordinals, from 0. If left out, `slow` and `fluctuate` strike all, also those that join later.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<u32>,
    /// For `slow` and `fluctuate`. 3 if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub factor: Option<f64>,
    /// For `fluctuate`. 100ms if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub period: Option<Span>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum FaultKind {
    Slow,
    Fluctuate,
    Pause,
    Kill,
}

/// An experiment's faults, set against a clock. Each node carries out its own part.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct FaultPlan {
    /// When the warm-up begins. It also tells one plan from another.
    pub start: Duration,
    pub warmup: Duration,
    /// From `start` to the end of the load.
    pub length: Duration,
    pub seed: u64,
    pub faults: Vec<Fault>,
}

impl Fault {
    /// On every node, from the first moment to the last.
    pub fn new(kind: FaultKind) -> Self {
        Self { kind, at: None, duration: None, nodes: Vec::new(), factor: None, period: None }
    }

    pub fn factor(&self) -> f64 {
        self.factor.unwrap_or(3.0)
    }

    pub fn period(&self) -> Duration {
        self.period.unwrap_or(Span::millis(100)).0
    }

    fn validate(&self, path: &str, cluster: &StorageClusterSpec) -> Result<(), Invalid> {
        let field = |name| format!("{path}.{name}");
        let changes_speed = matches!(self.kind, FaultKind::Slow | FaultKind::Fluctuate);
        let most = *cluster.size_range().end();
        let mistakes = [
            (
                "kind",
                changes_speed && cluster.node.device.is_none(),
                "only a shaped disk can change its speed; set the cluster's node.device",
            ),
            ("nodes", !changes_speed && self.nodes.is_empty(), "name the nodes, such as [0]"),
            ("at", !changes_speed && self.at.is_none(), "say when, such as 10s"),
            (
                "factor",
                !changes_speed && self.factor.is_some(),
                "only slow and fluctuate have a factor; remove it",
            ),
            (
                "period",
                self.kind != FaultKind::Fluctuate && self.period.is_some(),
                "only fluctuate has a period; remove it",
            ),
            (
                "duration",
                self.kind == FaultKind::Kill && self.duration.is_some(),
                "a killed node is started again as soon as it can be; remove this, or use pause",
            ),
        ];
        if let Some((name, _, problem)) = mistakes.into_iter().find(|(_, made, _)| *made) {
            return Err(Invalid::new(field(name), problem));
        }
        self.nodes
            .iter()
            .try_for_each(|node| Invalid::unless_within(&field("nodes"), *node, 0..=most - 1))?;
        let year = LONGEST_LOAD;
        Invalid::unless_within(&field("at"), self.at.unwrap_or_default(), Span::ZERO..=year)?;
        Invalid::unless_within(&field("duration"), self.duration.unwrap_or(year), Span::micros(1)..=year)?;
        Invalid::unless_within(&field("period"), Span(self.period()), Span::micros(100)..=year)?;
        Invalid::unless_within(&field("factor"), self.factor(), 0.001..=1000.0)
    }

    pub(crate) fn validate_all(faults: &[Self], cluster: &StorageClusterSpec) -> Result<(), Invalid> {
        if faults.len() > MAX_FAULTS {
            return Err(Invalid::new(
                "spec.faults",
                format!("there are {}; give at most {MAX_FAULTS}", faults.len()),
            ));
        }
        faults
            .iter()
            .enumerate()
            .try_for_each(|(index, fault)| fault.validate(&format!("spec.faults[{index}]"), cluster))
    }
}
