//! A claim, what it takes to agree with it, and the verdict that follows from a measurement.

use serde::Serialize;

use crate::figure::{Figure, Unit};

/// What "about" allows, either way.
const ABOUT: f64 = 1.25;

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Claim {
    pub statement: String,
    /// What the source says, in its figures if it has any.
    pub claimed: String,
    /// What the figure is of.
    pub measure: String,
    pub unit: Unit,
    pub measured: Figure,
    pub agrees_within: Bounds,
    pub verdict: Verdict,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Bounds {
    pub least: Option<f64>,
    pub most: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Verdict {
    /// The whole interval lies within the bounds.
    Agrees,
    /// The whole interval lies below them.
    Lower,
    Higher,
    /// The interval reaches across a bound, or the figure could not be had.
    Unclear,
}

pub(crate) fn at_least(least: f64) -> Bounds {
    Bounds { least: Some(least), most: None }
}

pub(crate) fn at_most(most: f64) -> Bounds {
    Bounds { least: None, most: Some(most) }
}

pub(crate) fn between(least: f64, most: f64) -> Bounds {
    Bounds { least: Some(least), most: Some(most) }
}

/// For a positive value.
pub(crate) fn about(value: f64) -> Bounds {
    between(value / ABOUT, value * ABOUT)
}

impl Bounds {
    fn judge(self, figure: Figure) -> Verdict {
        let [low, high] = figure.interval.unwrap_or([figure.value; 2]);
        let (least, most) = (self.least.unwrap_or(f64::NEG_INFINITY), self.most.unwrap_or(f64::INFINITY));
        match () {
            () if !figure.value.is_finite() => Verdict::Unclear,
            () if least <= low && high <= most => Verdict::Agrees,
            () if high < least => Verdict::Lower,
            () if low > most => Verdict::Higher,
            () => Verdict::Unclear,
        }
    }

    pub(crate) fn write(self, unit: Unit) -> String {
        match (self.least, self.most) {
            (Some(least), Some(most)) if least == most => unit.write(least),
            (Some(least), Some(most)) => format!("{} to {}", unit.bare(least), unit.write(most)),
            (Some(least), None) => format!("at least {}", unit.write(least)),
            (None, most) => format!("at most {}", unit.write(most.unwrap_or(f64::NAN))),
        }
    }
}

/// A claim that has not been tested yet.
pub(crate) struct Statement {
    statement: String,
    claimed: String,
    bounds: Bounds,
}

pub(crate) fn claim(statement: impl Into<String>, claimed: impl Into<String>, bounds: Bounds) -> Statement {
    Statement { statement: statement.into(), claimed: claimed.into(), bounds }
}

impl Statement {
    pub fn tested_by(self, measure: impl Into<String>, measured: Figure, unit: Unit) -> Claim {
        let Self { statement, claimed, bounds } = self;
        let verdict = bounds.judge(measured);
        Claim { statement, claimed, measure: measure.into(), unit, measured, agrees_within: bounds, verdict }
    }
}

impl Verdict {
    pub fn differs(self) -> bool {
        matches!(self, Self::Lower | Self::Higher)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_verdict_needs_the_whole_interval() {
        let judge = |low, high| {
            between(2.0, 3.0).judge(Figure { value: f64::midpoint(low, high), interval: Some([low, high]) })
        };
        assert_eq!(
            [judge(2.0, 3.0), judge(1.0, 1.9), judge(3.1, 9.0)],
            [Verdict::Agrees, Verdict::Lower, Verdict::Higher]
        );
        assert_eq!([judge(1.9, 2.9), judge(2.1, 3.1), judge(1.0, 4.0)], [Verdict::Unclear; 3]);
    }

    #[test]
    fn a_figure_that_could_not_be_had_agrees_with_nothing() {
        assert_eq!(
            [f64::NAN, f64::INFINITY].map(|value| at_least(1.0).judge(Figure::single(value))),
            [Verdict::Unclear; 2]
        );
    }
}
