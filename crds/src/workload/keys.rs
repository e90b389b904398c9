//! Which objects are asked for.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::refuse_any;
use crate::{Invalid, Span};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Keys {
    /// `zipf` favours the first objects and `latest` the newest. `hotSpot` favours a run of objects.
    pub distribution: KeyDistribution,
    /// With `zipf` and `latest`, the object of rank k is asked for in proportion to 1/k to this power. 0.99 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub exponent: Option<f64>,
    /// With `hotSpot`, the share of the objects that are hot. 0.2 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hot_objects: Option<f64>,
    /// With `hotSpot`, the share of the requests that go to them. 0.8 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hot_requests: Option<f64>,
    /// With `hotSpot`, how often the spot moves on to the next run of objects. It stays if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub move_every: Option<Span>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum KeyDistribution {
    #[default]
    Zipf,
    Uniform,
    Latest,
    HotSpot,
}

impl Keys {
    pub fn exponent(&self) -> f64 {
        self.exponent.unwrap_or(0.99)
    }

    pub fn hot_objects(&self) -> f64 {
        self.hot_objects.unwrap_or(0.2)
    }

    pub fn hot_requests(&self) -> f64 {
        self.hot_requests.unwrap_or(0.8)
    }

    pub(super) fn validate(&self, path: &str) -> Result<(), Invalid> {
        if !matches!(self.distribution, KeyDistribution::Zipf | KeyDistribution::Latest) {
            let problem = "only zipf and latest have an exponent; remove it, or set distribution: zipf";
            refuse_any(path, &[("exponent", self.exponent.is_some())], problem)?;
        }
        if self.distribution != KeyDistribution::HotSpot {
            let fields = [
                ("hotObjects", self.hot_objects.is_some()),
                ("hotRequests", self.hot_requests.is_some()),
                ("moveEvery", self.move_every.is_some()),
            ];
            refuse_any(path, &fields, "only a hot spot has this; remove it, or set distribution: hotSpot")?;
        }
        Invalid::unless_within(&format!("{path}.exponent"), self.exponent(), 0.0..=10.0)?;
        Invalid::unless_within(&format!("{path}.hotObjects"), self.hot_objects(), 0.0..=1.0)?;
        Invalid::unless_within(&format!("{path}.hotRequests"), self.hot_requests(), 0.0..=1.0)?;
        self.move_every.map_or(Ok(()), |every| {
            Invalid::unless_within(&format!("{path}.moveEvery"), every, Span::millis(1)..=super::LONGEST_LOAD)
        })
    }
}
