//! The service time of a shaped disk.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Span};

/// Makes each disk a queue with this service time. The read still happens; its completion is held
/// until the drawn time has passed.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Device {
    /// The distribution of the service time.
    pub distribution: ServiceDistribution,
    /// The mean service time of one read.
    pub mean: Span,
    /// The gamma distribution's shape: 1 is exponential, and larger is steadier. 3 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shape: Option<f64>,
    /// How many reads a disk serves at once.
    pub concurrency: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ServiceDistribution {
    Exponential,
    Gamma,
    Constant,
}

impl Default for Device {
    fn default() -> Self {
        Self { distribution: ServiceDistribution::Gamma, mean: Span::millis(8), shape: None, concurrency: 1 }
    }
}

impl Device {
    /// The shape of the gamma distribution that the service time follows, unless it is constant.
    pub fn gamma_shape(&self) -> Option<f64> {
        match self.distribution {
            ServiceDistribution::Exponential => Some(1.0),
            ServiceDistribution::Gamma => Some(self.shape.unwrap_or(3.0)),
            ServiceDistribution::Constant => None,
        }
    }

    pub(crate) fn validate(&self, path: &str) -> Result<(), Invalid> {
        Invalid::unless_within(&format!("{path}.mean"), self.mean, Span::micros(1)..=Span::secs(10))?;
        Invalid::unless_within(&format!("{path}.concurrency"), self.concurrency, 1..=256)?;
        let field = format!("{path}.shape");
        match (self.shape, self.distribution) {
            (None, _) => Ok(()),
            (Some(shape), ServiceDistribution::Gamma) => Invalid::unless_within(&field, shape, 0.1..=1000.0),
            (Some(_), _) => Err(Invalid::new(
                field,
                "only a gamma distribution has a shape; remove it, or set distribution: gamma",
            )),
        }
    }
}
