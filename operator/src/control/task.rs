//! One cluster's loop: observe, step, store, act, report.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use sojourn_control::{Controller, Decision, Outlook};
use sojourn_crds::StorageClusterSpec;
use sojourn_crds::kubernetes::StorageCluster;
use sojourn_driver::{ClusterDriver, Endpoints};
use sojourn_wire::clock;

use super::run::Measurement;
use super::{ControlLoop, Orders, View};
use crate::children::Child;
use crate::conditions::Why;
use crate::context::{Context, name};
use crate::events::{self, Severity};
use crate::names::Component;
use crate::resources::map;
use crate::{pods, watch};

/// Figures that change at every tick reach the status no oftener than this.
const FIGURES_EVERY: Duration = Duration::from_secs(3);
/// A pod that starts or stops is silent for a moment, which is no outage.
const UNREADY_AFTER: Duration = Duration::from_secs(5);
const AWAIT_GENERATORS_EVERY: Duration = Duration::from_millis(250);
const STORE_TIMEOUT: Duration = Duration::from_secs(5);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

pub struct Task {
    context: Arc<Context>,
    handle: Arc<ControlLoop>,
    controller: Controller,
    driver: ClusterDriver,
    measurement: Option<Measurement>,
    last_ready: Option<Duration>,
    last_figures: Duration,
}

impl Task {
    pub fn new(context: Arc<Context>, handle: Arc<ControlLoop>, controller: Controller) -> Self {
        let driver = ClusterDriver::new(handle.token.clone());
        Self {
            context,
            handle,
            controller,
            driver,
            measurement: None,
            last_ready: None,
            last_figures: Duration::ZERO,
        }
    }

    pub async fn run(mut self) {
        while watch::exists(&self.context.caches.clusters, &self.handle.cluster) {
            self.step().await;
            let mut next = self.controller.next_step();
            if self.is_preparing() {
                next = next.min(clock::now() + AWAIT_GENERATORS_EVERY);
            }
            drop(tokio::time::timeout_at(clock::instant(next), self.handle.news.notified()).await);
        }
    }

    async fn step(&mut self) {
        let orders = self.handle.orders();
        self.follow_the_turn().await;
        self.controller.set_spec(self.spec_in_force(&orders));
        let observation = self.driver.observe(&self.endpoints()).await;
        if let Some(decision) = self.controller.step(observation) {
            self.announce(&decision);
        }
        let unstored = self.store().await.err();
        if unstored.is_none() {
            let running = self.controller.running_nodes();
            if self.handle.running_nodes.swap(running, Ordering::Relaxed) != running {
                self.context.caches.triggers.cluster(&self.handle.cluster);
            }
            self.driver.push(&self.controller).await;
        }
        if let Some(measurement) = &mut self.measurement {
            measurement.advance(&self.context, &self.handle, &mut self.controller, &self.driver).await;
        }
        let failed = unstored.is_some();
        self.report(&orders, unstored);
        if failed {
            tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
        }
    }

    /// Drops the measurement of an experiment that has gone, and takes up the one whose turn it is.
    async fn follow_the_turn(&mut self) {
        let experiments = &self.context.caches.experiments;
        if let Some(deleted) = self.handle.run().filter(|run| !watch::exists(experiments, &run.experiment)) {
            self.handle.release(&deleted.experiment);
        }
        let run = self.handle.run();
        let is_over = |it: &mut Measurement| run.as_ref().is_none_or(|run| !Arc::ptr_eq(run, &it.run));
        if let Some(measurement) = self.measurement.take_if(is_over) {
            measurement.abandon(&mut self.controller).await;
        }
        self.measurement = self.measurement.take().or_else(|| run.map(Measurement::new));
    }

    fn is_preparing(&self) -> bool {
        self.measurement.as_ref().is_some_and(Measurement::is_waiting)
    }

