//! Steps the simulator, with progress and a way out.

use std::fs::File;
use std::io::Write;

use anyhow::Context;
use sojourn_sim::Simulation;

use super::{Finished, Options, interruption, result_of};
use crate::failure::Outcome;
use crate::input::Job;

pub(super) fn run(job: &Job, options: &mut Options<'_>) -> Outcome<Finished> {
    let create =
        |path| File::create(path).with_context(|| format!("cannot write {}", std::path::Path::display(path)));
    let mut file = options.requests.map(create).transpose()?;
    let log = file.as_mut().map(|file| file as &mut dyn Write);
    let peers: Vec<_> = job.peers.iter().map(|peer| &peer.spec).collect();
    let mut simulation =
        Simulation::with_peers(&job.cluster.spec, &peers, &job.experiment.spec, &job.workload, log)?;
    let mut error = None;
    while !simulation.is_complete() && error.is_none() && !interruption().is_cancelled() {
        error = simulation.step().err().map(Into::into);
        options.progress.update(simulation.controller());
    }
    let calibration = simulation.controller().calibration();
    Ok(Finished {
        result: result_of(job, sojourn_report::Backend::Sim, Vec::new(), simulation.finish()?),
        calibration,
        error,
    })
}
