//! A sweep: one Experiment of its own for each run, one at a time, and then the comparison.
//!
//! The user's StorageCluster is never written. If a field of it is swept, each run gets a copy, which goes when
//! the run ends. How far the sweep has come follows from those objects alone, so any operator can carry it on.

use std::fmt::Debug;
use std::sync::Arc;

use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::core::v1::ConfigMap;
use kube::Resource;
use kube::api::{DeleteParams, PostParams, Preconditions};
use kube::runtime::reflector::{ObjectRef, Store};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use sojourn_crds::kubernetes::{Experiment, ExperimentPhase, StorageCluster};
use sojourn_crds::{Invalid, StorageClusterSpec, from_value};
use sojourn_report::{RunResult, comparison};
use sojourn_sweep::{Comparison, Plan, Run, Sample};

use super::status::Report;
use super::turns;
use crate::children::{Applier, Child};
use crate::conditions::{self, COMPLETE, Why};
use crate::context::{Context, belongs_to, is_being_deleted, label, name};
use crate::error::{Error, Result};
use crate::events::{self, Severity};
use crate::names;
use crate::resources::{results, sweep};

/// Keeps the cluster's spec in the status, so that a later edit cannot set the copies apart.
pub fn begin(context: &Context, experiment: &Experiment, report: &mut Report<'_>) {
    // It may have been a single run when it took its turn.
    context.loops.release(experiment);
    let accepted = || {
        let invalid = |invalid| Why::new("InvalidSpec", invalid);
        let cluster =
            turns::cluster_named(context, experiment, &experiment.typed_spec().map_err(invalid)?.cluster)?;
        let spec = cluster.valid_spec().map_err(|cause| {
            Why::new("WaitingForCluster", format!("StorageCluster {}: {cause}", name(&*cluster)))
        })?;
        plan(experiment, &spec).map_err(invalid).map(|plan| (cluster, spec, plan))
    };
    match accepted() {
        Ok((cluster, spec, plan)) => {
            report.started(name(&*cluster), 1);
            report.status.swept_cluster = Some(json!(spec));
            report.sweeping(&[], plan.run_count(), Why::new("Starting", "the first run is being created"));
        }
        Err(why) => report.refused(why),
    }
}

fn plan(experiment: &Experiment, cluster: &StorageClusterSpec) -> std::result::Result<Plan, Invalid> {
    let spec = experiment.typed_spec()?;
    spec.validate(cluster)?;
    let plan = Plan::new(cluster, &spec)?;
    for run in plan.variants() {
        run.cluster.access_points.validate_for_real_processes().map_err(|invalid| run.blame(invalid))?;
        if plan.varies_cluster() && run.cluster.site.is_some() {
            let problem = "on Kubernetes a site cannot be copied, since its peers know it by name; sweep only the experiment's fields";
            return Err(Invalid::new("spec.sweep", problem));
        }
    }
    Ok(plan)
}

pub async fn advance(context: &Context, experiment: &Experiment, report: &mut Report<'_>) -> Result<()> {
    let stored = from_value(report.status.swept_cluster.clone().unwrap_or_default(), "status.sweptCluster");
    let plan = match stored.and_then(|cluster| plan(experiment, &cluster)) {
        Ok(plan) => plan,
        Err(invalid) => {
            report.failed(Why::new("InvalidSpec", invalid));
            return remove_copies(context, experiment, None).await;
        }
    };
    let children = context.caches.experiments.state_filter(|child| belongs_to(child, experiment));
    let failure = match next_step(&plan, &children) {
        Step::Run(run, child) => {
            remove_copies(context, experiment, Some(&names::run(name(experiment), &run.name()))).await?;
            let cluster = report.status.cluster.clone().unwrap_or_default();
            match start(context, experiment, &cluster, &plan, &run).await {
                Ok(()) => {
                    report.sweeping(
                        &children,
                        plan.run_count(),
                        Why::new("Running", doing(&plan, &run, child)),
                    );
                    return Ok(());
                }
                Err(error) => Some(error.into_refusal()?),
            }
        }
        Step::GiveUp(run, child) => Some(Why::new("RunFailed", doing(&plan, &run, Some(child)))),
        Step::Compare => None,
    };
    remove_copies(context, experiment, None).await?;
    report.count_runs(&children, plan.run_count());
    let unstored = keep(context, experiment, &plan, &children, report).await?;
    match failure.or(unstored) {
        Some(why) => report.failed(why),
        None => report.sweep_succeeded(&children),
    }
    Ok(())
}

