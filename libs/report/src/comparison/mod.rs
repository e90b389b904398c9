//! A comparison of runs as JSON, as text for a terminal, and as an HTML page.

mod figures;
mod metric;
mod tables;
mod verdict;

use maud::html;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use sojourn_sweep::{Comparison, Metric};

use crate::page::page;
use crate::result::{ReadError, read_versioned};
use crate::units::counted;
use crate::words::{self, Finding};

pub const FILE: &str = "comparison.json";

/// With more variants than this, the table of differences is quicker to read than a sentence for each.
const MOST_SENTENCES: usize = 12;
const IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'_').remove(b'.');

/// As many as a terminal has room for.
const HEADLINE: [Metric; 6] = [
    Metric::WithinSla,
    Metric::P50,
    Metric::P99,
    Metric::Failed,
    Metric::NodeSeconds,
    Metric::PredictionError,
];

/// All of them, in two tables that each fit the page.
const ON_THE_PAGE: [&[Metric]; 2] = [
    &[
        Metric::WithinSla,
        Metric::ViolationSeconds,
        Metric::Failed,
        Metric::NodeSeconds,
        Metric::PredictionError,
    ],
    &[Metric::Mean, Metric::P50, Metric::P99, Metric::P999],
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
    let sla = Finding::fact("Verdict", verdict::headline(comparison));
    parts.push(words::lines([sla].into_iter().chain(findings(comparison))));
    parts.join("\n\n") + "\n"
}

pub fn to_html(comparison: &Comparison) -> String {
    let body = html! {
        p.note { (scope(comparison)) }
        p.headline { (verdict::headline(comparison)) }
        @if comparison.variants.len() <= MOST_SENTENCES {
            @for finding in verdict::differences(comparison) { (finding) }
        }
        @for finding in findings(comparison) { (finding) }

        h2 { "Variants" }
        @if let Some(legend) = tables::legend(comparison) { (legend) }
        @for metrics in ON_THE_PAGE { (tables::estimates(comparison, metrics)) }
        p.note { "Each figure is the mean of the runs' own. Latencies are of the requests that succeeded." }
        div.charts { @for chart in figures::intervals(comparison) { (chart) } }

        @let distributions = figures::distributions(comparison);
        @if !distributions.is_empty() {
            h2 { "Distributions" }
            div.charts { @for chart in distributions { (chart) } }
        }

        @if comparison.variants.len() > 1 {
            h2 { "Differences" }
            p.note { (about_differences(comparison)) }
            @for metrics in ON_THE_PAGE { (tables::differences(comparison, metrics)) }
        }

        h2 { "Runs" }
        (tables::runs(comparison).folded("Runs"))
        p { @for run in comparison.variants.iter().flat_map(|variant| &variant.runs) {
            a href=(link(&run.folder)) { (run.folder) } " "
        } }
    };
    page(&format!("Sojourn: {}", comparison.name), &body)
}

/// However the folder is named, this stays a path: it can name no scheme and no host.
fn link(folder: &str) -> String {
    let start = if folder.starts_with('/') { "/" } else { "./" };
    let path = format!("{folder}/report.html");
    format!("{start}{}", utf8_percent_encode(path.trim_start_matches('/'), IN_PATH))
}

fn scope(Comparison { variants, confidence, .. }: &Comparison) -> String {
    let runs: usize = variants.iter().map(|variant| variant.runs.len()).sum();
    format!(
        "{}, {}; ± gives the {}% confidence interval",
        counted(variants.len(), "variant"),
        counted(runs, "run"),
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
        let text = "A variant with one run takes its intervals from its SLA windows, if they are enough. Those are too wide \
                    if the load changes, and too narrow if queues outlast a window. Run with --repeats, or add runs with other seeds.";
        Finding::fact("Intervals", text)
    });
    single.into_iter().chain(comparison.warnings.iter().map(Finding::warning)).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    /// Each variant has one run, which missed no window.
    fn comparison(variants: &[Value], estimates: Value, complete: bool) -> Comparison {
        let variant = |settings| {
            json!({
                "settings": settings, "runs": [{"folder": "a", "seed": 1, "figures": {"violationSeconds": 0}}],
                "estimates": estimates, "differences": {}, "paired": false,
            })
        };
        let variants: Vec<_> = variants.iter().map(variant).collect();
        let whole = json!({
            "format": 1, "name": "", "confidence": 0.95, "complete": complete, "variants": variants, "warnings": [],
        });
        serde_json::from_value(whole).unwrap()
    }

    #[test]
    fn the_headline_claims_nothing_of_what_was_not_measured() {
        let headline =
            |estimates, complete| verdict::headline(&comparison(&[json!([])], estimates, complete));
        let met = json!({"withinSla": {"mean": 1}, "violationSeconds": {"mean": 0}});
        assert_eq!(headline(met.clone(), true), "The SLA was met in every run.");
        assert_eq!(headline(met, false), "The SLA was met in every run. Unfinished runs are left out.");
        assert!(headline(json!({"violationSeconds": {"mean": 0}}), true).contains("not tested"));
    }

    #[test]
    fn values_that_differ_only_past_their_labels_get_their_own_curves() {
        let settings = [("a", 1), ("a", 2), ("b", 1), ("b", 2)].map(|(end, rate)| {
            json!([{"field": "path", "value": "x".repeat(99) + end}, {"field": "rate", "value": rate}])
        });
        let [within, ..] =
            figures::intervals(&comparison(&settings, json!({"withinSla": {"mean": 1}}), true));
        assert_eq!(within.series.len(), 2);
    }

    #[test]
    fn a_link_names_no_scheme_and_no_host() {
        assert_eq!(
            ["run-1", "/", "//host", "data:x"].map(link),
            ["./run-1/report.html", "/report.html", "/host/report.html", "./data%3Ax/report.html"]
        );
    }
}
