//! How much load there is, and for how long.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Span};

/// Requests a second.
pub const MAX_RATE: f64 = 10_000_000.0;
const MAX_PHASES: usize = 1000;
/// Times are drawn as floating-point seconds, which still resolve 4 ns after a year.
pub const LONGEST_LOAD: Span = Span::secs(366 * 86_400);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Phase {
    /// How long the phase lasts.
    pub duration: Span,
    /// The mean number of requests a second, over all generators. In a ramp, the rate at the start.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rate: Option<f64>,
    /// Makes the phase a ramp: the rate moves in a straight line, and reaches this at the end.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ramp_to: Option<f64>,
    /// In place of a rate, a closed loop: this many clients, each of which waits for a reply before it asks again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub clients: Option<u32>,
}

impl Phase {
    pub fn steady(duration: Span, rate: f64) -> Self {
        Self { duration, rate: Some(rate), ..Self::default() }
    }

    /// At the start and at the end; 0 in a closed loop.
    pub fn rates(&self) -> (f64, f64) {
        let first = self.rate.unwrap_or(0.0);
        (first, self.ramp_to.unwrap_or(first))
    }

    fn validate(&self, path: &str, closed: bool) -> Result<(), Invalid> {
        let field = |name| format!("{path}.{name}");
        Invalid::unless_within(&field("duration"), self.duration, Span::millis(1)..=LONGEST_LOAD)?;
        match (self.rate.or(self.ramp_to), self.clients) {
            (Some(_), _) if closed => {
                let problem = "the phases have either rates or clients; for both at once, use two tenants";
                Err(Invalid::new(field("rate"), problem))
            }
            (_, Some(clients)) => Invalid::unless_within(&field("clients"), clients, 0..=1_000_000),
            _ if self.rate.is_none() => Err(Invalid::new(
                field("rate"),
                "missing; add requests a second as `rate`, or `clients` for a closed loop",
            )),
            _ => {
                Invalid::unless_within(&field("rate"), self.rates().0, 0.0..=MAX_RATE)?;
                Invalid::unless_within(&field("rampTo"), self.rates().1, 0.0..=MAX_RATE)
            }
        }
    }
}

pub fn is_closed_loop(phases: &[Phase]) -> bool {
    phases.iter().any(|phase| phase.clients.is_some())
}

pub(super) fn validate_phases(phases: &[Phase], path: &str) -> Result<(), Invalid> {
    if phases.len() > MAX_PHASES {
        let problem =
            format!("{} phases are more than {MAX_PHASES}; put the rates in a rateSeries file", phases.len());
        return Err(Invalid::new(path, problem));
    }
    let closed = is_closed_loop(phases);
    phases
        .iter()
        .enumerate()
        .try_for_each(|(index, phase)| phase.validate(&format!("{path}[{index}]"), closed))?;
    if Span(phases.iter().map(|phase| phase.duration.0).sum()) > LONGEST_LOAD {
        return Err(Invalid::new(path, "together the phases last over a year; shorten them"));
    }
    if phases.iter().all(|phase| phase.rates() == (0.0, 0.0) && phase.clients.unwrap_or(0) == 0) {
        return Err(Invalid::new(path, "no phase sends anything; give one a rate above 0, or clients"));
    }
    Ok(())
}
