//! `report.html`.

use maud::html;

use crate::page::page;
use crate::{RunResult, figures, tables, words};

impl RunResult {
    pub fn to_html(&self) -> String {
        let record = &self.record;
        let inputs = serde_json::json!({"version": self.version, "machine": self.machine, "io": self.io, "spec": self.spec});
        let body = html! {
            p.note { (words::setting(self)) }
            @for finding in words::findings(self) { (finding) }

            h2 { "Predicted against observed" }
            div.charts { @for chart in figures::distributions(record) { (chart) } }
            (tables::phases(record))
            p.note {
                "Shares are of all requests; one that failed is within no latency. Errors are in percentage points. "
                "A prediction uses its window's rates, hit ratios and service times, and never its latencies. "
                "A forecast is made beforehand."
            }
            (tables::models(record))
            @if !record.tenants.is_empty() { h2 { "Tenants" } (tables::tenants(&record.tenants)) }

            h2 { "Over time" }
            div.charts { @for chart in figures::over_time(record, &self.spec.cluster.spec.sla) { (chart) } }
            @if !tables::scaling(record).is_empty() { (tables::scaling(record)) }

            h2 { "Where the time went" }
            p.note { "Mean time a request." }
            (tables::stages(record))

            h2 { "Nodes" }
            p.note { "Mean times are per disk read." }
            (tables::nodes(record))

            h2 { "How it was run" }
            details { summary { "Spec, version and machine" } pre { (format!("{inputs:#}")) } }
        };
        page(&format!("Sojourn: {}", self.spec.experiment.name), &body)
    }
}
