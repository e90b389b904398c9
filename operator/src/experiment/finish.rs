//! Turns a run that has ended into the files of a local run, and stores them.

use sojourn_crds::Named;
use sojourn_report::{Backend, RunResult, Setup, Specs};

use super::status::{GENERATOR_FAILED, Report};
use super::turns;
use crate::children::Child;
use crate::conditions::Why;
use crate::context::{Context, name};
use crate::control::{Outcome, Run};
use crate::error::Result;
use crate::resources::results::{self, RESULT};

pub async fn keep(context: &Context, run: &Run, outcome: &Outcome, report: &mut Report<'_>) -> Result<()> {
    let mut failure = outcome.error.as_ref().map(|error| Why::new(GENERATOR_FAILED, error));
    let mut left_out = Vec::new();
    if let Some(result) = result(context, run, outcome) {
        let mut files = vec![(RESULT, result.to_json())];
        files.extend(
            outcome.calibration.as_ref().map(|calibration| ("calibration.yaml", calibration.to_yaml())),
        );
        files.push(("report.html", result.to_html()));
        let stored;
        (stored, left_out) = results::build(&run.experiment, &run.cluster_name, &files);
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
