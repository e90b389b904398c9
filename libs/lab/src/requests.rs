//! The rows of a run's `requests.csv`.

use serde::Deserialize;

use crate::evidence::Judged;
use crate::{LabError, Run};

#[derive(Deserialize)]
pub(crate) struct Row {
    pub phase: usize,
    pub scheduled: f64,
    pub done: f64,
    pub key: String,
    pub node: u32,
    pub tier: String,
    pub method: String,
}

impl Row {
    pub fn latency(&self) -> f64 {
        self.done - self.scheduled
    }
}

impl Run {
    /// The requests that a node served, in the order in which they were due.
    pub(crate) fn served(&self) -> Judged<Vec<Row>> {
        let source = self
            .requests
            .as_ref()
            .ok_or(LabError::Lacks("requests.csv, which `keepRequests: true` asks for"))?;
        let mut file = csv::Reader::from_reader(source.open().map_err(csv::Error::from)?);
        let header = file.headers()?.clone();
        let node =
            header.iter().position(|name| name == "node").ok_or(LabError::Lacks("the column `node`"))?;
        let is_served = |row: &csv::StringRecord| row.get(node).is_some_and(|node| !node.is_empty());
        let rows = file.into_records().filter(|row| row.as_ref().map_or(true, is_served));
        rows.map(|row| Ok(row?.deserialize(Some(&header))?)).collect()
    }
}

/// The least of `values` that this share of them does not exceed.
pub(crate) fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let rank = (share * sorted.len() as f64).ceil() as usize;
    sorted.get(rank.saturating_sub(1)).copied().unwrap_or(f64::NAN)
}

/// How many of `times` fall in each whole bin of `width` before `end`, all in seconds.
pub(crate) fn counts(times: impl IntoIterator<Item = f64>, width: f64, end: f64) -> Vec<f64> {
    let mut counts = vec![0.0; (end / width + 1e-6) as usize];
    for time in times {
        counts.get_mut((time / width) as usize).into_iter().for_each(|count| *count += 1.0);
    }
    counts
}
