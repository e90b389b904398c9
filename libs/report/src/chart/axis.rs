//! An axis: its scale, its extent and its ticks.

use std::ops::Range;

use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::units;

const ROUND_DIGITS: [f64; 3] = [1.0, 2.0, 5.0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Linear,
    /// Linear, with ticks at whole numbers only.
    Whole,
    /// Values of 0 or less are left out.
    Log,
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub label: String,
    pub scale: Scale,
    /// Writes a tick's value.
    pub format: fn(f64) -> String,
    /// The axis spans these values as well as the data.
    pub including: Vec<f64>,
    /// Written in place of 0, 1, 2 and so on.
    pub names: Vec<String>,
}

impl Axis {
    pub fn new(label: impl Into<String>, scale: Scale) -> Self {
        Self { label: label.into(), scale, format: units::number, including: Vec::new(), names: Vec::new() }
    }

    /// For things that have no order but the one given.
    pub fn named(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let names: Vec<_> = names.into_iter().map(Into::into).collect();
        Self { including: vec![-0.5, names.len() as f64 - 0.5], names, ..Self::new("", Scale::Whole) }
    }

    pub(super) fn name_at(&self, value: f64) -> Option<&str> {
        self.names.get(value.round() as usize).map(String::as_str)
    }

    pub fn format(self, format: fn(f64) -> String) -> Self {
        Self { format, ..self }
    }

    pub fn including(mut self, value: f64) -> Self {
        self.including.push(value);
        self
    }

    pub(super) fn shows(&self, value: f64) -> bool {
        value.is_finite() && (self.scale != Scale::Log || value > 0.0)
    }

    /// `roomy` widens the axis to the next ticks.
    pub(super) fn over(&self, values: impl Iterator<Item = f64>, roomy: bool) -> Extent<'_> {
        let shown = values.chain(self.including.iter().copied()).filter(|value| self.shows(*value));
        let (low, high) =
            shown.fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(value), high.max(value)));
        let (low, high) = match (self.scale, low <= high) {
            (_, false) => (1.0, 10.0),
            (Scale::Log, _) if high < 1.01 * low => (low / 2.0, high * 2.0),
            (Scale::Log, _) => (low, high),
            _ if high - low <= 1e-9 * high.abs() => (low, low + low.abs().max(1.0)),
            _ => (low, high),
        };
        let mut extent = Extent { axis: self, low, high };
        if roomy && self.scale == Scale::Log {
            let ticks = || log_ticks(low, high, &ROUND_DIGITS);
            extent.low = ticks().filter(|tick| *tick <= low * 1.001).fold(low / 10.0, f64::max);
            extent.high = ticks().filter(|tick| *tick >= high * 0.999).fold(high * 10.0, f64::min);
        } else if roomy {
            let step = extent.step(5);
            (extent.low, extent.high) =
                ((low / step + 1e-9).floor() * step, (high / step - 1e-9).ceil() * step);
        }
        extent
    }
}

/// These multiples of each power of ten, over all the decades that the range touches.
fn log_ticks(low: f64, high: f64, digits: &[f64]) -> impl Iterator<Item = f64> {
    let decades = low.log10().floor() as i32..=high.log10().ceil() as i32;
    decades.flat_map(move |decade| digits.iter().map(move |digit| digit * 10_f64.powi(decade)))
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Extent<'a> {
    axis: &'a Axis,
    pub low: f64,
    pub high: f64,
}

impl Extent<'_> {
    /// The smallest round step that divides the axis into no more than `parts`.
    fn step(&self, parts: usize) -> f64 {
        let least = (self.high - self.low) / parts.max(1) as f64;
        let decade = 10_f64.powf(least.log10().floor());
        let step =
            ROUND_DIGITS.map(|digit| digit * decade).into_iter().find(|step| *step >= least * (1.0 - 1e-9));
        step.unwrap_or(10.0 * decade).max(if self.axis.scale == Scale::Whole { 1.0 } else { 0.0 })
    }
}

impl Ranged for Extent<'_> {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, (from, to): (i32, i32)) -> i32 {
        let place = |value: f64| if self.axis.scale == Scale::Log { value.ln() } else { value };
        let share = (place(*value) - place(self.low)) / (place(self.high) - place(self.low));
        from + (share.clamp(0.0, 1.0) * f64::from(to - from)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        let most = hint.max_num_points();
        if most == 0 {
            return Vec::new();
        }
        if self.axis.scale != Scale::Log {
            let step = self.step(most);
            let steps = (self.low / step - 1e-9).ceil() as i64..=(self.high / step + 1e-9).floor() as i64;
            return steps.map(|count| count as f64 * step).collect();
        }
        let inside = |tick: &f64| (self.low * 0.999..=self.high * 1.001).contains(tick);
        let ticks = |digits| log_ticks(self.low, self.high, digits).filter(inside).collect::<Vec<_>>();
        let (round, decades) = (ticks(&ROUND_DIGITS), ticks(&[1.0]));
        if round.len() <= most || decades.len() < 2 {
            return round;
        }
        decades.iter().copied().step_by(decades.len().div_ceil(most + 2)).collect()
    }

    fn range(&self) -> Range<f64> {
        self.low..self.high
    }
}

impl ValueFormatter<f64> for Extent<'_> {
    fn format_ext(&self, value: &f64) -> String {
        self.axis.name_at(*value).map_or_else(|| (self.axis.format)(*value), str::to_owned)
    }
}