enum Step<'a> {
    /// With its Experiment, if that exists.
    Run(Run<'a>, Option<&'a Experiment>),
    GiveUp(Run<'a>, &'a Experiment),
    Compare,
}

/// A run that is under way goes first: an earlier one that was deleted runs again, but not beside it.
fn next_step<'a>(plan: &'a Plan, children: &'a [Arc<Experiment>]) -> Step<'a> {
    let mut missing = None;
    for run in plan.runs() {
        let wanted = run.name();
        match children.iter().find(|child| label(&***child, names::RUN) == Some(&wanted)) {
            None => missing = missing.or(Some(run)),
            Some(child) => match child.phase() {
                ExperimentPhase::Succeeded => {}
                ExperimentPhase::Failed => return Step::GiveUp(run, child),
                ExperimentPhase::Pending | ExperimentPhase::Running => return Step::Run(run, Some(child)),
            },
        }
    }
    missing.map_or(Step::Compare, |run| Step::Run(run, None))
}

fn doing(plan: &Plan, run: &Run<'_>, child: Option<&Experiment>) -> String {
    let state = child.and_then(|child| conditions::find(&child.status.as_ref()?.conditions, COMPLETE));
    let state = state.map(|it| format!(": {}: {}", it.reason, it.message)).unwrap_or_default();
    format!("run {} of {} ({}){state}", run.number, plan.run_count(), run.description())
}

async fn start(
    context: &Context,
    experiment: &Experiment,
    cluster: &str,
    plan: &Plan,
    run: &Run<'_>,
) -> Result<()> {
    let copy = plan.varies_cluster().then(|| sweep::cluster(experiment, run));
    if let Some(copy) = &copy {
        create_once(context, &context.caches.clusters, experiment, copy).await?;
    }
    let child = sweep::experiment(experiment, run, copy.as_ref().map_or(cluster, name));
    if create_once(context, &context.caches.experiments, experiment, &child).await? {
        let why =
            Why::new("RunCreated", format!("Experiment {} is {}", name(&child), doing(plan, run, None)));
        events::publish(context, experiment, Severity::Normal, why);
    }
    Ok(())
}

/// Says whether it is new. It is never written again, which takes no right to change anyone's spec.
async fn create_once<K>(context: &Context, known: &Store<K>, owner: &Experiment, object: &K) -> Result<bool>
where
    K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>
        + Clone
        + Debug
        + Serialize
        + DeserializeOwned
        + 'static,
{
    let (kind, name) = (K::kind(&()).into_owned(), name(object).to_owned());
    let Some(live) = known.get(&ObjectRef::from_obj(object)) else {
        let created = context.api::<K>(owner).create(&PostParams::default(), object).await;
        return created.map(|_| true).map_err(Error::api(format!("cannot create {kind} {name}")));
    };
    Child::new(object).may_replace(live.meta())?;
    if belongs_to(&*live, owner) { Ok(false) } else { Err(Error::NameTaken { kind, name }) }
}

pub async fn remove_copies(context: &Context, experiment: &Experiment, except: Option<&str>) -> Result<()> {
    let is_spent = |copy: &StorageCluster| {
        belongs_to(copy, experiment) && Some(name(copy)) != except && !is_being_deleted(copy)
    };
    for copy in context.caches.clusters.state_filter(is_spent) {
        let same_object = Preconditions { uid: copy.metadata.uid.clone(), resource_version: None };
        let parameters = DeleteParams::background().preconditions(same_object);
        let deleted = context.api::<StorageCluster>(experiment).delete(name(&*copy), &parameters).await;
        deleted.map_err(Error::api(format!("cannot delete StorageCluster {}", name(&*copy))))?;
    }
    Ok(())
}

