//! Turns a run that has ended into the files of a local run, and stores them.

use sojourn_crds::Named;
use sojourn_report::{Backend, RunResult, Setup, Specs};
use sojourn_workload::log;

use super::status::{GENERATOR_FAILED, Report};
use super::turns;
use crate::children::Child;
use crate::conditions::Why;
use crate::context::{Context, name};
use crate::control::{Outcome, Run};
use crate::error::Result;
use crate::resources::requests;
use crate::resources::results::{self, RESULT};

pub async fn keep(context: &Context, run: &Run, outcome: &Outcome, report: &mut Report<'_>) -> Result<()> {
    let mut failure = outcome.error.as_ref().map(|error| Why::new(GENERATOR_FAILED, error));
    let mut left_out = Vec::new();
    if let Some(mut result) = result(context, run, outcome) {
        let pieces = keep_requests(context, run, outcome).await?.unwrap_or_else(|cause| {
            result.record.warnings.push(format!("There is no {}, since {cause}.", log::FILE));
            0
        });
        let mut files = vec![(RESULT, result.to_json())];
        files.extend(
            outcome.calibration.as_ref().map(|calibration| ("calibration.yaml", calibration.to_yaml())),
        );
        files.push(("report.html", result.to_html()));
        let mut stored;
        (stored, left_out) = results::build(&run.experiment, &run.cluster_name, &files);
        requests::announce(&mut stored, pieces);
        left_out.extend((run.spec.keep_requests && pieces == 0).then_some(log::FILE));
        report.summarise(&result.record, run);
        match run.applier.apply(context, &Child::new(&stored)).await {
            Ok(()) => report.status.results = stored.metadata.name,
            Err(error) => failure = Some(error.into_refusal()?),
        }
    }
    if left_out.contains(&RESULT) {
        failure = Some(Why::new(
            "ResultTooLarge",
            "a ConfigMap cannot hold the result; use fewer phases or thresholds",
        ));
    }
    match failure {
        Some(why) => report.failed(why),
        None => report.succeeded(&left_out),
    }
    Ok(())
}

/// The number of pieces stored, or why the run must do without the file. It still has its result then.
async fn keep_requests(
    context: &Context,
    run: &Run,
    outcome: &Outcome,
) -> Result<std::result::Result<usize, String>> {
    let parts = match &outcome.requests {
        Some(Ok(parts)) => parts.clone(),
        Some(Err(error)) => return Ok(Err(error.to_string())),
        None if run.spec.keep_requests => return Ok(Err("a generator did not reach its end".into())),
        None => return Ok(Ok(0)),
    };
    let packing = tokio::task::spawn_blocking(move || requests::pack(&parts)).await;
    let packed = match packing.unwrap_or_else(|panicked| Err(panicked.into())) {
        Ok(packed) => packed,
        Err(error) => return Ok(Err(error.to_string())),
    };
    let mut stored = 0;
    for piece in requests::build(&run.experiment, &run.cluster_name, &packed) {
        if let Err(error) = run.applier.apply(context, &Child::new(&piece)).await {
            return Ok(Err(error.into_refusal()?.message));
        }
        stored += 1;
    }
    Ok(Ok(stored))
}

fn result(context: &Context, run: &Run, outcome: &Outcome) -> Option<RunResult> {
    let mut record = outcome.record.clone()?;
    if run.attempt > 1 {
        let attempt = run.attempt;
        record.warnings.push(format!("This is attempt {attempt}: the operator stopped during an earlier one, whose load the cluster has seen."));
    }
    let peers = run.cluster_spec.site.iter().flat_map(|site| &site.peers).filter_map(|peer| {
        let spec = turns::cluster_named(context, &run.experiment, &peer.name).ok()?.valid_spec().ok()?;
        Some(Named { name: peer.name.clone(), spec })
    });
    let spec = Specs {
        cluster: Named { name: run.cluster_name.clone(), spec: run.cluster_spec.clone() },
        peers: peers.collect(),
        experiment: Named { name: name(&*run.experiment).into(), spec: run.spec.clone() },
        folder: None,
    };
    let setup = Setup {
        backend: Backend::Kubernetes,
        spec,
        io: outcome.io.clone(),
        trace: run.outline.get().and_then(|outline| outline.trace.clone()),
    };
    Some(RunResult::new(setup, record))
}
