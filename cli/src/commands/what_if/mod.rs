//! `sojourn predict` and `sojourn plan`: answers from a parameter file, with no cluster.

pub mod plan;
pub mod predict;
mod sweep;

use std::path::PathBuf;

use serde::Serialize;
use sojourn_crds::Span;
use sojourn_model::{ModelName, Parameters, Prediction, StageMeans};
use sojourn_report::chart::Chart;

use self::sweep::Rates;
use crate::failure::{Failure, Outcome};
use crate::input::read_small_file;
use crate::output::{self, Format, write_file};

/// What both commands are asked with.
#[derive(clap::Args)]
struct Question {
    /// A parameter file as YAML or JSON, a run's calibration.yaml or its folder, or - for standard input
    #[arg(value_name = "PARAMETERS")]
    parameters: PathBuf,

    /// Requests a second: one rate, a list such as 500,1000, or a range such as 1000..20000:500
    #[arg(long, value_name = "R", allow_hyphen_values = true)]
    rate: Rates,

    /// Ask another model than the file's: meanField, mm1, union, odopr, noWta or blocking
    #[arg(long, value_parser = crate::input::named::<ModelName>)]
    model: Option<ModelName>,

    /// Also write the answers as CSV
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,

    /// Also draw the answers, as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
}

impl Question {
    fn parameters(&self) -> Outcome<Parameters> {
        let given = &self.parameters;
        let path = if given.is_dir() { given.join("calibration.yaml") } else { given.clone() };
        let parameters = Parameters::parse(&read_small_file(&path)?);
        let chosen = parameters.and_then(|read| {
            let name = self.model.unwrap_or(read.name());
            read.as_model(name)
        });
        chosen.map_err(|invalid| Failure::bad_file(&path, invalid))
    }

    fn write_files(&self, rows: impl FnOnce() -> Vec<Vec<String>>, chart: impl FnOnce() -> Chart) -> Outcome {
        if let Some(path) = &self.csv {
            let mut writer = csv::Writer::from_writer(Vec::new());
            rows().iter().try_for_each(|row| writer.write_record(row))?;
            write_file(path, writer.into_inner().map_err(csv::IntoInnerError::into_error)?)?;
        }
        if let Some(path) = &self.plot {
            write_file(path, chart().to_svg())?;
        }
        Ok(())
    }
}

/// One prediction, as JSON and CSV give it.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Answer {
    model: ModelName,
    /// None where no size meets an SLA.
    nodes: Option<u32>,
    rate: f64,
    valid: bool,
    why_not: Option<String>,
    limit_rate: Option<f64>,
    within: Vec<Within>,
    stages: Option<StageMeans>,
}

#[derive(Serialize)]
struct Within {
    seconds: f64,
    fraction: f64,
}

impl Answer {
    fn of(prediction: &Prediction, thresholds: &[Span]) -> Self {
        let within = |at: &Span| Within { seconds: at.seconds(), fraction: prediction.within(at.seconds()) };
        Self {
            model: prediction.model,
            nodes: Some(prediction.nodes),
            rate: prediction.rate,
            valid: prediction.valid,
            why_not: prediction.why_not.clone(),
            limit_rate: prediction.limit_rate,
            within: thresholds.iter().map(within).collect(),
            stages: prediction.stages,
        }
    }
}

/// A header, then a row for each answer and threshold.
fn csv_rows(answers: &[Answer]) -> Vec<Vec<String>> {
    fn text(value: Option<impl ToString>) -> String {
        value.map(|value| value.to_string()).unwrap_or_default()
    }
    let header = ["model", "nodes", "rate", "seconds", "fraction", "valid", "limitRate", "whyNot"];
    let mut rows = vec![header.map(String::from).to_vec()];
    for answer in answers {
        rows.extend(answer.within.iter().map(|within| {
            vec![
                answer.model.to_string(),
                text(answer.nodes),
                answer.rate.to_string(),
                within.seconds.to_string(),
                within.fraction.to_string(),
                answer.valid.to_string(),
                text(answer.limit_rate),
                text(answer.why_not.as_ref()),
            ]
        }));
    }
    rows
}

/// As JSON, a question about one point gets an object, and one about a list or a range gets a list.
fn print(answers: &[Answer], is_sweep: bool, format: Format, text: impl FnOnce() -> String) -> Outcome {
    match (format, answers) {
        (Format::Text, _) => output::print(text()),
        (Format::Json, [only]) if !is_sweep => output::print_json(only),
        (Format::Json, all) => output::print_json(&all),
    }
}
