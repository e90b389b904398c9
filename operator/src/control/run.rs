//! One attempt at an experiment, as the control loop carries it out.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use hyper::body::Bytes;
use parking_lot::Mutex;
use sojourn_control::record::{Progress, Record, Recorder};
use sojourn_control::{Controller, Reading};
use sojourn_crds::kubernetes::Experiment;
use sojourn_crds::{ExperimentSpec, StorageClusterSpec};
use sojourn_driver::{ClusterDriver, GeneratorError, Generators, RequestsError};
use sojourn_model::Calibration;
use sojourn_wire::node::IoStatus;
use sojourn_workload::Outline;

use super::ControlLoop;
use crate::children::{Applier, Child};
use crate::context::{Context, belongs_to, label, uid};
use crate::names::{self, Component};
use crate::pods;

/// Everything about an attempt that is fixed before it starts, and how far it has come.
pub struct Run {
    pub experiment: Arc<Experiment>,
    pub attempt: u32,
    pub spec: ExperimentSpec,
    pub cluster_name: String,
    pub cluster_spec: StorageClusterSpec,
    pub cluster_generation: Option<i64>,
    /// From the generators, just before they start: the operator cannot reach every trace.
    pub outline: OnceLock<Outline>,
    pub job: Child,
    pub applier: Applier,
    pub stage: Mutex<Stage>,
}

#[derive(Clone)]
pub enum Stage {
    /// For the cluster, and then for the generators.
    Waiting,
    Measuring(Progress, Option<Reading>),
    Ended(Arc<Outcome>),
}

pub struct Outcome {
    /// Of as much as was measured.
    pub record: Option<Record>,
    pub calibration: Option<Calibration>,
    pub io: Vec<IoStatus>,
    /// The generators' parts of `requests.csv`, if it was asked for and they reached their end.
    pub requests: Option<Result<Vec<Bytes>, RequestsError>>,
    pub error: Option<GeneratorError>,
}

impl Run {
    pub fn is_of(&self, experiment: &Experiment) -> bool {
        uid(&*self.experiment) == uid(experiment)
    }

    pub fn stage(&self) -> Stage {
        self.stage.lock().clone()
    }
}

pub(super) struct Measurement {
    pub run: Arc<Run>,
    generators: Option<Generators>,
}

impl Measurement {
    pub fn new(run: Arc<Run>) -> Self {
        Self { run, generators: None }
    }

    pub fn is_waiting(&self) -> bool {
        matches!(self.run.stage(), Stage::Waiting)
    }

    /// Call after each step of the controller.
    pub async fn advance(
        &mut self,
        context: &Context,
        handle: &ControlLoop,
        controller: &mut Controller,
        driver: &ClusterDriver,
    ) {
        let advanced = match self.run.stage() {
            Stage::Waiting => self.start(context, handle, controller).await,
            Stage::Measuring(..) => self.collect(controller).await,
            Stage::Ended(_) => return,
        };
        let finished = self.generators.as_ref().filter(|generators| generators.are_finished());
        let error = match (advanced, controller.recorder()) {
            (Ok(()), None) => return,
            (Ok(()), Some(recorder)) if !recorder.is_complete() || finished.is_none() => {
                let progress = recorder.progress();
                // Until then, the latest reading may be of an earlier load.
                let reading = controller.outlook().reading.filter(|_| progress.ok + progress.bad > 0);
                *self.run.stage.lock() = Stage::Measuring(progress, reading);
                return;
            }
            (advanced, _) => advanced.err(),
        };
        let mut record = controller.end();
        if let Some(record) = record.as_mut().filter(|_| handle.orders().spec != self.run.cluster_spec) {
            record.warnings.push(
                "The cluster's spec was edited during the run; this result gives the first one.".into(),
            );
        }
        let requests = match finished.filter(|_| self.run.spec.keep_requests) {
            Some(generators) => Some(generators.requests().await),
            None => None,
        };
        let outcome = Outcome {
            record,
            requests,
            calibration: controller.calibration(),
            io: driver.io().cloned().collect(),
            error,
        };
        if let Some(generators) = self.generators.take() {
            generators.dismiss().await;
        }
        *self.run.stage.lock() = Stage::Ended(Arc::new(outcome));
        context.caches.triggers.experiment(&self.run.experiment);
    }

    pub async fn abandon(self, controller: &mut Controller) {
        controller.end();
        if let Some(generators) = self.generators {
            generators.dismiss().await;
        }
    }

    async fn start(
        &mut self,
        context: &Context,
        handle: &ControlLoop,
        controller: &mut Controller,
    ) -> Result<(), GeneratorError> {
        let Some(addresses) = self.addresses(context, handle).filter(|_| controller.is_settled()) else {
            return Ok(());
        };
        if Generators::are_waiting(handle.token.clone(), &addresses).await {
            let outline = Generators::outline(handle.token.clone(), &addresses).await?;
            let generators =
                self.generators.insert(Generators::start(handle.token.clone(), addresses).await?);
            let Run { cluster_spec, spec, .. } = &*self.run;
            let timetable = self.run.outline.get_or_init(|| outline).timetable(cluster_spec.sla.tick());
            controller.begin(Recorder::new(cluster_spec, spec, timetable, generators.start_time()));
            // The faults must reach the nodes before the first is due.
            handle.news.notify_one();
        }
        Ok(())
    }

    async fn collect(&mut self, controller: &mut Controller) -> Result<(), GeneratorError> {
        if let Some(generators) = &mut self.generators {
            generators.collect().await?.into_iter().for_each(|tally| controller.tally(tally));
        }
        Ok(())
    }

    /// In the order of their shares, once all are running.
    fn addresses(&self, context: &Context, handle: &ControlLoop) -> Option<Vec<String>> {
        let job = context.caches.job(&self.run.experiment, self.run.attempt)?;
        let by_index: BTreeMap<u32, String> = pods::of(context, &handle.cluster, Component::Generator)
            .iter()
            .filter(|pod| belongs_to(&***pod, &*job))
            .filter_map(|pod| {
                Some((label(&**pod, names::JOB_INDEX)?.parse().ok()?, pods::admin_address(pod)?))
            })
            .collect();
        (by_index.len() == self.run.spec.generators as usize).then(|| by_index.into_values().collect())
    }
}
