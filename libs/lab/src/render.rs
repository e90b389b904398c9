//! A lab's result as text for a terminal, and as an HTML page.

use maud::html;
use sojourn_report::Backend;
use sojourn_report::page::page;
use sojourn_report::table::Table;
use sojourn_report::units::{count, counted};
use sojourn_report::words::Finding;

use crate::findings::Sheet;
use crate::{Claim, LabResult, StudyResult, Verdict};

const LINE_CHARS: usize = 116;
/// As wide as a [`Finding`]'s topic.
const MARGIN_CHARS: usize = 12;
/// Runs' warnings differ in their figures, so there can be one for each.
const MOST_WARNINGS: usize = 3;

impl LabResult {
    pub fn to_text(&self) -> String {
        let studies: String = self.studies.iter().map(StudyResult::to_text).collect();
        let summary: String = self.summary().iter().map(hanging).collect();
        format!("{}\n{studies}\n{summary}", wrapped(&format!("{}: {}", self.lab, self.source), 0))
    }

    pub fn to_html(&self) -> String {
        let body = html! {
            p.note { (self.source) }
            @for finding in self.summary() { (finding) }
            @for study in &self.studies {
                h2 { (study.name) ": " (study.question) }
                p.note { (study.scope()) " " @if study.runs > 0 { a href={ "./" (study.name) "/report.html" } { "Report." } } }
                @for claim in &study.findings.claims { (claim.finding(" ")) }
                @for finding in study.cautions() { (finding) }
                div.charts { @for chart in &study.findings.charts { (chart) } }
                @for sheet in &study.findings.tables { p.note { (sheet.title) } (sheet.table()) }
            }
        };
        page(&format!("Sojourn lab: {}", self.lab), &body)
    }

    /// The count of each verdict, and then the claims that did not hold.
    fn summary(&self) -> Vec<Finding> {
        let claims =
            || self.studies.iter().flat_map(|study| study.findings.claims.iter().map(|it| (study.name, it)));
        let with = |verdict| claims().filter(|(_, claim)| claim.verdict == verdict).count();
        let tally = format!(
            "{} claims. In agreement with what was measured: {}. Different: {}. Unclear: {}.",
            claims().count(),
            with(Verdict::Agrees),
            with(Verdict::Lower) + with(Verdict::Higher),
            with(Verdict::Unclear)
        );
        let differing = claims().filter(|(_, claim)| claim.verdict.differs()).map(|(study, claim)| Finding {
            text: format!("{study}: {}", claim.statement),
            ..claim.finding("")
        });
        [Finding::fact("In all", tally)].into_iter().chain(differing).collect()
    }
}

impl StudyResult {
    fn to_text(&self) -> String {
        let mut parts =
            vec![format!("\n== {}: {}\n{}\n", self.name, self.question, wrapped(&self.scope(), 0))];
        let table = |sheet: &Sheet| format!("{}\n{}\n", wrapped(&sheet.title, 0), sheet.table());
        parts.extend(self.findings.tables.iter().map(table));
        let claims = self.findings.claims.iter().map(|claim| claim.finding("\n"));
        parts.push(claims.chain(self.cautions()).map(|finding| hanging(&finding)).collect());
        parts.join("\n")
    }

    fn scope(&self) -> String {
        let place = match self.backend {
            None => return "From the requests' times alone; nothing was sent.".to_owned(),
            Some(Backend::Sim) => "in the simulator",
            Some(Backend::Local) => "as local processes",
            Some(Backend::Kubernetes) => "on Kubernetes",
        };
        let machine = self
            .machine
            .as_ref()
            .and_then(|it| Some(format!(" on {} cores of {}", it.cores?, it.processor.as_ref()?)));
        let (requests, failed) = (count(self.requests), count(self.failed));
        format!(
            "{} {place}{}: {requests} requests, {failed} failed.",
            counted(self.runs, "run"),
            machine.unwrap_or_default()
        )
    }

    fn cautions(&self) -> Vec<Finding> {
        let more = self.warnings.len().saturating_sub(MOST_WARNINGS);
        let warnings = self.warnings.iter().take(MOST_WARNINGS).map(Finding::warning);
        let rest = (more > 0).then(|| Finding::warning(format!("{more} more are in lab.json.")));
        [Finding::fact("Set-up", self.departure)].into_iter().chain(warnings).chain(rest).collect()
    }
}

impl Claim {
    fn finding(&self, between_parts: &str) -> Finding {
        let (topic, good) = match self.verdict {
            Verdict::Agrees => ("Agrees", Some(true)),
            Verdict::Lower | Verdict::Higher => ("DIFFERS", Some(false)),
            Verdict::Unclear => ("Unclear", None),
        };
        let parts = [
            self.statement.clone(),
            format!("Claimed: {}.", self.claimed),
            format!(
                "Here: {} is {}. To agree, it must be {}.",
                self.measure,
                self.measured.full(self.unit),
                self.agrees_within.write(self.unit)
            ),
        ];
        Finding { topic, text: parts.join(between_parts), good }
    }
}

impl Sheet {
    fn table(&self) -> Table {
        let mut table = Table::new(&self.header);
        self.rows.iter().for_each(|row| table.push(row.iter().cloned()));
        table
    }
}

fn hanging(finding: &Finding) -> String {
    format!("{:<MARGIN_CHARS$}{}\n", finding.topic, wrapped(&finding.text, MARGIN_CHARS))
}

/// Lines after the first start with `margin` spaces.
fn wrapped(text: &str, margin: usize) -> String {
    let mut lines: Vec<String> = Vec::new();
    for paragraph in text.lines() {
        for (index, word) in paragraph.split(' ').enumerate() {
            let fits =
                |line: &&mut String| index > 0 && margin + line.chars().count() + word.len() < LINE_CHARS;
            match lines.last_mut().filter(fits) {
                Some(line) => line.extend([" ", word]),
                None => lines.push(word.to_owned()),
            }
        }
    }
    lines.join(&format!("\n{:margin$}", ""))
}
