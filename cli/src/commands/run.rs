//! `sojourn run`.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use serde::Serialize;
use sojourn_report::RunResult;
use sojourn_sweep::{Comparison, Plan};

use super::report::write_comparison;
use crate::backend::{Backend, Finished, Options, interruption};
use crate::failure::{Failure, Outcome};
use crate::input::{self, Job};
use crate::output::{self, Format, note, remove_stale, write_file};
use crate::progress::Progress;
use crate::recorded;

const EXAMPLES: &str = "Examples:
  sojourn run quickstart.yaml
  sojourn run quickstart.yaml --backend sim --repeats 5
  sojourn run sojourn-results/quickstart-1/result.json --seed 2";

#[derive(Default, clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Specs, as YAML or JSON, or a result.json to repeat. Each Experiment runs in turn, on a fresh cluster
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// [default: local, or sim to repeat a simulated run]
    #[arg(long, value_enum)]
    backend: Option<Backend>,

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

    /// Run this often, with successive seeds, in place of the spec's `repeats`
    #[arg(long, value_name = "N")]
    repeats: Option<u32>,
}

/// What an experiment ends in.
#[derive(Serialize)]
#[serde(untagged)]
enum Product {
    Run(Box<RunResult>),
    Sweep(Comparison),
}

struct Runner<'a> {
    args: &'a Args,
    backend: Backend,
    format: Format,
    products: Vec<Product>,
    corrupt: u64,
    sla_missed: bool,
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let amend = |spec: &mut sojourn_crds::ExperimentSpec| {
        spec.seed = args.seed.unwrap_or(spec.seed);
        spec.repeats = args.repeats.unwrap_or(spec.repeats);
    };
    let (jobs, usual) = match recorded::job(&args.files, amend)? {
        Some((job, backend)) => (vec![job], backend),
        None => (input::jobs(&args.files, amend)?, Backend::default()),
    };
    let backend = args.backend.unwrap_or(usual);
    let plans = jobs.iter().map(|job| checked_plan(job, backend)).collect::<Outcome<Vec<_>>>()?;
    let mut runner = Runner::new(&args, backend, format);
    let ending = jobs.iter().zip(&plans).try_for_each(|(job, plan)| {
        let out = args
            .out
            .as_ref()
            .map(|out| if jobs.len() > 1 { out.join(&job.experiment.name) } else { out.clone() });
        let folder = output::results_folder(out.as_deref(), &job.experiment.name)?;
        runner.experiment(job, plan.as_ref(), &folder)
    });
    match (format, runner.products.as_slice()) {
        (Format::Text, _) | (_, []) => {}
        (Format::Json, [only]) if jobs.len() == 1 => output::print_json(only)?,
        (Format::Json, all) => output::print_json(&all)?,
    }
    ending.and_then(|()| runner.judge())
}

/// `None` for a single run. A fault in a sweep's last variant must not wait for the others to run.
fn checked_plan(job: &Job, backend: Backend) -> Outcome<Option<Plan>> {
    if !job.experiment.spec.is_sweep() {
        return backend.check(job).map(|()| None);
    }
    let plan = Plan::new(&job.cluster.spec, &job.experiment.spec).map_err(Failure::bad_input)?;
    plan.variants().try_for_each(|run| backend.check(&job.varied(&run)?))?;
    Ok(Some(plan))
}

/// A file's first experiment, for a command that reports on the runs in its own way.
pub(super) struct Checked {
    job: Job,
    plan: Option<Plan>,
    backend: Backend,
}

impl Checked {
    pub fn new(file: PathBuf, backend: Backend) -> Outcome<Self> {
        let job = input::jobs(&[file], |_| {})?.swap_remove(0);
        Ok(Self { plan: checked_plan(&job, backend)?, job, backend })
    }

    /// Leaves the files that `run --out` would, and prints nothing on standard output.
    pub fn measure(&self, folder: &Path) -> Outcome {
        let args = Args::default();
        let mut runner = Runner::new(&args, self.backend, Format::Json);
        let folder = output::results_folder(Some(folder), &self.job.experiment.name)?;
        runner.experiment(&self.job, self.plan.as_ref(), &folder)?;
        runner.judge()
    }
}

