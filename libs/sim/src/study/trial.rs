//! One policy, at one setting, through one scenario.

use serde::Serialize;
use sojourn_control::record::{Record, WindowOutcome};
use sojourn_crds::{Autoscaling, ExperimentSpec, StorageClusterSpec};
use sojourn_workload::Workload;

use super::{Observer, Scenario, StudyError};
use crate::Simulation;

/// The SLA counts as met again once this many windows in a row meet it.
const RECOVERED_WINDOWS: usize = 3;

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Trial {
    pub setting: String,
    /// Nodes count from when they are asked for.
    pub node_seconds: f64,
    pub missed_windows: usize,
    pub failed_requests: u64,
    pub changes: usize,
    /// From the scenario's upset to the end of the last window that missed for it. `None` if there is no
    /// upset, or no recovery.
    pub recovery_seconds: Option<f64>,
}

impl Scenario {
    pub fn trial(
        &self,
        nodes: u32,
        scaling: Autoscaling,
        setting: &str,
        observer: Observer<'_>,
    ) -> Result<Trial, StudyError> {
        let label = format!("{}, {setting}", scaling.policy.name());
        let cluster = StorageClusterSpec { nodes, autoscaling: Some(scaling), ..self.cluster.clone() };
        let record = simulate(&cluster, &self.experiment, &self.workload, || observer(&label))?;
        Ok(Trial {
            setting: setting.to_owned(),
            node_seconds: record.node_seconds,
            missed_windows: record.windows.iter().filter(|window| !window.met).count(),
            failed_requests: record.requests.failed,
            changes: record.scaling.len(),
            recovery_seconds: self.upset.and_then(|upset| recovery(&record.windows, upset.as_secs_f64())),
        })
    }
}

pub(super) fn simulate(
    cluster: &StorageClusterSpec,
    experiment: &ExperimentSpec,
    workload: &Workload,
    carry_on: impl Fn() -> bool,
) -> Result<Record, StudyError> {
    let mut simulation = Simulation::new(cluster, experiment, workload, None)?;
    simulation.skip_predictions();
    while !simulation.is_complete() {
        if !carry_on() {
            return Err(StudyError::Stopped);
        }
        simulation.step()?;
    }
    Ok(simulation.finish()?)
}

fn recovery(windows: &[WindowOutcome], upset: f64) -> Option<f64> {
    let after = &windows[windows.partition_point(|window| window.start + window.seconds <= upset)..];
    let calm = after.windows(RECOVERED_WINDOWS).find(|run| run.iter().all(|window| window.met))?;
    Some((calm[0].start - upset).max(0.0))
}
