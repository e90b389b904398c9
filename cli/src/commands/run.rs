//! `sojourn run`.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use sojourn_report::RunResult;

use crate::backend::{Backend, Finished, Options, interruption};
use crate::failure::{Failure, Outcome};
use crate::input::{self, Job};
use crate::output::{self, Format, note, remove_stale, write_file};
use crate::progress::Progress;

#[derive(clap::Args)]
pub struct Args {
    /// Specs, as YAML or JSON. Each Experiment runs in turn, on a fresh cluster
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    #[arg(long, value_enum, default_value_t)]
    backend: Backend,

    /// The folder for result.json, report.html and calibration.yaml [default: a new one in sojourn-results]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Also write requests.csv, with a row for each measured request
    #[arg(long)]
    requests: bool,

    /// Exit with 3 if any window missed the SLA
    #[arg(long)]
    check: bool,

    /// The folder whose disk the nodes use; their volumes are removed afterwards [default: the results' folder]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,

    /// Use this seed in place of the spec's
    #[arg(long)]
    seed: Option<u64>,
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let jobs = input::jobs(&args.files, args.seed)?;
    jobs.iter().try_for_each(|job| args.backend.check(job))?;
    let mut results = Vec::new();
    let ending = jobs.iter().try_for_each(|job| {
        let out = args
            .out
            .as_ref()
            .map(|out| if jobs.len() > 1 { out.join(&job.experiment.name) } else { out.clone() });
        let folder = output::results_folder(out.as_deref(), &job.experiment.name)?;
        // Only an empty folder can be removed this way.
        let Finished { result, error, .. } =
            run(job, &args, &folder).inspect_err(|_| drop(std::fs::remove_dir(&folder)))?;
        if format == Format::Text {
            output::print(format_args!("\n{}\n", result.to_text()))?;
        }
        note(format_args!("The report is {}", folder.join("report.html").display()));
        results.push(result);
        match error {
            Some(error) => Err(error.into()),
            None if interruption().is_cancelled() => Err(Failure::Interrupted),
            None => Ok(()),
        }
    });
    match (format, results.as_slice()) {
        (Format::Text, _) | (_, []) => {}
        (Format::Json, [only]) if jobs.len() == 1 => output::print_json(only)?,
        (Format::Json, all) => output::print_json(&all)?,
    }
    ending.and_then(|()| judge(&results, args.check))
}

fn run(job: &Job, args: &Args, folder: &Path) -> Outcome<Finished> {
    let (requests, calibration) = (folder.join("requests.csv"), folder.join("calibration.yaml"));
    let options = Options {
        volumes: args.data.as_deref().unwrap_or(folder),
        requests: args.requests.then_some(&requests),
        progress: Progress::shown(),
    };
    let finished = args.backend.run(job, options)?;
    write_file(&folder.join("result.json"), finished.result.to_json())?;
    write_file(&folder.join("report.html"), finished.result.to_html())?;
    match &finished.calibration {
        Some(measured) => write_file(&calibration, measured.to_yaml())?,
        None => remove_stale(&calibration)?,
    }
    if !args.requests {
        remove_stale(&requests)?;
    }
    Ok(finished)
}

fn judge(results: &[RunResult], check: bool) -> Outcome {
    match results.iter().map(|result| result.record.requests.corrupt).sum::<u64>() {
        0 if check && results.iter().any(|result| !result.record.sla.met) => Err(Failure::SlaMissed),
        0 => Ok(()),
        corrupt => Err(anyhow!("{corrupt} replies had wrong bytes").into()),
    }
}
