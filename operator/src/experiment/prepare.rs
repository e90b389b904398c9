//! Takes a pending experiment to its start: a valid spec, its turn, its file, and a settled cluster.

use std::sync::{Arc, OnceLock};

use k8s_openapi::api::core::v1::ConfigMap;
use parking_lot::Mutex;
use sojourn_crds::kubernetes::{Experiment, StorageCluster};
use sojourn_crds::{ExperimentSpec, InputFile, Invalid};
use sojourn_workload::{Source, Workload};

use super::status::Report;
use super::turns;
use crate::children::{Applier, Child};
use crate::conditions::{self, SETTLED, Why};
use crate::context::{Context, name};
use crate::control::{Run, Stage};
use crate::error::{Error, Result};
use crate::resources::{Blueprint, job};

enum Delay {
    /// Until the user mends something.
    Refused(Why),
    /// On the cluster of this name.
    Waiting(String, Why),
    Failed(Error),
}

impl From<Invalid> for Delay {
    fn from(invalid: Invalid) -> Self {
        Self::Refused(Why::new("InvalidSpec", invalid))
    }
}

/// `held` is the run that the experiment already has in a control loop.
pub async fn advance(
    context: &Context,
    experiment: &Arc<Experiment>,
    held: Option<Arc<Run>>,
    report: &mut Report<'_>,
) -> Result<()> {
    match ready_run(context, experiment, held).await {
        Ok(run) => report.started(&run.cluster_name, run.attempt),
        Err(Delay::Waiting(cluster, why)) => report.waiting(&cluster, why),
        Err(Delay::Refused(why)) => {
            context.loops.release(experiment);
            report.refused(why);
        }
        Err(Delay::Failed(error)) => return Err(error),
    }
    Ok(())
}

async fn ready_run(
    context: &Context,
    experiment: &Arc<Experiment>,
    held: Option<Arc<Run>>,
) -> std::result::Result<Arc<Run>, Delay> {
    let spec = experiment.typed_spec()?;
    let cluster = turns::cluster_named(context, experiment, &spec.cluster).map_err(Delay::Refused)?;
    let wait = |reason, message: String| Delay::Waiting(name(&*cluster).into(), Why::new(reason, message));
    let wait_for_cluster =
        |cause: String| wait("WaitingForCluster", format!("StorageCluster {}: {cause}", name(&*cluster)));
    let cluster_spec = cluster.valid_spec().map_err(|invalid| {
        // A run that kept its place would keep the autoscaler off until the spec is mended.
        context.loops.release(experiment);
        wait_for_cluster(invalid.to_string())
    })?;
    spec.validate(&cluster_spec)?;

    let is_current = |run: &Arc<Run>| {
        (run.experiment.metadata.generation, run.cluster_generation)
            == (experiment.metadata.generation, cluster.metadata.generation)
    };
    let run = match held.filter(is_current) {
        Some(run) => run,
        None => {
            context.loops.release(experiment);
            let file = match spec.input_file().filter(|input| !input.is_remote()) {
                Some(input) => Some(read(context, experiment, input).await?),
                None => None,
            };
            let queued =
                |first: &Experiment| wait("Queued", format!("Experiment {} goes first", name(first)));
            if let Some(first) =
                turns::ahead(experiment, name(&*cluster), &context.caches.experiments.state())
            {
                return Err(queued(first));
            }
            let control = context
                .loops
                .of(&cluster)
                .ok_or_else(|| wait_for_cluster(unsettled(&cluster).unwrap_or_default()))?;
            if let Some(holder) = control.run() {
                return Err(queued(&holder.experiment));
            }
            let (defaults, token) = (context.defaults.clone(), control.token.clone());
            let blueprint = Blueprint { cluster: cluster.clone(), spec: cluster_spec, defaults, token };
            // The reconcilers and the Lease's renewal share one task, which a long trace would stall.
            let owner = experiment.clone();
            let planned = tokio::task::spawn_blocking(move || plan(&owner, spec, blueprint, file)).await;
            let unplanned = |error| Invalid::new("spec", format!("the load cannot be planned: {error}"));
            let run = Arc::new(planned.map_err(unplanned)??);
            if !control.admit(run.clone()) {
                return Err(wait("Queued", "another Experiment goes first".into()));
            }
            run
        }
    };
    let size = run.cluster_spec.nodes;
    let resizing = cluster.status.as_ref().is_none_or(|status| status.nodes != size);
    match unsettled(&cluster)
        .or_else(|| resizing.then(|| format!("returning to its starting size, {size} nodes")))
    {
        Some(cause) => Err(wait_for_cluster(cause)),
        None => Ok(run),
    }
}

/// Reads a ConfigMap's file through, so that a fault in it shows before a pod is made.
fn plan(
    experiment: &Arc<Experiment>,
    spec: ExperimentSpec,
    blueprint: Blueprint,
    file: Option<Source>,
) -> std::result::Result<Run, Invalid> {
    if spec.input_file().is_none_or(|input| !input.is_remote()) {
        Workload::new(&spec, &blueprint.spec, file)?;
    }
    let attempt = experiment.status.as_ref().map_or(0, |status| status.attempts).saturating_add(1);
    Ok(Run {
        experiment: experiment.clone(),
        attempt,
        job: Child::new(&job::build(&blueprint, experiment, &spec, attempt)),
        spec,
        cluster_name: blueprint.name().into(),
        cluster_generation: blueprint.cluster.metadata.generation,
        cluster_spec: blueprint.spec,
        outline: OnceLock::new(),
        applier: Applier::default(),
        stage: Mutex::new(Stage::Waiting),
    })
}

/// A run that began during an update would measure two specs at once.
fn unsettled(cluster: &StorageCluster) -> Option<String> {
    let condition = cluster.status.as_ref().and_then(|status| conditions::find(&status.conditions, SETTLED));
    match condition.filter(|it| it.observed_generation == cluster.metadata.generation) {
        Some(settled) if settled.status == "True" => None,
        Some(unsettled) => Some(format!("{}: {}", unsettled.reason, unsettled.message)),
        None => Some("its spec has yet to be taken up".into()),
    }
}

async fn read(
    context: &Context,
    experiment: &Experiment,
    input: InputFile<'_>,
) -> std::result::Result<Source, Delay> {
    let (field, key) = (format!("{}.configMap", input.field), job::input_key(input));
    let cure = |name| format!("`kubectl create configmap {name} --from-file={}`", input.path);
    let Some(name) = input.config_map else {
        let problem = format!(
            "on Kubernetes the file must be in a ConfigMap; run {}, and name it here, or else set volumeClaim or url",
            cure("NAME")
        );
        return Err(Invalid::new(field, problem).into());
    };
    let missing = || Invalid::new(&field, format!("there is no ConfigMap `{name}`; run {}", cure(name)));
    // The name goes into a URL.
    if name.is_empty() || !name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(&byte)) {
        return Err(missing().into());
    }
    let found = context.api::<ConfigMap>(experiment).get_opt(name).await;
    let found = found.map_err(Error::api(format!("cannot read ConfigMap {name}"))).map_err(Delay::Failed)?;
    let ConfigMap { data, binary_data, .. } = found.ok_or_else(missing)?;
    let text = data.and_then(|mut files| files.remove(key)).map(String::into_bytes);
    let bytes = text.or_else(|| Some(binary_data?.remove(key)?.0)).ok_or_else(|| {
        Invalid::new(
            format!("{}.path", input.field),
            format!("ConfigMap `{name}` has no key `{key}`; add it, or name another"),
        )
    })?;
    Ok(Source::from_bytes(bytes))
}