/// Stores the comparison of the runs that have a result, or says why it cannot.
async fn keep(
    context: &Context,
    experiment: &Experiment,
    plan: &Plan,
    children: &[Arc<Experiment>],
    report: &mut Report<'_>,
) -> Result<Option<Why>> {
    let mut samples = Vec::new();
    for child in children {
        samples.extend(sample(context, child).await?);
    }
    if samples.is_empty() {
        return Ok(Some(Why::new("ResultsLost", "no run has a result that can be read")));
    }
    let compared = Comparison::of_sweep(name(experiment), plan, &samples);
    let files =
        [(comparison::FILE, comparison::to_json(&compared)), ("report.html", comparison::to_html(&compared))];
    let (stored, left_out) =
        results::build(experiment, report.status.cluster.as_deref().unwrap_or_default(), &files);
    if left_out.contains(&comparison::FILE) {
        return Ok(Some(Why::new(
            "ResultTooLarge",
            "a ConfigMap cannot hold the comparison; use fewer runs",
        )));
    }
    if let Err(error) = Applier::default().apply(context, &Child::new(&stored)).await {
        return error.into_refusal().map(Some);
    }
    report.status.results = stored.metadata.name;
    Ok(None)
}

/// `None` if its result is gone or damaged. The comparison then says that a run is missing.
async fn sample(context: &Context, child: &Experiment) -> Result<Option<Sample>> {
    let stored = names::results(name(child));
    let found = context.api::<ConfigMap>(child).get_opt(&stored).await;
    let found = found.map_err(Error::api(format!("cannot read ConfigMap {stored}")))?;
    let read = |stored: ConfigMap| {
        let (_, bytes) = results::read(stored).ok()?.into_iter().find(|(file, _)| file == results::RESULT)?;
        Some(RunResult::from_json(&bytes).ok()?.sample(label(child, names::RUN)?.to_owned(), None))
    };
    Ok(found.filter(|stored| belongs_to(stored, child)).and_then(read))
}

#[cfg(test)]
mod tests {
    use sojourn_crds::kubernetes::ExperimentStatus;

    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn runs_go_one_at_a_time_and_a_failure_ends_the_sweep() {
        use ExperimentPhase::{Failed, Running, Succeeded};
        let parent =
            fixtures::experiment("thrice", json!({"repeats": 3, "phases": [{"duration": "1s", "rate": 1}]}));
        let plan = plan(&parent, &StorageClusterSpec::default()).unwrap();
        let step = |phases: [Option<ExperimentPhase>; 3]| {
            let child = |(run, phase): (Run<'_>, Option<ExperimentPhase>)| {
                let status = Some(ExperimentStatus { phase: phase?, ..ExperimentStatus::default() });
                Some(Arc::new(Experiment { status, ..sweep::experiment(&parent, &run, "demo") }))
            };
            match next_step(&plan, &plan.runs().zip(phases).filter_map(child).collect::<Vec<_>>()) {
                Step::Run(run, None) => format!("create {}", run.number),
                Step::Run(run, Some(_)) => format!("follow {}", run.number),
                Step::GiveUp(run, _) => format!("give up at {}", run.number),
                Step::Compare => "compare".into(),
            }
        };
        assert_eq!(step([None, None, None]), "create 1");
        assert_eq!(step([Some(Succeeded), None, None]), "create 2");
        assert_eq!(step([None, Some(Running), None]), "follow 2");
        assert_eq!(step([Some(Succeeded), Some(Failed), None]), "give up at 2");
        assert_eq!(step([Some(Succeeded); 3]), "compare");
    }
}
