//! A cluster of child processes that follows the control loop's orders.

use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use anyhow::bail;
use futures_util::future::{join_all, try_join_all};
use sojourn_control::Controller;
use sojourn_crds::{Named, StorageClusterSpec};
use sojourn_driver::{ClusterDriver, Endpoints, NodeEndpoint};
use sojourn_stats::NodeId;
use sojourn_wire::access_point::AccessPointConfig;
use sojourn_wire::admin::Token;
use sojourn_wire::clock;
use sojourn_wire::node::{IoStatus, NodeConfig};
use sojourn_wire::process::Launch;

use super::Folder;
use super::child::{Child, Recipe};
use crate::backend::interruption;
use crate::failure::{Failure, Outcome};
use crate::progress::Progress;

/// A process that keeps dying is started no more often than this.
const RESTART_PERIOD: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Settings {
    pub seed: u64,
    pub token: Token,
    pub progress: Progress,
}

pub struct Cluster {
    pub controller: Controller,
    pub nodes: Vec<Child>,
    pub access_points: Vec<Child>,
    /// The processes that died and were started again.
    pub restarts: u32,
    pub name: String,
    /// By site, this one included, where the access points listen.
    addresses: BTreeMap<String, Vec<SocketAddr>>,
    settings: Settings,
    driver: ClusterDriver,
    next_restart: Duration,
    /// The last that was reported.
    obstacle: Option<String>,
    /// Last, so that it is dropped after the processes that write to it.
    folder: Folder,
}

impl Cluster {
    /// Returns once the cluster serves. `held` keeps its access points' ports until they need them.
    pub async fn start(
        cluster: &Named<StorageClusterSpec>,
        folder: Folder,
        settings: Settings,
        addresses: BTreeMap<String, Vec<SocketAddr>>,
        held: Vec<TcpListener>,
    ) -> Outcome<Self> {
        let mut cluster = Self {
            controller: Controller::new(cluster.spec.clone(), folder.stored_state()?, clock::now()),
            nodes: Vec::new(),
            access_points: Vec::new(),
            restarts: 0,
            name: cluster.name.clone(),
            driver: ClusterDriver::new(settings.token.clone()),
            next_restart: Duration::ZERO,
            obstacle: None,
            addresses,
            settings,
            folder,
        };
        let failure = match interruption().run_until_cancelled(cluster.settle(held)).await {
            Some(Ok(())) => return Ok(cluster),
            Some(Err(error)) => error.into(),
            None => Failure::Interrupted,
        };
        cluster.stop().await;
        Err(failure)
    }

    async fn settle(&mut self, held: Vec<TcpListener>) -> anyhow::Result<()> {
        self.run_nodes().await?;
        drop(held);
        let recipes =
            (0..self.controller.spec().access_points.replicas).map(|index| self.access_point_recipe(index));
        let recipes = recipes.collect::<anyhow::Result<Vec<_>>>()?;
        self.access_points =
            try_join_all(recipes.into_iter().map(|recipe| recipe.start(&self.settings.progress))).await?;
        loop {
            self.step().await?;
            // Moving written data may take long, or wait for room, and the stored map serves meanwhile.
            let serves_data = self.controller.view_mark().1 && self.controller.is_ready();
            if self.controller.is_settled() || serves_data {
                return Ok(());
            }
            if self.restarts > 0 {
                bail!("a process died before the cluster was ready");
            }
            tokio::time::sleep_until(self.next_step()).await;
        }
    }

    pub fn next_step(&self) -> tokio::time::Instant {
        clock::instant(self.controller.next_step())
    }

    pub fn io(&self) -> Vec<IoStatus> {
        self.driver.io().cloned().collect()
    }

    pub fn launch(&self, index: u32) -> Launch {
        Launch { index, token: self.settings.token.clone(), ..Launch::default() }
    }

