//! The tables of a comparison.

use sojourn_sweep::{Comparison, Estimate, Metric, Setting, Variant};

use super::metric::{text, title};
use crate::table::Table;
use crate::units::or_missing;

/// More fields than this get a table of their own.
const MOST_FIELD_COLUMNS: usize = 3;
const LONGEST_VALUE: usize = 60;

fn fields(comparison: &Comparison) -> &[Setting] {
    comparison.variants.first().map_or(&[], |variant| &variant.settings)
}

fn value(setting: &Setting) -> String {
    let text = setting.value_text();
    match text.char_indices().nth(LONGEST_VALUE) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text,
    }
}

/// Names a variant by its values, or by its first few if it has many.
pub(super) fn label(settings: &[Setting]) -> String {
    let more = (settings.len() > MOST_FIELD_COLUMNS).then(|| "…".to_owned());
    settings.iter().take(MOST_FIELD_COLUMNS).map(value).chain(more).collect::<Vec<_>>().join(", ")
}

pub(super) fn legend(comparison: &Comparison) -> Option<Table> {
    let mut table = Table::new(["variant", "field", "value"]);
    for (variant, number) in comparison.variants.iter().zip(1_usize..) {
        let mut lead = number.to_string();
        variant
            .settings
            .iter()
            .for_each(|it| table.push([std::mem::take(&mut lead), it.field.clone(), value(it)]));
    }
    (fields(comparison).len() > MOST_FIELD_COLUMNS).then_some(table)
}

pub(super) fn estimates(comparison: &Comparison, metrics: &[Metric]) -> Table {
    by_variant(comparison, metrics, false)
}

pub(super) fn differences(comparison: &Comparison, metrics: &[Metric]) -> Table {
    by_variant(comparison, metrics, true)
}

fn by_variant(comparison: &Comparison, metrics: &[Metric], difference: bool) -> Table {
    let columns = Some(fields(comparison)).filter(|all| all.len() <= MOST_FIELD_COLUMNS).unwrap_or_default();
    let names = columns.iter().map(|it| it.field.split_once('.').map_or(&*it.field, |(_, rest)| rest));
    let titles = metrics.iter().copied().map(title);
    let mut table = Table::new(
        ["variant"]
            .into_iter()
            .chain(names)
            .chain([if difference { "against" } else { "runs" }])
            .chain(titles.map(|it| it as &str)),
    );
    for (variant, number) in comparison.variants.iter().zip(1_usize..).skip(difference.into()) {
        let Variant { settings, runs, estimates, baseline, differences, .. } = variant;
        let (figures, basis) =
            if difference { (differences, *baseline) } else { (estimates, Some(runs.len())) };
        let cell = |metric: &Metric| {
            or_missing(figures.get(metric), |estimate| text(*metric, *estimate, difference))
        };
        let lead = [number.to_string()].into_iter().chain(settings.iter().take(columns.len()).map(value));
        table.push(lead.chain([or_missing(basis, |it| it.to_string())]).chain(metrics.iter().map(cell)));
    }
    table
}

pub(super) fn runs(comparison: &Comparison) -> Table {
    let mut table = Table::new(["variant", "run", "seed"].into_iter().chain(Metric::ALL.map(title)));
    for (variant, number) in comparison.variants.iter().zip(1_usize..) {
        for run in &variant.runs {
            let cell = |metric| {
                or_missing(run.figures.get(&metric), |mean| {
                    text(metric, Estimate { mean: *mean, margin: None }, false)
                })
            };
            table.push(
                [number.to_string(), run.folder.clone(), run.seed.to_string()]
                    .into_iter()
                    .chain(Metric::ALL.map(cell)),
            );
        }
    }
    table
}
