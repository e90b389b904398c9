//! How a cluster chooses its own size.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::sla::validate_percentage;
use crate::{Invalid, MAX_NODES, Span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Autoscaling {
    /// The fewest nodes.
    pub min_nodes: u32,
    /// The most nodes.
    pub max_nodes: u32,
    /// `model` takes the fewest nodes that the forecast says will meet the SLA. The others are baselines:
    /// `static` keeps `nodes`, `utilization` is the rule of Kubernetes' HPA, `latency` reacts to the observed
    /// latency, and `squareRoot` adds the square root of the load to the load.
    pub policy: ScalingPolicy,
    /// `recommend` keeps `nodes`, and only reports the size that the policy would take.
    pub mode: ScalingMode,
    /// How long fewer nodes must have been enough before any leaves. If left out: 5m for `utilization`, and
    /// otherwise two SLA windows or twice the time that a node takes to join, whichever is longer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale_down_after: Option<Span>,
    /// With `model`, the percentage of windows that must meet the SLA. 99 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub confidence: Option<f64>,
    /// With `model`, the SLA is to hold with this many nodes lost. 0 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spare_nodes: Option<u32>,
    /// With `model`, the period after which the load may repeat itself. 24h if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycle: Option<Span>,
    /// With `model`, at `maxNodes`: answer 503 at once to the requests beyond what the nodes can serve within the
    /// SLA. Off if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub admission_control: Option<bool>,
    /// With `utilization`, the percentage of the time that disks should be busy. 70 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_utilization: Option<f64>,
    /// With `latency`, nodes are added once the SLA's percentile is above this. 80% of the SLA's latency if
    /// left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_latency: Option<Span>,
    /// With `squareRoot`, the multiple of the square root. 1 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub safety_factor: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ScalingPolicy {
    Model,
    Static,
    Utilization,
    Latency,
    SquareRoot,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ScalingMode {
    Resize,
    Recommend,
}

impl ScalingPolicy {
    /// As a spec spells it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Model => "model",
            Self::Static => "static",
            Self::Utilization => "utilization",
            Self::Latency => "latency",
            Self::SquareRoot => "squareRoot",
        }
    }
}

impl Default for Autoscaling {
    fn default() -> Self {
        Self {
            min_nodes: 1,
            max_nodes: 12,
            policy: ScalingPolicy::Model,
            mode: ScalingMode::Resize,
            scale_down_after: None,
            confidence: None,
            spare_nodes: None,
            cycle: None,
            admission_control: None,
            target_utilization: None,
            target_latency: None,
            safety_factor: None,
        }
    }
}

impl Autoscaling {
    /// Whether the cluster's size follows the policy, and not `nodes`.
    pub fn resizes(&self) -> bool {
        self.policy != ScalingPolicy::Static && self.mode == ScalingMode::Resize
    }

    pub fn confidence(&self) -> f64 {
        self.confidence.unwrap_or(99.0)
    }

    pub fn spare_nodes(&self) -> u32 {
        self.spare_nodes.unwrap_or(0)
    }

    pub fn cycle(&self) -> Span {
        self.cycle.unwrap_or(Span::secs(86_400))
    }

    pub fn admission_control(&self) -> bool {
        self.admission_control.unwrap_or(false)
    }

    pub fn target_utilization(&self) -> f64 {
        self.target_utilization.unwrap_or(70.0)
    }

    pub fn safety_factor(&self) -> f64 {
        self.safety_factor.unwrap_or(1.0)
    }

    pub(crate) fn validate(&self, nodes: u32) -> Result<(), Invalid> {
        let field = |name| format!("spec.autoscaling.{name}");
        let (min, max) = (self.min_nodes, self.max_nodes);
        Invalid::unless_within(&field("minNodes"), min, 1..=MAX_NODES)?;
        Invalid::unless_within(&field("maxNodes"), max, 1..=MAX_NODES)?;
        if min > max {
            let problem = format!("{min} is above maxNodes, {max}; lower minNodes or raise maxNodes");
            return Err(Invalid::new(field("minNodes"), problem));
        }
        if !(min..=max).contains(&nodes) {
            let problem = format!(
                "the cluster would start with {nodes}, outside autoscaling's {min} to {max}; set nodes within that range"
            );
            return Err(Invalid::new("spec.nodes", problem));
        }
        let delay = self.scale_down_after.unwrap_or_default();
        Invalid::unless_within(&field("scaleDownAfter"), delay, Span::ZERO..=Span::secs(86_400))?;
        validate_percentage(&field("confidence"), self.confidence(), 50.0)?;
        Invalid::unless_within(&field("spareNodes"), self.spare_nodes(), 0..=max - 1)?;
        Invalid::unless_within(&field("cycle"), self.cycle(), Span::secs(10)..=Span::secs(31 * 86_400))?;
        validate_percentage(&field("targetUtilization"), self.target_utilization(), 1.0)?;
        if let Some(latency) = self.target_latency {
            Invalid::unless_within(&field("targetLatency"), latency, Span::micros(1)..=Span::secs(600))?;
        }
        Invalid::unless_within(&field("safetyFactor"), self.safety_factor(), 0.0..=100.0)?;
        self.refuse_other_policies_settings()
    }

    /// A setting that nothing reads would pass for one that is in force. `static` reads none, but lets all
    /// stay, so that one edit pauses autoscaling.
    fn refuse_other_policies_settings(&self) -> Result<(), Invalid> {
        let settings = [
            ("confidence", self.confidence.is_some(), ScalingPolicy::Model),
            ("spareNodes", self.spare_nodes.is_some(), ScalingPolicy::Model),
            ("cycle", self.cycle.is_some(), ScalingPolicy::Model),
            ("admissionControl", self.admission_control(), ScalingPolicy::Model),
            ("targetUtilization", self.target_utilization.is_some(), ScalingPolicy::Utilization),
            ("targetLatency", self.target_latency.is_some(), ScalingPolicy::Latency),
            ("safetyFactor", self.safety_factor.is_some(), ScalingPolicy::SquareRoot),
        ];
        let is_stray = |owner| ![owner, ScalingPolicy::Static].contains(&self.policy);
        match settings.into_iter().find(|(_, is_set, owner)| *is_set && is_stray(*owner)) {
            None => Ok(()),
            Some((name, _, owner)) => Err(Invalid::new(
                format!("spec.autoscaling.{name}"),
                format!(
                    "the {} policy has no such setting; remove it, or set policy: {}",
                    self.policy.name(),
                    owner.name()
                ),
            )),
        }
    }
}
