//! The latency objectives that a cluster is held to.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Span};

const MAX_FURTHER_OBJECTIVES: usize = 7;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Sla {
    /// The percentage of requests that must be within `latency`.
    pub percentile: f64,
    /// The bound on a request's time from when it was due to its last byte.
    pub latency: Span,
    /// The objectives are judged over each stretch of this length.
    pub window: Span,
    /// Further objectives. A window meets the SLA only if it meets them all.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub also: Vec<Objective>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Objective {
    /// The percentage of requests that must be within `latency`.
    pub percentile: f64,
    /// The bound on a request's time from when it was due to its last byte.
    pub latency: Span,
}

impl Default for Sla {
    fn default() -> Self {
        Self { percentile: 95.0, latency: Span::millis(50), window: Span::secs(10), also: Vec::new() }
    }
}

impl Objective {
    /// The share of requests, from 0 to 1, that must be within the latency.
    pub fn share(&self) -> f64 {
        self.percentile / 100.0
    }

    /// Whether `within` of `requests` are enough.
    pub fn is_met(&self, within: f64, requests: f64) -> bool {
        // 99.9 / 100 rounds to just above 999 / 1000.
        within >= (self.share() - 1e-12) * requests
    }

    fn validate(&self, path: &str) -> Result<(), Invalid> {
        validate_percentage(&format!("{path}.percentile"), self.percentile, 1.0)?;
        Invalid::unless_within(&format!("{path}.latency"), self.latency, Span::micros(1)..=Span::secs(600))
    }
}

pub(crate) fn validate_percentage(field: &str, value: f64, least: f64) -> Result<(), Invalid> {
    if value > 0.0 && value < 1.0 {
        return Err(Invalid::new(field, format!("{value} is a share; write it as a percentage, such as 95")));
    }
    Invalid::unless_within(field, value, least..=99.9999)
}

impl Sla {
    /// The objective that `percentile` and `latency` give.
    pub fn first(&self) -> Objective {
        Objective { percentile: self.percentile, latency: self.latency }
    }

    /// The first objective, and then the further ones.
    pub fn objectives(&self) -> impl Iterator<Item = Objective> + '_ {
        [self.first()].into_iter().chain(self.also.iter().copied())
    }

    /// The share of requests, from 0 to 1, that must be within the latency.
    pub fn share(&self) -> f64 {
        self.first().share()
    }

    /// The control loop's period. A whole number of ticks makes a window.
    pub fn tick(&self) -> Duration {
        let wanted = (self.window.0 / 10).clamp(Duration::from_millis(500), Duration::from_secs(5));
        self.window.0 / self.window.0.div_duration_f64(wanted).round().max(1.0) as u32
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        self.first().validate("spec.sla")?;
        Invalid::unless_within("spec.sla.window", self.window, Span::millis(100)..=Span::secs(3600))?;
        if self.also.len() > MAX_FURTHER_OBJECTIVES {
            let problem = format!("the list is too long; give at most {MAX_FURTHER_OBJECTIVES} objectives");
            return Err(Invalid::new("spec.sla.also", problem));
        }
        let mut further = self.also.iter().enumerate();
        further.try_for_each(|(index, objective)| objective.validate(&format!("spec.sla.also[{index}]")))
    }
}
