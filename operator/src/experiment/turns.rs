//! Which cluster an experiment runs on, and whose turn it is there.

use std::sync::Arc;

use sojourn_crds::kubernetes::{Experiment, ExperimentPhase, StorageCluster};

use crate::conditions::{self, ACCEPTED, Why};
use crate::context::{Context, is_being_deleted, label, name, namespace};
use crate::names;

/// With no name, the only cluster in the experiment's namespace, sweeps' copies aside.
pub fn cluster_named(
    context: &Context,
    experiment: &Experiment,
    wanted: &str,
) -> Result<Arc<StorageCluster>, Why> {
    let here = namespace(experiment);
    let found = context.caches.clusters.state_filter(|cluster| {
        namespace(cluster) == here
            && if wanted.is_empty() {
                label(cluster, names::SWEEP).is_none()
            } else {
                name(cluster) == wanted
            }
            && !is_being_deleted(cluster)
    });
    let problem = match (found.as_slice(), wanted) {
        ([only], _) => return Ok(only.clone()),
        ([], "") => format!("there is no StorageCluster in namespace {here}; create one"),
        ([], _) => {
            format!("there is no StorageCluster `{wanted}` in namespace {here}; create it, or name another")
        }
        _ => format!("there are several StorageClusters in namespace {here}; name one"),
    };
    Err(Why::new("ClusterNotFound", format!("spec.cluster: {problem}")))
}

/// The first of `others` that goes before `experiment`: one that runs, or else the oldest that could.
pub fn ahead<'a>(
    experiment: &Experiment,
    cluster: &str,
    others: &'a [Arc<Experiment>],
) -> Option<&'a Experiment> {
    let place = |it: &Experiment| {
        (
            it.phase() != ExperimentPhase::Running,
            it.metadata.creation_timestamp.clone(),
            it.metadata.name.clone(),
        )
    };
    let rivals = others.iter().map(|other| &**other).filter(|other| {
        namespace(*other) == namespace(experiment) && !is_being_deleted(*other) && wants(other, cluster)
    });
    rivals.min_by_key(|other| place(other)).filter(|first| place(first) < place(experiment))
}

fn wants(experiment: &Experiment, cluster: &str) -> bool {
    // Its runs take turns of their own.
    if experiment.is_sweep() {
        return false;
    }
    let Some(status) = &experiment.status else {
        // It has only just been created, perhaps by the same `kubectl apply`.
        return experiment.spec.0["cluster"].as_str().is_none_or(|named| named == cluster);
    };
    let accepted = conditions::is_true(&status.conditions, ACCEPTED);
    accepted && !status.phase.is_final() && status.cluster.as_deref() == Some(cluster)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::experiment::status::Report;
    use crate::resources::fixtures;

    fn experiment(name: &str, history: impl FnOnce(&mut Report<'_>)) -> Arc<Experiment> {
        let new = fixtures::experiment(name, json!({}));
        let mut report = Report::new(&new);
        report.waiting("demo", Why::new("Queued", ""));
        history(&mut report);
        Arc::new(Experiment { status: Some(report.status), ..new.clone() })
    }

    #[test]
    fn a_running_experiment_goes_first_and_an_invalid_or_finished_one_holds_nobody_up() {
        let mut all = vec![
            experiment("a", |report| report.refused(Why::new("InvalidSpec", ""))),
            experiment("b", |report| report.failed(Why::new("Interrupted", ""))),
            experiment("c", |report| report.waiting("elsewhere", Why::new("Queued", ""))),
            experiment("d", |_| ()),
            experiment("e", |_| ()),
        ];
        let ahead_of = |index: usize, all: &[Arc<Experiment>]| {
            ahead(&all[index], "demo", all).map(|it| name(it).to_owned())
        };
        assert_eq!([ahead_of(3, &all), ahead_of(4, &all)], [None, Some("d".into())]);
        all.push(experiment("f", |report| report.started("demo", 1)));
        assert_eq!(ahead_of(3, &all), Some("f".into()));
    }
}
