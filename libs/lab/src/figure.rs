//! A measurement with its confidence interval, and how it is written.

use serde::Serialize;
use sojourn_report::units::{MISSING, count, number, percent, points, time};
use sojourn_sweep::Estimate;

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Figure {
    /// Not a number if it could not be had.
    pub value: f64,
    /// The ends of the 95% interval. Most figures of a single run have none.
    pub interval: Option<[f64; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Unit {
    Share,
    /// A difference between shares.
    Points,
    Times,
    Seconds,
    Count,
    Plain,
}

impl Figure {
    pub(crate) fn single(value: f64) -> Self {
        Self { value, interval: None }
    }

    pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Self {
        Estimate::of(values).map_or(Self::single(f64::NAN), |Estimate { mean, margin }| Self {
            value: mean,
            interval: margin.map(|margin| [mean - margin, mean + margin]),
        })
    }

    /// Of values with their variances. A single run has only that to go by; several have their spread.
    pub(crate) fn of_sampled(runs: &[(f64, f64)]) -> Self {
        const NORMAL_95: f64 = 1.96;
        match *runs {
            [(value, variance)] => Self {
                value,
                interval: Some([-1.0, 1.0].map(|side| value + side * NORMAL_95 * variance.sqrt())),
            },
            _ => Self::mean(runs.iter().map(|(value, _)| *value)),
        }
    }

    /// Seed by seed.
    pub(crate) fn difference(of: &[f64], less: &[f64]) -> Self {
        Self::mean(of.iter().zip(less).map(|(of, less)| of - less))
    }

    /// The geometric mean seed by seed, so that it does not matter which of the two is on top.
    pub(crate) fn ratio(of: &[f64], over: &[f64]) -> Self {
        let Self { value, interval } = Self::mean(of.iter().zip(over).map(|(of, over)| (of / over).ln()));
        Self { value: value.exp(), interval: interval.map(|ends| ends.map(f64::exp)) }
    }

    /// For a table: the value alone.
    pub(crate) fn brief(self, unit: Unit) -> String {
        unit.write(self.value)
    }

    pub(crate) fn full(self, unit: Unit) -> String {
        match self.interval.filter(|[low, high]| unit.bare(*low) != unit.bare(*high)) {
            Some([low, high]) => format!("{} ({} to {})", self.brief(unit), unit.bare(low), unit.bare(high)),
            None => self.brief(unit),
        }
    }
}

impl Unit {
    pub(crate) fn bare(self, value: f64) -> String {
        match self {
            _ if !value.is_finite() => MISSING.to_owned(),
            // An interval may reach below none.
            Self::Share => percent(value.max(0.0)),
            // Or a loss too small to show would be written as -0.0.
            Self::Points => points((value * 1e3).round() / 1e3 + 0.0),
            Self::Seconds => time(value),
            Self::Count if value >= 0.0 => count(value.round() as u64),
            Self::Count | Self::Times | Self::Plain => number(value),
        }
    }

    pub(crate) fn write(self, value: f64) -> String {
        let bare = self.bare(value);
        match self {
            Self::Points if value.is_finite() => bare + " points",
            Self::Times if value.is_finite() => bare + "×",
            _ => bare,
        }
    }
}

/// The greatest, or not a number if there is none or if any is not one.
pub(crate) fn greatest(values: impl IntoIterator<Item = f64>) -> f64 {
    let greater = |a: f64, b: f64| if a.is_nan() || a > b { a } else { b };
    values.into_iter().reduce(greater).unwrap_or(f64::NAN)
}

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ratio_is_the_same_from_either_side() {
        let (slow, quick) = ([4.0, 18.0, 6.0], [2.0, 3.0, 4.0]);
        let (up, down) = (Figure::ratio(&slow, &quick), Figure::ratio(&quick, &slow));
        assert!((up.value - 18_f64.cbrt()).abs() < 1e-12 && (up.value * down.value - 1.0).abs() < 1e-12);
        assert!((up.interval.unwrap()[0] * down.interval.unwrap()[1] - 1.0).abs() < 1e-12);
    }

    #[test]
    fn a_missing_value_is_not_passed_over() {
        assert!(
            [greatest([1.0, f64::NAN, 2.0]), greatest([f64::NAN, 2.0]), greatest([])]
                .iter()
                .all(|it| it.is_nan())
        );
        assert_eq!(Figure::mean([1.0, f64::NAN]).full(Unit::Times), MISSING);
    }
}
