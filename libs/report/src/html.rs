//! `report.html`.

use maud::html;

use crate::page::page;
use crate::{RunResult, figures, tables, verdict, words};

impl RunResult {
    pub fn to_html(&self) -> String {
        let (record, sla) = (&self.record, &self.spec.cluster.spec.sla);
        let faults = &self.spec.experiment.spec.faults;
        let inputs = serde_json::json!({"version": self.version, "machine": self.machine, "io": self.io, "spec": self.spec});
        let body = html! {
            p.note { (words::setting(self)) }
            p.headline { (verdict::headline(record)) }
            div.verdict { @for finding in words::verdict(self) { (finding) } }
            @for finding in words::particulars(self) { (finding) }

            h2 { "Predicted against observed" }
            div.charts { @for chart in figures::distributions(record, sla) { (chart) } }
            (tables::phases(record).folded("Phases"))
            p.note {
                "Shares are of all requests; one that failed is within no latency. Errors are in percentage points. "
                "A prediction uses its window's rates, hit ratios and service times, and never its latencies. "
                "A forecast is made beforehand."
            }
            (tables::models(record).folded("Models"))
            @if !record.tenants.is_empty() { h2 { "Tenants" } (tables::tenants(&record.tenants)) }

            h2 { "Over time" }
            div.charts { @for chart in figures::over_time(record, sla, faults) { (chart) } }
            (tables::events(record, faults).folded("Events"))

            h2 { "Nodes" }
            div.charts { @for chart in figures::nodes(record) { (chart) } }
            (tables::nodes(record).folded("Nodes"))
            p.note { "Disk times are means for one job of a disk. Loads are of the time that the node served." }

            @if let Some(chart) = figures::stages(record) {
                h2 { "Where the time went" }
                div.charts { (chart) (tables::stages(record)) }
                p.note { "Rate control holds requests in the backlog. No model tells that wait from the disk queue." }
            }

            h2 { "How it was run" }
            p { code { "sojourn run result.json" } " repeats this run." }
            details { summary { "Spec, version and machine" } pre { (format!("{inputs:#}")) } }
        };
        page(&format!("Sojourn: {}", self.spec.experiment.name), &body)
    }
}