impl<'a> Runner<'a> {
    fn new(args: &'a Args, backend: Backend, format: Format) -> Self {
        Self { args, backend, format, products: Vec::new(), corrupt: 0, sla_missed: false }
    }

    fn experiment(&mut self, job: &Job, plan: Option<&Plan>, folder: &Path) -> Outcome {
        match plan {
            Some(plan) => self.sweep(job, plan, folder),
            None => self.single(job, folder),
        }
    }

    fn single(&mut self, job: &Job, folder: &Path) -> Outcome {
        let Finished { result, error, .. } = self.measure(job, folder)?;
        if self.format == Format::Text {
            output::print(format_args!("\n{}\n", result.to_text()))?;
        }
        note(format_args!("The report is {}", folder.join("report.html").display()));
        self.products.push(Product::Run(Box::new(result)));
        ending(error)
    }

    /// A run that fails ends the sweep, and those before it are still compared.
    fn sweep(&mut self, job: &Job, plan: &Plan, folder: &Path) -> Outcome {
        let mut samples = Vec::new();
        let ended = plan.runs().try_for_each(|run| {
            note(format_args!("Run {} of {}: {}", run.number, plan.run_count(), run.description()));
            let job = job.varied(&run)?;
            let own = output::results_folder(Some(&folder.join(run.name())), &job.experiment.name)?;
            let Finished { result, error, .. } = self.measure(&job, &own)?;
            samples.push(result.sample(run.name(), None));
            ending(error)
        });
        if samples.is_empty() {
            drop(std::fs::remove_dir(folder));
            return ended;
        }
        let comparison = Comparison::of_sweep(&job.experiment.name, plan, &samples);
        write_comparison(&comparison, folder)?;
        output::remove_single_run(folder)?;
        if self.format == Format::Text {
            output::print(format_args!("\n{}\n", sojourn_report::comparison::to_text(&comparison)))?;
        }
        note(format_args!("The report is {}", folder.join("report.html").display()));
        self.products.push(Product::Sweep(comparison));
        ended
    }

    fn measure(&mut self, job: &Job, folder: &Path) -> Outcome<Finished> {
        let (requests, calibration) =
            (folder.join(sojourn_workload::log::FILE), folder.join("calibration.yaml"));
        let keeps_requests = self.args.requests || job.experiment.spec.keep_requests;
        let options = Options {
            volumes: self.args.data.as_deref().unwrap_or(folder),
            requests: keeps_requests.then_some(&requests),
            progress: Progress::shown(),
        };
        // Only an empty folder can be removed this way.
        let finished = self.backend.run(job, options).inspect_err(|_| drop(std::fs::remove_dir(folder)))?;
        write_file(&folder.join("result.json"), finished.result.to_json())?;
        write_file(&folder.join("report.html"), finished.result.to_html())?;
        match &finished.calibration {
            Some(measured) => write_file(&calibration, measured.to_yaml())?,
            None => remove_stale(&calibration)?,
        }
        if !keeps_requests {
            remove_stale(&requests)?;
        }
        remove_stale(&folder.join(sojourn_report::comparison::FILE))?;
        self.corrupt += finished.result.record.requests.corrupt;
        self.sla_missed |= !finished.result.record.sla.met;
        Ok(finished)
    }

    fn judge(&self) -> Outcome {
        match self.corrupt {
            0 if self.args.check && self.sla_missed => Err(Failure::SlaMissed),
            0 => Ok(()),
            corrupt => Err(anyhow!("{corrupt} replies had wrong bytes").into()),
        }
    }
}

fn ending(error: Option<anyhow::Error>) -> Outcome {
    match error {
        Some(error) => Err(error.into()),
        None if interruption().is_cancelled() => Err(Failure::Interrupted),
        None => Ok(()),
    }
}
