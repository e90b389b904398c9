//! `sojourn report`.

use std::path::PathBuf;

use sojourn_report::RunResult;

use crate::failure::{Failure, Outcome};
use crate::output::{Format, note, print, print_json, write_file};

#[derive(clap::Args)]
pub struct Args {
    /// A run's folder, or its result.json
    #[arg(value_name = "DIR")]
    run: PathBuf,
}

pub fn execute(Args { run }: Args, format: Format) -> Outcome {
    let file = if run.is_dir() { run.join("result.json") } else { run };
    let bytes =
        std::fs::read(&file).map_err(|error| Failure::bad_file(&file, format!("cannot read it: {error}")))?;
    let result = RunResult::from_json(&bytes).map_err(|error| Failure::bad_file(&file, error))?;
    let page = file.with_file_name("report.html");
    write_file(&page, result.to_html())?;
    match format {
        Format::Text => print(result.to_text())?,
        Format::Json => print_json(&result)?,
    }
    note(format_args!("The report is {}", page.display()));
    Ok(())
}
