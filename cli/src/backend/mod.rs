//! Runs one experiment, as local processes or in the simulator.

pub mod local;
mod sim;

use std::path::Path;
use std::sync::LazyLock;

use sojourn_control::record::Record;
use sojourn_model::Calibration;
use sojourn_report::{RunResult, Setup, Specs};
use sojourn_wire::node::IoStatus;
use sojourn_wire::process;
use tokio_util::sync::CancellationToken;

use crate::failure::Outcome;
use crate::input::Job;
use crate::progress::Progress;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Backend {
    /// Real processes on loopback, with real files
    #[default]
    Local,
    /// The same routing and control code in virtual time
    Sim,
}

pub struct Options<'a> {
    /// The folder in which local nodes get their volumes for the length of the run.
    pub volumes: &'a Path,
    /// Where to write `requests.csv`.
    pub requests: Option<&'a Path>,
    pub progress: Progress,
}

pub struct Finished {
    pub result: RunResult,
    /// `None` if too few requests were seen.
    pub calibration: Option<Calibration>,
    /// Why the run stopped early, unless it was interrupted.
    pub error: Option<anyhow::Error>,
}

impl Backend {
    /// Refuses what this backend cannot run.
    pub fn check(self, job: &Job) -> Outcome {
        match self {
            Self::Local => {
                job.peers.iter().chain([&job.cluster]).try_for_each(|cluster| local::check(&cluster.spec))
            }
            Self::Sim => Ok(()),
        }
    }

    /// A run that is interrupted or fails on the way still gives what it measured, marked as incomplete.
    pub fn run(self, job: &Job, mut options: Options<'_>) -> Outcome<Finished> {
        let finished = match self {
            Self::Local => process::runtime(1)?.block_on(local::run(job, &mut options)),
            Self::Sim => sim::run(job, &mut options),
        };
        options.progress.clear();
        finished
    }
}

fn result_of(job: &Job, backend: sojourn_report::Backend, io: Vec<IoStatus>, record: Record) -> RunResult {
    let spec = Specs {
        cluster: job.cluster.clone(),
        peers: job.peers.clone(),
        experiment: job.experiment.clone(),
        folder: job
            .input_file
            .as_ref()
            .and_then(|_| Path::new(".").join(&job.folder).canonicalize().ok())
            .filter(|path| path.to_str().is_some()),
    };
    RunResult::new(Setup { backend, spec, io, trace: job.workload.trace_summary().cloned() }, record)
}

/// Cancelled at the first SIGINT or SIGTERM after the first call. A second one ends the process at once.
pub fn interruption() -> &'static CancellationToken {
    static INTERRUPTION: LazyLock<CancellationToken> = LazyLock::new(|| {
        let watch = || {
            let runtime = process::runtime(1)?;
            let first = {
                let _inside = runtime.enter();
                process::stop_signal()?
            };
            let seen = first.clone();
            std::thread::spawn(move || {
                runtime.block_on(async {
                    seen.cancelled().await;
                    if let Ok(second) = process::stop_signal() {
                        second.cancelled().await;
                        std::process::exit(130);
                    }
                });
            });
            std::io::Result::Ok(first)
        };
        // Without the handlers, a signal simply ends this process, and its children follow.
        watch().unwrap_or_default()
    });
    &INTERRUPTION
}
