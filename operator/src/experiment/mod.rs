//! The Experiment reconciler: wait for a turn, start the generators, follow the run, keep the result.
//!
//! Each step is written to the status before it is taken, and a write from a stale copy is refused. So a
//! step is never taken twice.

mod finish;
mod prepare;
mod status;
mod sweep;
mod turns;

use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::batch::v1::Job;
use kube::api::{DeleteParams, DynamicObject};
use kube::runtime::controller::Action;
use sojourn_crds::kubernetes::{Experiment, ExperimentPhase};

use self::status::Report;
use crate::conditions::Why;
use crate::context::{Context, belongs_to, is_being_deleted, name};
use crate::control::{Run, Stage};
use crate::error::{Error, Result};
use crate::{events, pods};

const LOOK_AGAIN: Duration = Duration::from_secs(2);
/// A long run's progress is written about this many times.
const PROGRESS_REPORTS: u32 = 200;
/// An experiment that brings the operator down must not do so for ever.
const MAX_ATTEMPTS: u32 = 3;

pub async fn reconcile(experiment: Arc<Experiment>, context: Arc<Context>) -> Result<Action> {
    let mut report = Report::new(&experiment);
    let mut look_again = LOOK_AGAIN;
    stop_stray_generators(&context, &experiment).await?;
    match (experiment.phase(), context.loops.run_of(&experiment)) {
        (ExperimentPhase::Succeeded | ExperimentPhase::Failed, _) => {
            context.loops.release(&experiment);
            // A sweep may have ended before the cache showed its last copy.
            sweep::remove_copies(&context, &experiment, None).await?;
            return Ok(Action::await_change());
        }
        (ExperimentPhase::Pending, _) if experiment.is_sweep() => {
            sweep::begin(&context, &experiment, &mut report)
        }
        (ExperimentPhase::Running, _) if experiment.is_sweep() => {
            sweep::advance(&context, &experiment, &mut report).await?
        }
        (ExperimentPhase::Pending, held) => {
            prepare::advance(&context, &experiment, held, &mut report).await?
        }
        (ExperimentPhase::Running, None) => report_interruption(&context, &experiment, &mut report),
        (ExperimentPhase::Running, Some(run)) => match run.stage() {
            Stage::Waiting => launch(&context, &run, &mut report).await?,
            Stage::Measuring(progress, reading) => {
                report.measuring(progress, reading);
                look_again = look_again.max(progress.total / PROGRESS_REPORTS);
            }
            Stage::Ended(outcome) => finish::keep(&context, &run, &outcome, &mut report).await?,
        },
    }
    report.write(&context).await?;
    Ok(Action::requeue(look_again))
}

/// Creates the Job. The control loop starts the generators once they are all up.
async fn launch(context: &Context, run: &Run, report: &mut Report<'_>) -> Result<()> {
    if let Err(error) = run.applier.apply(context, &run.job).await {
        report.failed(error.into_refusal()?);
        return Ok(());
    }
    let Some(job) = context.caches.job(&run.experiment, run.attempt) else { return Ok(()) };
    let pods = context.caches.pods.state_filter(|pod| belongs_to(pod, &*job));
    let mut trouble = pods.iter().find_map(|pod| pods::trouble(pod));
    if pods.len() < run.spec.generators as usize {
        trouble = trouble.or(events::refusal_of_pods(context, &*job).await);
    }
    if has_failed(&job) {
        let cause = trouble.map_or_else(|| "its pod was deleted or evicted".into(), |why| why.message);
        report.failed(Why::new(
            status::GENERATOR_FAILED,
            format!("a generator stopped before the start: {cause}"),
        ));
    } else {
        report.launching(trouble);
    }
    Ok(())
}

/// The cluster's counts and the tallies collected so far were in the memory of a control loop that has gone.
/// A result with a hole in it would mislead, so the run starts again.
fn report_interruption(context: &Context, experiment: &Experiment, report: &mut Report<'_>) {
    let status = experiment.status.clone().unwrap_or_default();
    if let Err(missing) =
        turns::cluster_named(context, experiment, status.cluster.as_deref().unwrap_or_default())
    {
        report.failed(Why::new("ClusterDeleted", missing.message));
    } else if status.attempts >= MAX_ATTEMPTS {
        report.failed(Why::new(
            "Interrupted",
            format!("the control loop stopped in each of {MAX_ATTEMPTS} attempts"),
        ));
    } else {
        report.restarting();
    }
}

/// Those of an attempt that is over would go on sending. A Job that has failed by itself stays, for its logs.
async fn stop_stray_generators(context: &Context, experiment: &Experiment) -> Result<()> {
    let latest = experiment.status.as_ref().map_or(0, |status| status.attempts);
    let wanted = matches!(experiment.phase(), ExperimentPhase::Running | ExperimentPhase::Succeeded);
    for attempt in (1..=latest.min(MAX_ATTEMPTS)).filter(|attempt| *attempt < latest || !wanted) {
        let stray = context.caches.job(experiment, attempt);
        if let Some(job) = stray.filter(|job| !has_failed(job) && !is_being_deleted(&**job)) {
            let deleted =
                context.api::<Job>(experiment).delete(name(&*job), &DeleteParams::background()).await;
            deleted.map_err(Error::api(format!("cannot delete Job {}", name(&*job))))?;
        }
    }
    Ok(())
}

fn has_failed(job: &DynamicObject) -> bool {
    job.data["status"]["failed"].as_u64() > Some(0)
}
