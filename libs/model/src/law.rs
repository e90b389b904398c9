//! Distributions of a duration, as parameter files write them.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::Span;
use statrs::function::{erf::erfc, gamma::gamma_lr};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "distribution", deny_unknown_fields, rename_all = "camelCase")]
pub enum Law {
    Exponential {
        mean: Span,
    },
    Constant {
        mean: Span,
    },
    /// Negative values count as zero.
    Normal {
        mean: Span,
        deviation: Span,
    },
    Gamma {
        mean: Span,
        shape: f64,
    },
    /// `shares[i]` of the values are no longer than `times[i]`, with straight lines between.
    Measured {
        #[serde(serialize_with = "crate::yaml::on_one_line")]
        times: Vec<Span>,
        #[serde(serialize_with = "crate::yaml::on_one_line")]
        shares: Vec<f64>,
    },
}

impl Law {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Exponential { .. } => "exponential",
            Self::Constant { .. } => "constant",
            Self::Normal { .. } => "normal",
            Self::Gamma { .. } => "gamma",
            Self::Measured { .. } => "measured",
        }
    }

    /// The share of values that are no longer than `seconds`.
    pub fn within(&self, seconds: f64) -> f64 {
        match self {
            Self::Constant { mean } => f64::from(seconds >= mean.seconds()),
            Self::Exponential { mean } => gamma_within(1.0, mean.seconds(), seconds),
            Self::Gamma { mean, shape } => gamma_within(*shape, mean.seconds(), seconds),
            Self::Normal { mean, deviation } if deviation.0.is_zero() => f64::from(seconds >= mean.seconds()),
            Self::Normal { mean, deviation } => {
                0.5 * erfc((mean.seconds() - seconds) / (deviation.seconds() * std::f64::consts::SQRT_2))
            }
            Self::Measured { times, shares } => {
                let points: Vec<_> =
                    times.iter().map(|time| time.seconds()).zip(shares.iter().copied()).collect();
                crate::delay::share_within(&points, seconds)
            }
        }
    }

    /// What is wrong with it, and the cure.
    pub(crate) fn problem(&self) -> Option<&'static str> {
        match self {
            Self::Gamma { shape, .. } if !(0.01..=1e6).contains(shape) => {
                Some("the shape is out of range; use a value from 0.01 to 1000000")
            }
            Self::Measured { times, shares } if times.is_empty() || times.len() != shares.len() => {
                Some("times and shares differ in length, or are empty; give one share for each time")
            }
            Self::Measured { times, shares } => {
                let rising = times.is_sorted() && shares.is_sorted() && shares[0] >= 0.0;
                (!rising || shares.last() != Some(&1.0))
                    .then_some("times and shares must not fall, and the shares must end at 1; sort them")
            }
            _ => None,
        }
    }
}

fn gamma_within(shape: f64, mean: f64, seconds: f64) -> f64 {
    let scaled = seconds * shape / mean;
    if mean == 0.0 || scaled == f64::INFINITY {
        1.0
    } else if scaled > 0.0 {
        gamma_lr(shape, scaled)
    } else {
        0.0
    }
}

/// Rounds to five significant digits, which is more than any measurement here has.
pub(crate) fn span(seconds: f64) -> Span {
    let nanos = (seconds * 1e9).max(1.0);
    let unit = 10f64.powf((nanos.log10().floor() - 4.0).max(0.0));
    Span(Duration::from_nanos(((seconds * 1e9 / unit).round() * unit) as u64))
}
