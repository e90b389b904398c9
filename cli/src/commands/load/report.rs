//! A load's result, for a terminal and as a page.

use sojourn_control::record::Quantiles;
use sojourn_loadgen::server::Measured;
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_report::page::{html, page};
use sojourn_report::table::Table;
use sojourn_report::units::{bytes, count, number, or_missing, percent, time};
use sojourn_report::words::{self, Finding};
use sojourn_report::{figures, tables};
use sojourn_stats::Histogram;

use super::result::{LoadResult, Moment};

impl LoadResult {
    pub fn to_text(&self) -> String {
        let tables: Vec<_> = self.tables().map(|table| table.to_string()).collect();
        format!("{}\n\n{}\n\n{}\n", self.url, tables.join("\n\n"), words::lines(self.findings()))
    }

    pub fn to_html(&self, measured: &Measured) -> String {
        let body = html! {
            @for finding in self.findings() { (finding) }
            h2 { "Latency" }
            div.charts { @for chart in distributions(measured) { (chart) } }
            @for table in self.tables() { (table) }
            p.note {
                "Corrected latency runs from when a request was due, and uncorrected from when it left. They part "
                "where the generator lagged. Both are of the requests that succeeded."
            }
            h2 { "Over time" }
            div.charts { @for chart in self.over_time() { (chart) } }
            h2 { "How it was run" }
            details { summary { "Spec" } pre { (format!("{:#}", serde_json::json!(self.spec))) } }
        };
        page(&format!("Sojourn: {}", self.url), &body)
    }

    fn findings(&self) -> Vec<Finding> {
        let list = |parts: Vec<String>| if parts.is_empty() { "none".to_owned() } else { parts.join(", ") };
        let (whole, seconds) = (&self.whole, self.whole.seconds.max(f64::MIN_POSITIVE));
        let load = format!(
            "{} req/s for {}; {}/s of bodies; seed {}",
            number(whole.rate),
            time(whole.seconds),
            bytes(self.bytes as f64 / seconds),
            self.seed
        );
        let within = whole
            .within
            .iter()
            .map(|cell| format!("{}: {}", time(cell.seconds), or_missing(cell.observed, percent)));
        let mut findings = vec![
            words::requests(&whole.requests, false),
            Finding::fact(
                "Statuses",
                list(
                    self.statuses
                        .iter()
                        .map(|(status, times)| format!("{status}: {}", count(*times)))
                        .collect(),
                ),
            ),
            Finding::fact("Within", list(within.collect())),
            Finding::fact("Load", load),
        ];
        findings.extend(self.trace.iter().flat_map(words::input));
        findings.extend(self.faults.iter().map(|(cause, times)| Finding {
            topic: "Error",
            ..Finding::warning(format!("{} × {cause}", count(*times)))
        }));
        findings.extend(self.warnings.iter().map(Finding::warning));
        findings
    }

    fn tables(&self) -> impl Iterator<Item = Table> {
        let table =
            |first: &[&'static str]| Table::new(first.iter().chain(&["p50", "p90", "p99", "p99.9", "max"]));
        let times = |of: &Quantiles| {
            [of.p50, of.p90, of.p99, of.p999, of.max].map(|seconds| or_missing(seconds, time))
        };
        let mut latency = table(&[""]);
        for (name, of) in [
            ("latency", &self.whole.latency),
            ("uncorrected", &self.uncorrected_latency),
            ("send lag", &self.send_lag),
        ] {
            latency.push([name.to_owned()].into_iter().chain(times(of)));
        }
        let mut methods = table(&["method", "requests", "failed"]);
        for (name, of) in self.methods.iter().filter(|_| self.methods.len() > 1) {
            methods.push(
                [name.clone(), count(of.scheduled), count(of.scheduled - of.ok)]
                    .into_iter()
                    .chain(times(&of.latency)),
            );
        }
        let mut phases = table(&["phase", "req/s", "failed"]);
        for (index, of) in self.phases.iter().enumerate().filter(|_| self.phases.len() > 1) {
            phases.push(
                [index.to_string(), number(of.rate), count(of.requests.failed)]
                    .into_iter()
                    .chain(times(&of.latency)),
            );
        }
        [latency, methods, phases, tables::tenants(&self.tenants)]
            .into_iter()
            .filter(|table| !table.is_empty())
    }

    fn over_time(&self) -> [Chart; 2] {
        let seconds = Axis::new("seconds", Scale::Linear).including(0.0).including(self.whole.seconds);
        let steps = |value: fn(&Moment) -> Option<f64>| {
            let step = move |at: &Moment| Some([(at.start, value(at)?), (at.start + at.seconds, value(at)?)]);
            self.timeline.iter().filter_map(step).flatten()
        };
        [
            Chart::new("Load", seconds.clone(), Axis::new("req/s", Scale::Linear).including(0.0))
                .with("due", Stroke::Solid, steps(|at| Some(at.rate)))
                .with("succeeded", Stroke::Dashed, steps(|at| Some(at.ok_rate))),
            Chart::new(
                "Latency, by when requests were due",
                seconds,
                Axis::new("latency", Scale::Log).format(time),
            )
            .with("p50", Stroke::Solid, steps(|at| at.latency.p50))
            .with("p99", Stroke::Solid, steps(|at| at.latency.p99))
            .with("max", Stroke::Dashed, steps(|at| at.latency.max)),
        ]
        .map(Chart::wide)
    }
}

fn distributions(measured: &Measured) -> [Chart; 2] {
    let total = measured.total();
    let within = |histogram: &Histogram| -> Vec<_> {
        let mut below = 0;
        let point = |(_, high, requests)| {
            below += requests;
            (high, below as f64 / histogram.count() as f64)
        };
        histogram.buckets().map(point).collect()
    };
    let chart = |chart: Chart, share: fn(f64) -> f64| {
        let points =
            |histogram| within(histogram).into_iter().map(|(seconds, within)| (seconds, share(within)));
        chart.with("corrected", Stroke::Solid, points(&total.stages.latency)).with(
            "uncorrected",
            Stroke::Dashed,
            points(&measured.details.uncorrected),
        )
    };
    [chart(figures::distribution(), |within| within), chart(figures::tail(), |within| 1.0 - within)]
}