    /// A pause holds the size where it is. An experiment starts from the spec's size, as on every backend.
    fn spec_in_force(&self, orders: &Orders) -> StorageClusterSpec {
        let fixed_at = |nodes| StorageClusterSpec { nodes, autoscaling: None, ..orders.spec.clone() };
        match self.controller.serving() {
            _ if orders.paused => fixed_at(self.controller.outlook().target),
            Some(_) if self.is_preparing() => fixed_at(orders.spec.nodes),
            Some(_) => orders.spec.clone(),
            None => {
                size_to_recover(&self.handle.cluster, orders).map_or_else(|| orders.spec.clone(), fixed_at)
            }
        }
    }

    fn endpoints(&self) -> Endpoints {
        let [nodes, access_points] = [Component::Node, Component::AccessPoint].map(|component| {
            let mut pods = pods::of(&self.context, &self.handle.cluster, component);
            pods.retain(|pod| pods::holds_token(pod, &self.handle.token));
            pods
        });
        pods::endpoints(name(&*self.handle.cluster), &nodes, &access_points)
    }

    fn announce(&self, Decision { from, to, reason, .. }: &Decision) {
        let why = Why::new(
            if to > from { "ScaledUp" } else { "ScaledDown" },
            format!("{from} to {to} nodes: {reason}"),
        );
        events::publish(&self.context, &*self.handle.cluster, Severity::Normal, why);
    }

    /// Writes only if the state has changed, or someone has changed the stored copy.
    async fn store(&mut self) -> Result<(), Why> {
        let child = Child::new(&map::build(&self.handle.cluster, &self.controller));
        match tokio::time::timeout(STORE_TIMEOUT, self.handle.applier.apply(&self.context, &child)).await {
            Ok(stored) => stored.map_err(|error| Why::new("StateNotStored", error)),
            Err(_) => Err(Why::new("StateNotStored", "the API server does not answer")),
        }
    }

    fn report(&mut self, orders: &Orders, unstored: Option<Why>) {
        let now = clock::now();
        if self.controller.is_ready() {
            self.last_ready = Some(now);
        }
        let mut io: Vec<_> = self.driver.io().cloned().collect();
        io.sort_by(|a, b| (&a.engine, &a.fallback).cmp(&(&b.engine, &b.fallback)));
        io.dedup();
        let cannot_fill =
            self.driver.fill_error().map(|(node, why)| Why::new("FillFailed", format!("node {node}: {why}")));
        let mut view = View {
            generation: orders.generation,
            outlook: self.controller.outlook(),
            objective: orders.spec.sla.share(),
            ready: self.last_ready.is_some_and(|then| now < then + UNREADY_AFTER),
            settled: self.controller.is_settled(),
            preparing: self.is_preparing(),
            io,
            obstacle: unstored.or(cannot_fill),
        };
        let mut shown = self.handle.view.lock();
        match &*shown {
            Some(old) if now < self.last_figures + FIGURES_EVERY => {
                view.outlook =
                    Outlook { nodes: view.outlook.nodes, target: view.outlook.target, ..old.outlook };
            }
            _ => self.last_figures = now,
        }
        if shown.as_ref() != Some(&view) {
            *shown = Some(view);
            self.context.caches.triggers.cluster(&self.handle.cluster);
        }
    }
}

/// After a loss of the state, nodes beyond the spec's size must be in a map again before they can leave it drained.
/// An edit of the spec ends the wait, in case one of them never answers.
fn size_to_recover(at_start: &StorageCluster, orders: &Orders) -> Option<u32> {
    let served = at_start.status.as_ref()?.nodes;
    let is_unedited = at_start.metadata.generation == orders.generation;
    (is_unedited && served > *orders.spec.size_range().end()).then_some(served)
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use sojourn_crds::kubernetes::ClusterStatus;

    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn nodes_that_served_are_kept_without_a_map_until_the_spec_is_edited() {
        let blueprint = fixtures::blueprint(json!({"nodes": 3}));
        let size = |nodes, generation| {
            let status = Some(ClusterStatus { nodes, ..ClusterStatus::default() });
            let orders = Orders { spec: blueprint.spec.clone(), generation: Some(generation), paused: false };
            size_to_recover(&StorageCluster { status, ..(*blueprint.cluster).clone() }, &orders)
        };
        assert_eq!([size(5, 1), size(5, 2), size(3, 1), size(0, 1)], [Some(5), None, None, None]);
    }
}
