//! The other sites of a cluster that is one of several. It serves without them, but is not settled.

use sojourn_crds::Named;
use sojourn_crds::kubernetes::StorageCluster;

use crate::conditions::{self, READY, Why};
use crate::context::{Context, is_being_deleted, name, namespace};

pub const WAITING_FOR_PEERS: &str = "WaitingForPeers";

pub fn unready(context: &Context, cluster: &StorageCluster) -> Option<Why> {
    let named = |it: &StorageCluster| Some(Named { name: name(it).into(), spec: it.valid_spec().ok()? });
    let this = named(cluster).filter(|this| this.spec.site.is_some())?;
    let is_neighbour =
        |other: &StorageCluster| namespace(other) == namespace(cluster) && !is_being_deleted(other);
    let neighbours = context.caches.clusters.state_filter(is_neighbour);
    let specs: Vec<_> = neighbours.iter().filter_map(|other| named(other)).collect();
    let peers = match this.peers_among(&specs) {
        Ok(peers) => peers,
        Err(invalid) => return Some(Why::new("InvalidPeers", invalid)),
    };
    let is_ready = |peer: &str| {
        let status =
            neighbours.iter().find(|other| name(&***other) == peer).and_then(|it| it.status.as_ref());
        status.is_some_and(|status| conditions::is_true(&status.conditions, READY))
    };
    let late = peers.iter().find(|peer| !is_ready(&peer.name))?;
    Some(Why::new(WAITING_FOR_PEERS, format!("the site {} is not Ready", late.name)))
}
