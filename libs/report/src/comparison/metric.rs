//! How each metric is named and written.

use sojourn_sweep::{Estimate, Metric};

use crate::units::{number, share_label, time};

pub(super) fn title(metric: Metric) -> &'static str {
    match metric {
        Metric::WithinSla => "within SLA",
        Metric::ViolationSeconds => "SLA missed for",
        Metric::Failed => "failed",
        Metric::Mean => "mean",
        Metric::P50 => "p50",
        Metric::P99 => "p99",
        Metric::P999 => "p99.9",
        Metric::NodeSeconds => "node-seconds",
        Metric::PredictionError => "prediction error, points",
    }
}

enum Unit {
    Share,
    /// A difference between shares.
    Points,
    Seconds,
    Plain,
}

fn unit(metric: Metric) -> Unit {
    match metric {
        Metric::WithinSla | Metric::Failed => Unit::Share,
        Metric::PredictionError => Unit::Points,
        Metric::ViolationSeconds | Metric::Mean | Metric::P50 | Metric::P99 | Metric::P999 => Unit::Seconds,
        Metric::NodeSeconds => Unit::Plain,
    }
}

pub(super) fn tick(metric: Metric) -> fn(f64) -> String {
    match unit(metric) {
        Unit::Share | Unit::Points => share_label,
        Unit::Seconds => time,
        Unit::Plain => number,
    }
}

/// `12.5 ± 0.8 ms`. A `difference` has its sign, and a star if it is beyond the noise.
pub(super) fn text(metric: Metric, estimate: Estimate, difference: bool) -> String {
    let Estimate { mean, margin } = estimate;
    // A share short of all is never shown as 100%.
    let mean = if metric == Metric::WithinSla && mean < 1.0 { mean.min(0.9999) } else { mean };
    let size = mean.abs().max(margin.unwrap_or(0.0));
    let (scale, suffix) = match (unit(metric), size) {
        (Unit::Share, _) => (100.0, if difference { "" } else { "%" }),
        (Unit::Points, _) => (100.0, ""),
        (Unit::Plain, _) | (Unit::Seconds, 0.0) => (1.0, ""),
        (Unit::Seconds, ..1e-3) => (1e6, " µs"),
        (Unit::Seconds, ..1.0) => (1e3, " ms"),
        (Unit::Seconds, _) => (1.0, " s"),
    };
    let decimals = match (unit(metric), size * scale) {
        (_, 0.0) => 0,
        (Unit::Share | Unit::Points, _) | (_, ..10.0) => 2,
        (_, ..100.0) => 1,
        _ => 0,
    };
    let sign = if mean < 0.0 {
        "-"
    } else if difference && mean > 0.0 {
        "+"
    } else {
        ""
    };
    let margin =
        margin.filter(|margin| *margin > 0.0).map(|margin| format!(" ± {:.decimals$}", margin * scale));
    let star = if difference && estimate.excludes_zero() { " *" } else { "" };
    format!("{sign}{:.decimals$}{}{suffix}{star}", mean.abs() * scale, margin.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_and_its_margin_share_one_unit() {
        let write = |metric, mean, margin, difference| text(metric, Estimate { mean, margin }, difference);
        assert_eq!(write(Metric::P99, 0.0125, Some(0.0008), false), "12.5 ± 0.8 ms");
        assert_eq!(write(Metric::P99, -0.0004, Some(0.002), true), "-0.40 ± 2.00 ms");
        assert_eq!(write(Metric::WithinSla, 0.021, Some(0.004), true), "+2.10 ± 0.40 *");
        assert_eq!(write(Metric::WithinSla, 0.971, None, false), "97.10%");
        assert_eq!(write(Metric::Failed, 0.0, Some(0.0), true), "0");
    }
}
