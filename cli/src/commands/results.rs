//! `sojourn results`.

use std::path::PathBuf;

use anyhow::Context;
use sojourn_operator::inspect;
use sojourn_report::RunResult;

use super::status::PlaceArgs;
use crate::failure::Outcome;
use crate::output::{Format, note, print, print_json, results_folder, write_file};

#[derive(clap::Args)]
pub struct Args {
    /// The Experiment
    name: String,

    /// The folder for its files; a new one under sojourn-results if left out
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    #[command(flatten)]
    place: PlaceArgs,
}

pub fn execute(Args { name, out, place }: Args, format: Format) -> Outcome {
    let files = place.ask(|place| inspect::results(place, &name))?;
    let folder = results_folder(out.as_deref(), &name)?;
    // A ConfigMap's keys hold no slash, so none leads out of the folder.
    files.iter().try_for_each(|(file, bytes)| write_file(&folder.join(file), bytes))?;
    let (_, result) =
        files.iter().find(|(file, _)| file == "result.json").context("no result.json was stored")?;
    let result = RunResult::from_json(result)?;
    match format {
        Format::Text => print(result.to_text())?,
        Format::Json => print_json(&result)?,
    }
    note(format_args!("The files are in {}", folder.display()));
    Ok(())
}
