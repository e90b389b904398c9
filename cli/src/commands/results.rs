//! `sojourn results`.

use std::path::{Path, PathBuf};

use sojourn_operator::inspect::{self, Files, Results};
use sojourn_report::comparison;

use super::report::{redraw, show};
use super::status::PlaceArgs;
use crate::failure::Outcome;
use crate::output::{Format, note, remove_single_run, remove_stale, results_folder, write_file};
use crate::recorded;

const EXAMPLES: &str = "Example:
  sojourn results quickstart --out fetched";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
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
    let Results { files, runs } = place.ask(|place| inspect::results(place, &name))?;
    let folder = results_folder(out.as_deref(), &name)?;
    write(&folder, &files)?;
    for (run, files) in &runs {
        write(&results_folder(Some(&folder.join(run)), &name)?, files)?;
    }
    show(&recorded::read(&folder)?.1, format)?;
    note(format_args!("The files are in {}", folder.display()));
    Ok(())
}

fn write(folder: &Path, files: &Files) -> Outcome {
    remove_single_run(folder)?;
    remove_stale(&folder.join(comparison::FILE))?;
    // A ConfigMap's keys hold no slash, so none leads out of the folder.
    files.iter().try_for_each(|(file, bytes)| write_file(&folder.join(file), bytes))?;
    // The ConfigMap of a long run has no room for its page.
    if !files.iter().any(|(file, _)| file == "report.html") {
        redraw(folder)?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_page_that_was_left_out_is_drawn_from_the_result() {
        let folder = tempfile::tempdir().unwrap();
        let result = include_bytes!("../../tests/cli/format-1/result.json");
        write(folder.path(), &vec![("result.json".into(), result.to_vec())]).unwrap();
        assert!(std::fs::read_to_string(folder.path().join("report.html")).unwrap().contains("The SLA was"));
    }
}
