//! One cluster: its nodes and access points, under its own control loop.

use std::time::Duration;

use sojourn_control::{AccessPointReport, Controller, Decision, Observation};
use sojourn_crds::{ExperimentSpec, StorageClusterSpec};
use sojourn_routing::{InvalidMap, Locator, Roster, Router, View};
use sojourn_stats::{AccessPointActivity, ReuseSampler};

use crate::clients::Serial;
use crate::keys::Keys;
use crate::nodes::Nodes;
use crate::seed_for;

pub(crate) struct AccessPoint {
    pub router: Router<Serial>,
    /// Without latencies, which are left to the clients' books.
    pub activity: AccessPointActivity,
    pub reuse: ReuseSampler,
}

pub(crate) struct Site {
    pub controller: Controller,
    pub nodes: Nodes,
    pub access_points: Vec<AccessPoint>,
    pub roster: Roster,
    map_version: Option<u64>,
    seed: u64,
}

impl Site {
    /// A cluster that serves, at time zero.
    pub fn new(
        spec: &StorageClusterSpec,
        experiment: &ExperimentSpec,
        seed: u64,
        keys: &mut Keys,
    ) -> Result<Self, InvalidMap> {
        let mut site = Self {
            controller: Controller::new(spec.clone(), None, Duration::ZERO),
            nodes: Nodes::new(spec, experiment, seed),
            access_points: Vec::new(),
            roster: Roster::new(View::default())?,
            map_version: None,
            seed,
        };
        while site.map_version.is_none() {
            site.step(keys, Duration::ZERO)?;
        }
        Ok(site)
    }

    /// One turn of the control loop.
    pub fn step(&mut self, keys: &mut Keys, now: Duration) -> Result<Option<Decision>, InvalidMap> {
        let report = |point: &mut AccessPoint| AccessPointReport {
            map_version: self.map_version,
            draining: point.router.is_draining(),
            activity: std::mem::take(&mut point.activity),
        };
        let access_points = self.access_points.iter_mut().map(report).collect();
        let decision = self.controller.step(Observation {
            now,
            nodes: self.nodes.report(now),
            access_points,
            ..Observation::default()
        });
        self.carry_out(keys, now).map(|()| decision)
    }

    pub fn carry_out(&mut self, keys: &mut Keys, now: Duration) -> Result<(), InvalidMap> {
        let controller = &self.controller;
        self.nodes.run(
            controller.running_nodes(),
            controller.recorder().and_then(|recorder| recorder.faults()),
            now,
        );
        if controller.view_mark().0 != self.roster.view.epoch {
            self.roster = Roster::new(controller.view())?;
        }
        if let Some(map) = controller.filling() {
            self.nodes.fill(map, controller.serving().map_or(0, |map| map.size()), keys, now);
        }
        self.access_points.iter_mut().for_each(|point| point.router.set_admission(controller.admission()));
        let Some(map) = controller.serving().filter(|map| Some(map.version) != self.map_version) else {
            return Ok(());
        };
        let (locator, spec) = (Locator::new(map)?, &controller.spec().access_points);
        self.access_points.iter_mut().for_each(|point| point.router.set_map(locator.clone(), now));
        for index in self.access_points.len() as u64..spec.replicas.into() {
            let router = Router::new(spec, locator.clone(), seed_for(self.seed, "access-point", index), now);
            self.access_points.push(AccessPoint {
                router,
                activity: AccessPointActivity::default(),
                reuse: ReuseSampler::default(),
            });
        }
        self.nodes.serve(locator);
        self.map_version = Some(map.version);
        Ok(())
    }
}
