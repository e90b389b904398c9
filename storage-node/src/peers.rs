//! The node's view of its cluster, and calls to the other nodes in it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use hyper::Response;
use parking_lot::{Mutex, RwLock};
use sojourn_routing::{ObjectId, Roster, View};
use sojourn_stats::NodeId;
use sojourn_wire::admin::Token;
use sojourn_wire::intake::NotTaken;
use sojourn_wire::node::Fill;
use sojourn_wire::peer::{self, Holds, Message, PeerClient, PeerError, To};

use crate::failure::Unserved;
use crate::store::Store;

/// A read waits this long for a replica to say what it holds, which takes no disk.
const REPLICA_TIMEOUT: Duration = Duration::from_millis(500);

pub struct Peers {
    pub client: PeerClient,
    /// A connection is driven by the thread that opened it, and no read should wait for the busy upkeep thread.
    upkeep_client: PeerClient,
    /// Where the control loop last saw each node, and whether that address has failed since the map's did.
    located: Mutex<BTreeMap<NodeId, (SocketAddr, bool)>>,
    /// The epoch of a view that this volume does not belong to, and what to do about that.
    refusal: RwLock<Option<(u64, String)>>,
}

impl Peers {
    pub fn new(token: Token) -> Self {
        Self {
            client: PeerClient::new(token.clone()),
            upkeep_client: PeerClient::new(token),
            located: Mutex::default(),
            refusal: RwLock::default(),
        }
    }

    pub fn refusal(&self) -> Option<(u64, String)> {
        self.refusal.read().clone()
    }
}

impl Store {
    /// Takes the control loop's word.
    pub async fn follow(&self, Fill { view, located }: Fill) -> Result<(), Unserved> {
        let is_foreign = self.volume.roster().is_some_and(|roster| roster.view.born != view.born);
        let cause = "its volume holds what was written to an earlier cluster of this name; delete the volume, or move it away";
        *self.peers.refusal.write() =
            (is_foreign && self.volume.has_writes()).then(|| (view.epoch, cause.to_owned()));
        if self.peers.refusal().is_some() {
            return Ok(());
        }
        *self.peers.located.lock() = located.into_iter().map(|(node, at)| (node, (at, false))).collect();
        self.take_view(view, is_foreign).await
    }

    /// Takes another process's view, if it is newer.
    pub async fn hear_of(&self, view: View) -> Result<(), Unserved> {
        self.take_view(view, false).await
    }

    async fn take_view(&self, view: View, replaces_any: bool) -> Result<(), Unserved> {
        let is_news = move |view: &View, ours: Option<&Roster>| {
            view.epoch > 0 && (replaces_any || ours.is_none_or(|ours| view.succeeds(&ours.view)))
        };
        if !is_news(&view, self.volume.roster().as_deref()) {
            return Ok(());
        }
        let mut roster = Roster::new(view).map_err(|invalid| NotTaken::Broken(invalid.to_string()))?;
        let stored = self.committer.run(move |writer| {
            roster.view.written |= !replaces_any && writer.volume.is_written();
            if is_news(&roster.view, writer.volume.roster().as_deref()) {
                writer.set_roster(roster)
            } else {
                Ok(())
            }
        });
        Ok(stored.await?)
    }

    /// The nodes of either map, and any that has left them and still runs.
    pub fn others(&self, roster: &Roster) -> Vec<NodeId> {
        let mut others: BTreeSet<_> = (0..roster.view.nodes()).map(NodeId).collect();
        others.extend(self.peers.located.lock().keys());
        others.into_iter().filter(|node| *node != self.id).collect()
    }

    pub fn address_of(&self, node: NodeId) -> Option<String> {
        let in_map = self.volume.roster().and_then(|roster| roster.view.address_of(node).map(str::to_owned));
        match self.peers.located.lock().get(&node) {
            Some((at, has_failed)) if !has_failed || in_map.is_none() => Some(at.to_string()),
            _ => in_map,
        }
    }

    fn peer_client(&self) -> &PeerClient {
        let is_serving = tokio::runtime::Handle::current().id() == self.runtime.id();
        if is_serving { &self.peers.client } else { &self.peers.upkeep_client }
    }

    pub async fn exchange_views(&self, node: NodeId, timeout: Duration) -> Result<(), PeerError> {
        let (address, roster) = self.address_of(node).zip(self.volume.roster()).ok_or_else(unknown)?;
        let theirs = self.peer_client().exchange_views(&address, &roster.view, timeout).await?;
        self.hear_of(theirs).await.map_err(|failure| PeerError::Unreachable(failure.to_string()))
    }

    pub async fn call(
        &self,
        node: NodeId,
        message: Message,
        timeout: Duration,
    ) -> Result<Response<Bytes>, PeerError> {
        let send = async || {
            let (address, roster) = self.address_of(node).zip(self.volume.roster()).ok_or_else(unknown)?;
            self.peer_client()
                .send(&address, Some(To::new(node, &roster.view)), message.clone(), timeout)
                .await
        };
        let mut reply = send().await;
        if reply.as_ref().is_err_and(|error| error.is(peer::OTHER_VIEW))
            && self.exchange_views(node, timeout).await.is_ok()
        {
            reply = send().await;
        }
        if reply.as_ref().is_err_and(PeerError::is_astray) {
            self.peers.located.lock().entry(node).and_modify(|(_, has_failed)| *has_failed = !*has_failed);
        }
        reply
    }

    pub async fn holdings(&self, node: NodeId, ids: &[ObjectId], timeout: Duration) -> Option<Vec<Holds>> {
        let reply = self.call(node, Message::json(peer::HOLDS, &ids), timeout).await.ok()?;
        peer::parsed::<Vec<Holds>>(&reply).ok().filter(|held| held.len() == ids.len())
    }

    /// Of the key's other replicas that answer, the one that holds most.
    pub async fn best_replica(&self, id: ObjectId) -> Option<(NodeId, Holds)> {
        let roster = self.volume.roster()?;
        let (replicas, serving) =
            (roster.quorum(id.key_hash()).nodes(), roster.serving()?.replicas(id.key_hash()));
        let ask = async |node: NodeId| Some((node, self.holdings(node, &[id], REPLICA_TIMEOUT).await?[0]));
        let answers = join_all(replicas.into_iter().filter(|node| *node != self.id).map(ask)).await;
        // A node that is still filling may have the latest write, but what it lacks says nothing.
        let telling = answers
            .into_iter()
            .flatten()
            .filter(|(node, holds)| serving.contains(node) || holds.version() > 0);
        telling.max_by_key(|(_, holds)| (holds.least_version(), *holds))
    }
}

fn unknown() -> PeerError {
    PeerError::Unreachable("its address is not known".into())
}
