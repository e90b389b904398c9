//! One simulated experiment: the traffic, under the control loop.

use std::io::{self, Write};
use std::time::Duration;

use sojourn_control::record::{Record, Recorder};
use sojourn_control::{Controller, Decision, Observation};
use sojourn_crds::{ExperimentSpec, Invalid, StorageClusterSpec};
use sojourn_routing::InvalidMap;
use sojourn_workload::Workload;

use crate::clients::Clients;
use crate::keys::Keys;
use crate::nodes::Nodes;
use crate::traffic::Traffic;

/// When the warm-up begins. The cluster is set up before that.
const START: Duration = Duration::from_secs(1);

#[derive(Debug, thiserror::Error)]
pub enum SimError {
    #[error("cannot write the requests: {0}")]
    Log(#[from] io::Error),
    #[error(transparent)]
    Map(#[from] InvalidMap),
    #[error(transparent)]
    Workload(#[from] Invalid),
}

pub struct Simulation<'a> {
    controller: Controller,
    traffic: Traffic<'a>,
    workload: Workload,
}

impl<'a> Simulation<'a> {
    /// The specs must be valid. `log` gets `requests.csv`.
    pub fn new(
        cluster: &StorageClusterSpec,
        experiment: &ExperimentSpec,
        workload: &Workload,
        log: Option<&'a mut dyn Write>,
    ) -> Result<Self, SimError> {
        let now = Duration::ZERO;
        let mut controller = Controller::new(cluster.clone(), None, now);
        let (mut nodes, mut keys) = (Nodes::new(cluster, experiment), Keys::new(workload.clone()));
        let map = loop {
            if let Some(map) = controller.serving() {
                break map;
            }
            carry_out(&controller, &mut nodes, &mut keys, now);
            controller.step(Observation { now, nodes: nodes.report(now), ..Observation::default() });
        };
        let clients = Clients::new(cluster, experiment, workload, START, log)?;
        let traffic = Traffic::new(cluster, experiment, clients, nodes, keys, map)?;
        controller.begin(Recorder::new(cluster, experiment, workload.timetable().clone(), START));
        Ok(Self { controller, traffic, workload: workload.clone() })
    }

    /// Runs a whole experiment, when only its record is wanted.
    pub fn run(
        cluster: &StorageClusterSpec,
        experiment: &ExperimentSpec,
        workload: &Workload,
    ) -> Result<Record, SimError> {
        let mut simulation = Simulation::new(cluster, experiment, workload, None)?;
        while !simulation.is_complete() {
            simulation.step()?;
        }
        simulation.finish()
    }

    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    pub fn is_complete(&self) -> bool {
        self.controller.recorder().is_none_or(Recorder::is_complete)
    }

    /// Runs up to the control loop's next step, and takes that step.
    pub fn step(&mut self) -> Result<Option<Decision>, SimError> {
        let Self { controller, traffic, .. } = self;
        let now = controller.next_step();
        traffic.run_until(now);
        let (nodes, access_points) = (traffic.nodes.report(now), traffic.report());
        let decision = controller.step(Observation { now, nodes, access_points, ..Observation::default() });
        carry_out(controller, &mut traffic.nodes, &mut traffic.keys, now);
        controller.serving().map_or(Ok(()), |map| traffic.set_map(map, now))?;
        while let Some(tally) = traffic.clients.take_closed(now) {
            controller.tally(tally);
        }
        traffic.clients.check_log()?;
        self.workload.failure().map_or(Ok(decision), |failure| Err(failure.into()))
    }

    /// What has been recorded, whether or not the experiment is complete.
    pub fn finish(mut self) -> Result<Record, SimError> {
        self.traffic.clients.close()?;
        Ok(self.controller.end().expect("the recording began with the simulation"))
    }
}

fn carry_out(controller: &Controller, nodes: &mut Nodes, keys: &mut Keys, now: Duration) {
    nodes.run(controller.running_nodes(), now);
    if let Some(map) = controller.filling() {
        nodes.fill(map, controller.outlook().nodes, keys, now);
    }
}
