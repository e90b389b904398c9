//! When requests arrive.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{LONGEST_LOAD, refuse_any};
use crate::{Invalid, Span};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Arrivals {
    /// `constant` spaces requests evenly and `poisson` independently. `selfSimilar` is the b-model, bursty at
    /// every scale. `envelope` lays a sine over the rate.
    pub process: ArrivalProcess,
    /// With `selfSimilar`, the share of a stretch's requests in its busier half: 0.5 is even. 0.65 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bias: Option<f64>,
    /// With `selfSimilar`, stretches this short are split no further. 10ms if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resolution: Option<Span>,
    /// With `envelope`, the sine's amplitude as a share of the rate. If left out: 0.5, or 0 over a rateSeries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modulation: Option<f64>,
    /// With `envelope`, the sine's period. 1m if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycle: Option<Span>,
    /// With `envelope`, the distribution of the gaps between requests. `exponential` if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gaps: Option<Gaps>,
    /// With Pareto gaps, their shape: the nearer to 1, the heavier the tail. 1.5 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shape: Option<f64>,
    /// In a closed loop, how long a client waits between a reply and its next request. 0 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub think_time: Option<Span>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum ArrivalProcess {
    Constant,
    #[default]
    Poisson,
    SelfSimilar,
    Envelope,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Gaps {
    Exponential,
    Pareto,
}

impl Arrivals {
    pub fn bias(&self) -> f64 {
        self.bias.unwrap_or(0.65)
    }

    pub fn resolution(&self) -> Span {
        self.resolution.unwrap_or(Span::millis(10))
    }

    /// The sine's amplitude; 0 where there is no sine. A rate series is an envelope already.
    pub fn modulation(&self, over_series: bool) -> f64 {
        let wanted = self.process == ArrivalProcess::Envelope && (!over_series || self.cycle.is_some());
        self.modulation.unwrap_or(if wanted { 0.5 } else { 0.0 })
    }

    pub fn cycle(&self) -> Span {
        self.cycle.unwrap_or(Span::secs(60))
    }

    pub fn shape(&self) -> f64 {
        self.shape.unwrap_or(1.5)
    }

    /// Refuses the fields that belong to the other kind of loop.
    pub(super) fn check_loop(&self, path: &str, closed: bool) -> Result<(), Invalid> {
        if !closed {
            let problem = "only clients think; remove it, or give the phases clients in place of rates";
            return refuse_any(path, &[("thinkTime", self.think_time.is_some())], problem);
        }
        let problem = "in a closed loop the replies set the pace; remove it, or give the phases rates";
        refuse_any(path, &[("process", self.process != ArrivalProcess::default())], problem)?;
        Invalid::unless_within(
            &format!("{path}.thinkTime"),
            self.think_time.unwrap_or_default(),
            Span::ZERO..=LONGEST_LOAD,
        )
    }

    pub(super) fn validate(&self, path: &str) -> Result<(), Invalid> {
        if self.process != ArrivalProcess::SelfSimilar {
            let fields = [("bias", self.bias.is_some()), ("resolution", self.resolution.is_some())];
            refuse_any(path, &fields, "only the b-model has this; remove it, or set process: selfSimilar")?;
        }
        if self.process != ArrivalProcess::Envelope {
            let fields = [
                ("modulation", self.modulation.is_some()),
                ("cycle", self.cycle.is_some()),
                ("gaps", self.gaps.is_some()),
            ];
            refuse_any(path, &fields, "only an envelope has this; remove it, or set process: envelope")?;
        }
        if self.gaps != Some(Gaps::Pareto) {
            let problem =
                "only Pareto gaps have a shape; remove it, or set process: envelope and gaps: pareto";
            refuse_any(path, &[("shape", self.shape.is_some())], problem)?;
        }
        let field = |name| format!("{path}.{name}");
        if self.shape() <= 1.0 {
            let problem = format!("Pareto gaps of shape {} have no mean; use a shape above 1", self.shape());
            return Err(Invalid::new(field("shape"), problem));
        }
        Invalid::unless_within(&field("shape"), self.shape(), 1.01..=100.0)?;
        Invalid::unless_within(&field("bias"), self.bias(), 0.5..=0.99)?;
        Invalid::unless_within(&field("resolution"), self.resolution(), Span::micros(1)..=LONGEST_LOAD)?;
        Invalid::unless_within(&field("modulation"), self.modulation(false), 0.0..=1.0)?;
        Invalid::unless_within(&field("cycle"), self.cycle(), Span::millis(100)..=LONGEST_LOAD)
    }
}
