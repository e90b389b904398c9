//! A cluster together with its peers, if it is one of several sites.

use std::collections::BTreeMap;
use std::net::{SocketAddr, TcpListener};

use anyhow::Context;
use futures_util::future::join_all;
use sojourn_crds::{Named, StorageClusterSpec};
use sojourn_wire::process::Launch;

use super::{Cluster, Folder, Settings};
use crate::failure::Outcome;

pub struct Sites {
    /// The one that clients talk to comes first.
    pub clusters: Vec<Cluster>,
}

impl Sites {
    /// `listen` is for the first cluster's first access point. Its others take the next ports, unless that is 0.
    pub async fn start(
        specs: Vec<(&Named<StorageClusterSpec>, Folder)>,
        listen: SocketAddr,
        settings: &Settings,
    ) -> Outcome<Self> {
        let mut addresses = BTreeMap::new();
        // Sites name each other, so their ports are chosen before any starts. Each is held until its site's turn.
        let mut held = Vec::new();
        for (index, (cluster, _)) in specs.iter().enumerate() {
            let first = if index == 0 { listen } else { Launch::default().listen };
            let mut ours = ports_from(first, cluster.spec.access_points.replicas)?;
            let mut listeners = Vec::new();
            for address in ours.iter_mut().filter(|address| specs.len() > 1 && address.port() == 0) {
                let listener =
                    TcpListener::bind(*address).with_context(|| format!("cannot listen on {address}"))?;
                *address = listener.local_addr()?;
                listeners.push(listener);
            }
            held.push(listeners);
            addresses.insert(cluster.name.clone(), ours);
        }
        let mut sites = Self { clusters: Vec::new() };
        for ((cluster, folder), listeners) in specs.into_iter().zip(held) {
            match Cluster::start(cluster, folder, settings.clone(), addresses.clone(), listeners).await {
                Ok(cluster) => sites.clusters.push(cluster),
                Err(failure) => {
                    sites.stop().await;
                    return Err(failure);
                }
            }
        }
        Ok(sites)
    }

    pub fn entry(&mut self) -> &mut Cluster {
        &mut self.clusters[0]
    }

    /// Waits for the next control loop that is due, and takes its step.
    pub async fn step(&mut self) -> anyhow::Result<()> {
        let Some(cluster) = self.clusters.iter_mut().min_by_key(|cluster| cluster.next_step()) else {
            return Ok(());
        };
        tokio::time::sleep_until(cluster.next_step()).await;
        cluster.step().await
    }

    pub async fn stop(self) {
        join_all(self.clusters.into_iter().map(Cluster::stop)).await;
    }
}

fn ports_from(first: SocketAddr, count: u32) -> anyhow::Result<Vec<SocketAddr>> {
    let port = |index| u16::try_from(u32::from(first.port()) + if first.port() == 0 { 0 } else { index });
    (0..count)
        .map(|index| Ok(SocketAddr::new(first.ip(), port(index).context("--listen leaves too few ports")?)))
        .collect()
}