    /// One turn of the control loop.
    pub async fn step(&mut self) -> anyhow::Result<()> {
        let endpoint =
            |node: &Child| NodeEndpoint { data: node.data.to_string(), admin: node.admin.to_string() };
        let endpoints = Endpoints {
            nodes: (0..).map(NodeId).zip(self.nodes.iter().map(endpoint)).collect(),
            access_points: self.access_points.iter().map(|child| child.admin.to_string()).collect(),
        };
        let before = self.controller.state().clone();
        let decision = self.controller.step(self.driver.observe(&endpoints).await);
        decision.iter().for_each(|decision| self.settings.progress.decided(decision));
        if *self.controller.state() != before {
            self.folder.store(&self.controller)?;
        }
        let obstacle = self.driver.fill_error().map(|(node, cause)| format!("storage-node {node}: {cause}"));
        match &obstacle {
            // A cluster that holds written data must serve it, even if it is too full to do anything else.
            Some(obstacle) if !self.controller.view_mark().1 => bail!("{obstacle}"),
            Some(new) if obstacle != self.obstacle => self.settings.progress.say(format_args!("{new}")),
            _ => {}
        }
        self.obstacle = obstacle.or(self.obstacle.take());
        self.driver.push(&self.controller).await;
        self.run_nodes().await?;
        self.restart_the_dead().await;
        Ok(())
    }

    async fn run_nodes(&mut self) -> anyhow::Result<()> {
        let (running, wanted) = (self.nodes.len() as u32, self.controller.running_nodes());
        join_all(self.nodes.drain(running.min(wanted) as usize..).map(Child::stop)).await;
        for node in (wanted..running).filter(|_| self.folder.is_scratch()) {
            drop(std::fs::remove_dir_all(self.folder.volume(node)));
        }
        let recipes =
            (running..wanted).map(|index| self.node_recipe(index)).collect::<anyhow::Result<Vec<_>>>()?;
        self.nodes.extend(
            try_join_all(recipes.into_iter().map(|recipe| recipe.start(&self.settings.progress))).await?,
        );
        Ok(())
    }

    async fn restart_the_dead(&mut self) {
        if clock::now() < self.next_restart {
            return;
        }
        let progress = &self.settings.progress;
        for child in self.nodes.iter_mut().chain(&mut self.access_points) {
            let Some(status) = child.exit_status() else { continue };
            self.next_restart = clock::now() + RESTART_PERIOD;
            let restarted = child.restart(progress).await;
            self.restarts += u32::from(restarted.is_ok());
            match restarted {
                Ok(()) => progress.say(format_args!(
                    "{} ended ({status}); it now runs as pid {}",
                    child.name(),
                    child.pid
                )),
                Err(error) => progress.say(format_args!("{error:#}")),
            }
        }
    }

    fn node_recipe(&self, index: u32) -> anyhow::Result<Recipe> {
        let config = NodeConfig::new(
            &self.name,
            self.controller.spec(),
            self.folder.volume(index),
            self.settings.seed,
        );
        let config = NodeConfig { launch: self.launch(index), ..config };
        let mut recipe = Recipe::new("storage-node", &config, &config.launch)?;
        recipe.scratch = self.folder.is_scratch();
        Ok(recipe)
    }

    fn access_point_recipe(&self, index: u32) -> anyhow::Result<Recipe> {
        let listen = self.addresses[&self.name][index as usize];
        let as_text = |(name, all): (&String, &Vec<SocketAddr>)| {
            (name.clone(), all.iter().map(ToString::to_string).collect())
        };
        let config = AccessPointConfig {
            launch: Launch { listen, ..self.launch(index) },
            access_points: self.controller.spec().access_points.clone(),
            map_file: self.folder.map_file(),
            seed: Some(self.settings.seed),
            require_token: self.controller.spec().require_token,
            site: self.controller.spec().site.clone(),
            peers: self.addresses.iter().filter(|(name, _)| **name != self.name).map(as_text).collect(),
        };
        Recipe::new("access-point", &config, &config.launch)
    }

    /// Access points first, so that the requests under way are answered.
    pub async fn stop(self) {
        join_all(self.access_points.into_iter().map(Child::stop)).await;
        join_all(self.nodes.into_iter().map(Child::stop)).await;
    }
}
