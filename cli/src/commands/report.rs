//! `sojourn report`.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use sojourn_report::comparison;
use sojourn_sweep::{Comparison, Sample};

use crate::failure::{Failure, Outcome};
use crate::output::{Format, note, print, print_json, results_folder, write_file};
use crate::recorded::{self, Recorded};

const EXAMPLES: &str = "Examples:
  sojourn report sojourn-results/quickstart-1
  sojourn report sojourn-results/quickstart-1 sojourn-results/quickstart-2";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The folders of runs or sweeps, or their JSON files. One is redrawn, and several are compared with the first
    #[arg(required = true, value_name = "DIR")]
    folders: Vec<PathBuf>,

    /// Keep each DIR's runs apart. Otherwise runs that differ only in their seeds count as repeats
    #[arg(long)]
    separate: bool,

    /// The folder for a new comparison's files [default: a new one in sojourn-results]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let (page, recorded) = match (&args.folders[..], &args.out) {
        ([only], None) => redraw(only)?,
        _ => compare(&args)?,
    };
    show(&recorded, format)?;
    note(format_args!("The report is {}", page.display()));
    Ok(())
}

pub fn show(recorded: &Recorded, format: Format) -> Outcome {
    match (recorded, format) {
        (Recorded::Run(result), Format::Text) => print(result.to_text()),
        (Recorded::Run(result), Format::Json) => print_json(result),
        (Recorded::Comparison(compared), Format::Text) => print(comparison::to_text(compared)),
        (Recorded::Comparison(compared), Format::Json) => print_json(compared),
    }
}

pub fn write_comparison(compared: &Comparison, folder: &Path) -> anyhow::Result<()> {
    write_file(&folder.join(comparison::FILE), comparison::to_json(compared))?;
    write_file(&folder.join("report.html"), comparison::to_html(compared))
}

pub fn redraw(path: &Path) -> Outcome<(PathBuf, Recorded)> {
    let (file, recorded) = recorded::read(path)?;
    let page = file.with_file_name("report.html");
    match &recorded {
        Recorded::Run(result) => write_file(&page, result.to_html())?,
        Recorded::Comparison(compared) => write_file(&page, comparison::to_html(compared))?,
    }
    Ok((page, recorded))
}

fn compare(args: &Args) -> Outcome<(PathBuf, Recorded)> {
    if let Some(out) = args.out.as_ref().filter(|out| out.join("result.json").exists()) {
        return Err(Failure::bad_file(
            out,
            "it holds a run, whose report would be overwritten; choose another --out",
        ));
    }
    let (mut samples, mut seen) = (Vec::new(), BTreeSet::new());
    for path in &args.folders {
        for (file, sample) in samples_in(path, args.separate)? {
            if !seen.insert(file.clone()) {
                return Err(Failure::bad_file(
                    &file,
                    "this run is given twice, and would pass for two; give it once",
                ));
            }
            samples.push(sample);
        }
    }
    let compared = Comparison::of_runs("comparison", &samples);
    let folder = results_folder(args.out.as_deref(), &compared.name)?;
    write_comparison(&compared, &folder)?;
    Ok((folder.join("report.html"), Recorded::Comparison(compared)))
}

/// Of one run, or of all that a comparison lists, each with the full path of its result.
fn samples_in(path: &Path, separate: bool) -> Outcome<Vec<(PathBuf, Sample)>> {
    let group = separate.then(|| path.display().to_string());
    let sample = |file: PathBuf, result: &sojourn_report::RunResult| {
        let file = file.canonicalize()?;
        let sample = result.sample(file.parent().unwrap_or(&file).display().to_string(), group.as_deref());
        Ok((file, sample))
    };
    match recorded::read(path)? {
        (file, Recorded::Run(result)) => Ok(vec![sample(file, &result)?]),
        (file, Recorded::Comparison(compared)) => {
            let runs = compared.variants.iter().flat_map(|variant| &variant.runs);
            let read = runs.map(|run| recorded::read_run(&file.with_file_name(&run.folder)));
            read.map(|run| run.and_then(|(file, result)| sample(file, &result))).collect()
        }
    }
}
