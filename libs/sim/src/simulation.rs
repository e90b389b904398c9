//! One simulated experiment: the traffic, under the control loop.

use std::io::{self, Write};
use std::time::Duration;

use sojourn_control::record::{Record, Recorder};
use sojourn_control::{Controller, Decision};
use sojourn_crds::{ExperimentSpec, Invalid, StorageClusterSpec};
use sojourn_routing::InvalidMap;
use sojourn_workload::Workload;

use crate::clients::Clients;
use crate::keys::Keys;
use crate::seed_for;
use crate::site::Site;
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
        Self::with_peers(cluster, &[], experiment, workload, log)
    }

    /// For a cluster that is one of several sites. `peers` are in the order of its spec.
    pub fn with_peers(
        cluster: &StorageClusterSpec,
        peers: &[&StorageClusterSpec],
        experiment: &ExperimentSpec,
        workload: &Workload,
        log: Option<&'a mut dyn Write>,
    ) -> Result<Self, SimError> {
        if cluster.site.as_ref().map_or(0, |site| site.peers.len()) != peers.len() {
            return Err(
                Invalid::new("spec.site.peers", "each peer needs its StorageCluster; add them").into()
            );
        }
        if [cluster].iter().chain(peers).any(|spec| spec.origin.is_some()) {
            let problem = "the simulator has only the synthetic origin; remove this, or use another backend";
            return Err(Invalid::new("spec.origin", problem).into());
        }
        let mut keys = Keys::new(workload.clone());
        let site =
            |(index, spec)| Site::new(spec, experiment, seed_for(experiment.seed, "site", index), &mut keys);
        let mut sites = (0..)
            .zip([cluster].into_iter().chain(peers.iter().copied()))
            .map(site)
            .collect::<Result<Vec<_>, _>>()?;
        sites[0].controller.begin(Recorder::new(cluster, experiment, workload.timetable().clone(), START));
        sites[0].carry_out(&mut keys, Duration::ZERO)?;
        let clients = Clients::new(cluster, experiment, workload, START, log)?;
        Ok(Self { traffic: Traffic::new(experiment, clients, sites, keys), workload: workload.clone() })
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

    /// See [`Controller::skip_predictions`].
    pub fn skip_predictions(&mut self) {
        self.traffic.sites[0].controller.skip_predictions();
    }

    pub fn controller(&self) -> &Controller {
        &self.traffic.sites[0].controller
    }

    pub fn is_complete(&self) -> bool {
        self.controller().recorder().is_none_or(Recorder::is_complete)
    }

    /// Runs up to the control loop's next step, and takes that step.
    pub fn step(&mut self) -> Result<Option<Decision>, SimError> {
        let traffic = &mut self.traffic;
        loop {
            let due =
                traffic.sites.iter().enumerate().map(|(index, site)| (site.controller.next_step(), index));
            let (now, index) = due.min().unwrap_or_default();
            traffic.run_until(now);
            let decision = traffic.sites[index].step(&mut traffic.keys, now)?;
            traffic.fail_abandoned(now);
            if index == 0 {
                while let Some(tally) = traffic.clients.take_closed(now) {
                    traffic.sites[0].controller.tally(tally);
                }
                traffic.clients.check_log()?;
                return self.workload.failure().map_or(Ok(decision), |failure| Err(failure.into()));
            }
        }
    }

    /// What has been recorded, whether or not the experiment is complete.
    pub fn finish(mut self) -> Result<Record, SimError> {
        self.traffic.clients.close()?;
        Ok(self.traffic.sites[0].controller.end().expect("the recording began with the simulation"))
    }
}
