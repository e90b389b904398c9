//! `lab.json`: what each study found.

use std::collections::BTreeMap;

use serde::Serialize;
use sojourn_report::chart::Chart;
use sojourn_report::units::counted;
use sojourn_report::{Backend, Machine};

use crate::{Claim, Lab, Run, Study};

#[derive(Debug, Serialize)]
pub struct LabResult {
    pub format: u32,
    pub lab: &'static str,
    pub source: &'static str,
    pub studies: Vec<StudyResult>,
}

#[derive(Debug, Serialize)]
pub struct StudyResult {
    pub name: &'static str,
    pub question: &'static str,
    pub departure: &'static str,
    /// `None` if nothing had to run.
    pub backend: Option<Backend>,
    /// Of local processes. Elsewhere it has no bearing on the figures.
    pub machine: Option<Machine>,
    pub runs: usize,
    pub requests: u64,
    pub failed: u64,
    #[serde(flatten)]
    pub findings: Findings,
    pub warnings: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
pub struct Findings {
    pub tables: Vec<Sheet>,
    pub claims: Vec<Claim>,
    #[serde(skip)]
    pub charts: Vec<Chart>,
}

/// A table, as it is printed.
#[derive(Debug, Serialize)]
pub struct Sheet {
    pub title: String,
    pub header: Vec<String>,
    pub rows: Vec<Vec<String>>,
}

impl Sheet {
    pub(crate) fn new(title: impl Into<String>, header: impl IntoIterator<Item = impl ToString>) -> Self {
        let header = header.into_iter().map(|name| name.to_string()).collect();
        Self { title: title.into(), header, rows: Vec::new() }
    }

    pub(crate) fn push(&mut self, row: impl IntoIterator<Item = String>) {
        self.rows.push(row.into_iter().collect());
    }
}

impl LabResult {
    pub fn new(lab: &Lab, studies: Vec<StudyResult>) -> Self {
        Self { format: 1, lab: lab.name, source: lab.source, studies }
    }
}

impl StudyResult {
    pub(crate) fn new(study: &Study, runs: &[Run], is_changed: bool, findings: Findings) -> Self {
        let results = || runs.iter().map(|run| &run.result);
        let mut runs_by_warning = BTreeMap::<&str, usize>::new();
        for warning in results().flat_map(|result| &result.record.warnings) {
            *runs_by_warning.entry(warning).or_default() += 1;
        }
        let changed = is_changed
            .then(|| "This is not the lab's own spec, so the lab's words may not fit it.".to_owned());
        let of_runs = runs_by_warning
            .into_iter()
            .map(|(warning, runs)| format!("In {}: {warning}", counted(runs, "run")));
        Self {
            name: study.name,
            question: study.question,
            departure: study.departure,
            backend: results().next().map(|result| result.backend),
            machine: results().find(|result| result.backend == Backend::Local).map(|it| it.machine.clone()),
            runs: runs.len(),
            requests: results().map(|result| result.record.requests.scheduled).sum(),
            failed: results()
                .map(|result| result.record.requests.failed + result.record.requests.corrupt)
                .sum(),
            findings,
            warnings: changed.into_iter().chain(of_runs).collect(),
        }
    }
}
