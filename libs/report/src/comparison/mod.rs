//! A comparison of runs as JSON, as text for a terminal, and as an HTML page.

mod figures;
mod metric;
mod tables;

use maud::html;
use sojourn_sweep::{Comparison, Metric};

use crate::page::page;
use crate::result::{ReadError, read_versioned};
use crate::words::Finding;

pub const FILE: &str = "comparison.json";

/// As many as a terminal has room for.
const HEADLINE: [Metric; 6] = [
    Metric::WithinSla,
    Metric::P50,
    Metric::P99,
    Metric::Failed,
    Metric::NodeSeconds,
    Metric::PredictionError,
];

pub fn to_json(comparison: &Comparison) -> String {
    serde_json::to_string_pretty(comparison).expect("every key is text") + "\n"
}

pub fn from_json(bytes: &[u8]) -> Result<Comparison, ReadError> {
    read_versioned(bytes, FILE, Comparison::FORMAT)
}

pub fn to_text(comparison: &Comparison) -> String {
    let mut parts = vec![format!("{}: {}", comparison.name, scope(comparison))];
    parts.extend(tables::legend(comparison).map(|table| table.to_string()));
    parts.push(tables::estimates(comparison, &HEADLINE).to_string());
    if comparison.variants.len() > 1 {
        parts.push(format!(
            "{}\n{}",
            about_differences(comparison),
            tables::differences(comparison, &HEADLINE)
        ));
    }
    let findings: Vec<_> = findings(comparison).iter().map(Finding::to_string).collect();
    parts.extend((!findings.is_empty()).then(|| findings.join("\n")));
    parts.join("\n\n") + "\n"
}

pub fn to_html(comparison: &Comparison) -> String {
    let body = html! {
        p.note { (scope(comparison)) }
        @for finding in findings(comparison) { (finding) }

        h2 { "Variants" }
        @if let Some(legend) = tables::legend(comparison) { (legend) }
        (tables::estimates(comparison, &Metric::ALL))
        p.note { "Each figure is the mean of the runs' own. Latencies are of the requests that succeeded." }
        div.charts { @for chart in figures::intervals(comparison) { (chart) } }

        @if comparison.variants.len() > 1 {
            h2 { "Differences" }
            p.note { (about_differences(comparison)) }
            (tables::differences(comparison, &Metric::ALL))
        }

        h2 { "Runs" }
        (tables::runs(comparison))
        p { @for run in comparison.variants.iter().flat_map(|variant| &variant.runs) {
            // The dot keeps a folder's name from passing for a URL's scheme.
            @let start = if run.folder.starts_with('/') { "" } else { "./" };
            a href={ (start) (run.folder) "/report.html" } { (run.folder) } " "
        } }
    };
    page(&format!("Sojourn: {}", comparison.name), &body)
}

fn scope(Comparison { variants, confidence, .. }: &Comparison) -> String {
    let runs: usize = variants.iter().map(|variant| variant.runs.len()).sum();
    format!(
        "{} variant(s), {runs} run(s); ± gives the {}% confidence interval",
        variants.len(),
        100.0 * confidence
    )
}

fn about_differences(comparison: &Comparison) -> String {
    let paired = comparison.variants.iter().skip(1).all(|variant| variant.paired);
    let how = if paired { ", seed by seed" } else { "" };
    format!("Differences{how}; shares in points. * marks an interval that excludes 0.")
}

fn findings(comparison: &Comparison) -> Vec<Finding> {
    let single = comparison.variants.iter().any(|variant| variant.runs.len() == 1).then(|| {
        let text = "A variant with one run has an interval only for its share within the SLA, and only if it has enough \
                    windows to take it from. Set `repeats`, or add runs with other seeds.";
        Finding::fact("Intervals", text)
    });
    single.into_iter().chain(comparison.warnings.iter().map(Finding::warning)).collect()
}
