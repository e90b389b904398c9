//! The charts of a comparison.

use sojourn_sweep::{Comparison, Metric, Variant};

use super::metric::{tick, title};
use super::tables::label;
use crate::chart::{Axis, Chart, Scale, Stroke};
use crate::figures;

const CHARTED: [Metric; 4] = [Metric::WithinSla, Metric::P50, Metric::P99, Metric::NodeSeconds];
/// As many as there are colours.
const MOST_NAMED_SERIES: usize = 6;

struct Series<'a> {
    name: String,
    points: Vec<(f64, &'a Variant)>,
}

pub(super) fn intervals(comparison: &Comparison) -> [Chart; 4] {
    let (x, series) = curves(&comparison.variants).unwrap_or_else(|| side_by_side(&comparison.variants));
    CHARTED.map(|metric| {
        let y = Axis::new("", Scale::Linear).format(tick(metric));
        let (y, ceiling) = match metric {
            // On a narrower axis, a few requests would look like a wide gap.
            Metric::WithinSla => (y.including(0.99).including(1.0), 1.0),
            _ => (y.including(0.0), f64::INFINITY),
        };
        let bar = |(x, variant): &(f64, &Variant)| {
            let estimate = variant.estimates.get(&metric)?;
            let margin = estimate.margin.unwrap_or(0.0);
            Some([-margin, 0.0, margin].map(|offset| (*x, (estimate.mean + offset).clamp(0.0, ceiling))))
        };
        series.iter().fold(Chart::new(title(metric), x.clone(), y), |chart, Series { name, points }| {
            let name = if series.len() <= MOST_NAMED_SERIES { name.as_str() } else { "" };
            chart.with(name, Stroke::Intervals, points.iter().filter_map(bar).flatten())
        })
    })
}

/// Each variant's distribution, where the comparison holds them.
pub(super) fn distributions(Comparison { variants, .. }: &Comparison) -> Vec<Chart> {
    let (mut within, mut beyond) = (figures::distribution(), figures::tail());
    for (variant, number) in variants.iter().zip(1_usize..) {
        let name = if variants.len() > 1 {
            format!("{number}: {}", label(&variant.settings))
        } else {
            String::new()
        };
        let points = variant.distribution.iter().copied();
        within = within.with(&name, Stroke::Solid, points.clone());
        // Rounding leaves a trace where every request is within.
        let slower = points.map(|(seconds, share)| (seconds, 1.0 - share)).filter(|(_, rest)| *rest > 1e-12);
        beyond = beyond.with(name, Stroke::Solid, slower);
    }
    [within, beyond].into_iter().filter(|chart| !chart.series.is_empty()).collect()
}

/// Over the last field, if its values are numbers, with a curve for each combination of the others.
fn curves(variants: &[Variant]) -> Option<(Axis, Vec<Series<'_>>)> {
    let mut curves: Vec<Series<'_>> = Vec::new();
    for variant in variants {
        let (last, others) = variant.settings.split_last()?;
        let point = (last.value.as_f64()?, variant);
        // Labels are cut short, so unlike variants may share one.
        match curves.iter_mut().find(|curve| curve.points[0].1.settings.starts_with(others)) {
            Some(curve) => curve.points.push(point),
            None => curves.push(Series { name: label(others), points: vec![point] }),
        }
    }
    curves.iter_mut().for_each(|curve| curve.points.sort_by(|a, b| a.0.total_cmp(&b.0)));
    let field = &variants.first()?.settings.last()?.field;
    (curves.len() <= MOST_NAMED_SERIES).then(|| (Axis::new(field, Scale::Linear), curves))
}

fn side_by_side(variants: &[Variant]) -> (Axis, Vec<Series<'_>>) {
    let series = variants.iter().zip(1_u32..).map(|(variant, number)| Series {
        name: format!("{number}: {}", label(&variant.settings)).trim_end_matches([':', ' ']).to_owned(),
        points: vec![(number.into(), variant)],
    });
    (
        Axis::new("variant", Scale::Whole).including(0.5).including(variants.len() as f64 + 0.5),
        series.collect(),
    )
}
