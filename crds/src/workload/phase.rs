//! How much load there is, and for how long.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Span};

/// Requests a second.
pub const MAX_RATE: f64 = 10_000_000.0;
pub const MAX_PHASES: usize = 1000;
/// Times are drawn as floating-point seconds, which still resolve 4 ns after a year.
pub const LONGEST_LOAD: Span = Span::secs(366 * 86_400);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Phase {
    /// How long the phase lasts.
    pub duration: Span,
    /// The mean number of requests a second, over all generators. In a ramp, the rate at the start.
    pub rate: f64,
    /// Makes the phase a ramp: the rate moves in a straight line, and reaches this at the end.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ramp_to: Option<f64>,
}

impl Phase {
    pub fn steady(duration: Span, rate: f64) -> Self {
        Self { duration, rate, ..Self::default() }
    }

    pub fn final_rate(&self) -> f64 {
        self.ramp_to.unwrap_or(self.rate)
    }
}

pub(super) fn validate_phases(phases: &[Phase], path: &str) -> Result<(), Invalid> {
    if phases.len() > MAX_PHASES {
        let problem =
            format!("{} phases are more than {MAX_PHASES}; put the rates in a rateSeries file", phases.len());
        return Err(Invalid::new(path, problem));
    }
    for (index, phase) in phases.iter().enumerate() {
        let field = |name| format!("{path}[{index}].{name}");
        Invalid::unless_within(&field("duration"), phase.duration, Span::millis(1)..=LONGEST_LOAD)?;
        Invalid::unless_within(&field("rate"), phase.rate, 0.0..=MAX_RATE)?;
        Invalid::unless_within(&field("rampTo"), phase.final_rate(), 0.0..=MAX_RATE)?;
    }
    if Span(phases.iter().map(|phase| phase.duration.0).sum()) > LONGEST_LOAD {
        return Err(Invalid::new(path, "together the phases last over a year; shorten them"));
    }
    if phases.iter().all(|phase| phase.rate == 0.0 && phase.final_rate() == 0.0) {
        return Err(Invalid::new(path, "no phase sends anything; give one a rate above 0"));
    }
    Ok(())
}
