//! The router, shared between tasks: it hands out permits to send, at once or after a wait.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Context;
use hyper::http::uri::Authority;
use parking_lot::Mutex;
use sojourn_crds::AccessPoints;
use sojourn_routing::{
    Admission, Attempt, Ballot, Completion, Map, Quorum, Refusal, Roster, Routed, Router, View,
};
use sojourn_stats::NodeId;
use sojourn_wire::clock;
use tokio::sync::{Notify, oneshot};

/// With the request's deadline.
type Waiter = (oneshot::Sender<Result<Permit, Refusal>>, Duration);

pub(crate) struct Dispatcher {
    spec: AccessPoints,
    seed: u64,
    /// `None` until there is a map.
    table: Mutex<Option<Table>>,
    something_held: Notify,
    is_written: AtomicBool,
}

struct Table {
    router: Router<Waiter>,
    roster: Arc<Roster>,
    addresses: Vec<Authority>,
    /// These go before the map's addresses, each until it fails.
    located: BTreeMap<NodeId, Authority>,
}

impl Table {
    fn address(&self, node: NodeId) -> Authority {
        self.located.get(&node).unwrap_or(&self.addresses[node.index()]).clone()
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Snapshot {
    pub map_version: Option<u64>,
    pub epoch: u64,
    pub draining: bool,
    pub held: usize,
    pub in_flight: u32,
}

/// Leave to send one request to one node. However it is dropped, the request stops counting as in flight.
pub(crate) struct Permit {
    dispatcher: Arc<Dispatcher>,
    pub node: NodeId,
    pub address: Authority,
    /// How long rate control held the request.
    pub held: Duration,
    deadline: Duration,
    completion: Option<Completion>,
}

impl Permit {
    pub fn complete(mut self, completion: Completion) {
        self.completion = Some(completion);
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let now = clock::now();
        let unanswered = if now >= self.deadline { Completion::Failed } else { Completion::Cancelled };
        if let Some(table) = &mut *self.dispatcher.table.lock() {
            let completion = self.completion.unwrap_or(unanswered);
            table.router.complete(self.node, completion, now);
            if matches!(completion, Completion::Failed)
                && table.located.get(&self.node) == Some(&self.address)
            {
                table.located.remove(&self.node);
            }
        }
    }
}

impl Dispatcher {
    pub fn new(spec: AccessPoints, seed: u64) -> Arc<Self> {
        Arc::new(Self {
            spec,
            seed,
            table: Mutex::new(None),
            something_held: Notify::new(),
            is_written: AtomicBool::new(false),
        })
    }

    /// Routes by `view` from now on, unless a newer one is in use.
    pub fn set_view(&self, view: View, access_points: Option<u32>) -> anyhow::Result<()> {
        let parse = |node: NodeId| {
            let address = view.address_of(node).unwrap_or_default();
            address.parse().with_context(|| format!("node {node}'s address `{address}` is not host:port"))
        };
        let addresses = (0..view.nodes()).map(NodeId).map(parse).collect::<anyhow::Result<_>>()?;
        let roster = Arc::new(Roster::new(view)?);
        let locator = roster.serving().context("the view has no map that serves")?.clone();
        self.is_written.fetch_or(roster.view.written, Ordering::Relaxed);
        let mut table = self.table.lock();
        let table = match &mut *table {
            Some(table) if table.roster.view.epoch >= roster.view.epoch => table,
            Some(table) => {
                if table.roster.view.serving != roster.view.serving {
                    table.router.set_map(locator, clock::now());
                }
                (table.roster, table.addresses) = (roster, addresses);
                table
            }
            none => {
                let router = Router::new(&self.spec, locator, self.seed, clock::now());
                none.insert(Table { router, roster, addresses, located: BTreeMap::new() })
            }
        };
        access_points.into_iter().for_each(|count| table.router.set_access_points(count));
        Ok(())
    }

    /// A map with no epoch serves reads, and the nodes bring it up to date at the first write.
    pub fn set_map(&self, map: Map) -> anyhow::Result<()> {
        self.set_view(View { serving: Some(map), ..View::default() }, None)
    }

    pub fn is_written(&self) -> bool {
        self.is_written.load(Ordering::Relaxed)
    }

    pub fn admits_write(&self) -> bool {
        self.is_written.store(true, Ordering::Relaxed);
        self.table.lock().as_mut().is_none_or(|table| table.router.admits(clock::now()))
    }

    pub fn quorum(&self, key_hash: u64) -> Option<Quorum> {
        Some(self.table.lock().as_ref()?.roster.quorum(key_hash))
    }

    /// The nodes to ask for a majority of the key's replicas, and the view that says so.
    pub fn enlist(
        self: &Arc<Self>,
        key_hash: u64,
        deadline: Duration,
    ) -> Option<(Arc<Roster>, Ballot, Vec<Permit>)> {
        let Some(table) = &mut *self.table.lock() else { return None };
        let quorum = table.roster.quorum(key_hash);
        let nodes = table.router.send_to_all(&quorum, clock::now());
        let permits = nodes.iter().map(|node| self.permit(table, *node, deadline)).collect();
        Some((table.roster.clone(), quorum.ballot(nodes), permits))
    }

    pub fn find(&self, node: NodeId) -> Option<(Arc<Roster>, Authority)> {
        let Some(table) = &*self.table.lock() else { return None };
        let address = table.located.get(&node).or(table.addresses.get(node.index()))?;
        Some((table.roster.clone(), address.clone()))
    }

    pub fn locate(&self, nodes: BTreeMap<NodeId, SocketAddr>) {
        let located = nodes.into_iter().filter_map(|(node, at)| Some((node, at.to_string().parse().ok()?)));
        if let Some(table) = &mut *self.table.lock() {
            table.located = located.collect();
        }
    }

    pub fn set_admission(&self, admission: Option<Admission>) {
        self.table.lock().iter_mut().for_each(|table| table.router.set_admission(admission));
    }

    pub fn snapshot(&self) -> Snapshot {
        self.table.lock().as_ref().map_or_else(Snapshot::default, |Table { router, roster, .. }| Snapshot {
            map_version: roster.view.serving.as_ref().map(|map| map.version),
            epoch: roster.view.epoch,
            draining: router.is_draining(),
            held: router.held(),
            in_flight: router.in_flight(),
        })
    }

    pub async fn admit(self: &Arc<Self>, attempt: Attempt) -> Result<Permit, Refusal> {
        let (waiter, decided) = oneshot::channel();
        let (now, deadline) = (clock::now(), attempt.deadline);
        {
            let mut table = self.table.lock();
            let table = table.as_mut().ok_or(Refusal::NoReplica)?;
            if let Some((routed, _)) = table.router.submit(attempt, (waiter, deadline), now) {
                return self.decide(table, routed, deadline);
            }
        }
        self.something_held.notify_one();
        let mut permit = decided.await.unwrap_or(Err(Refusal::NoReplica))?;
        permit.held = clock::now() - now;
        Ok(permit)
    }

    fn decide(
        self: &Arc<Self>,
        table: &Table,
        routed: Routed,
        deadline: Duration,
    ) -> Result<Permit, Refusal> {
        match routed {
            Routed::Refused(refusal) => Err(refusal),
            Routed::Send(node) => Ok(self.permit(table, node, deadline)),
        }
    }

    fn permit(self: &Arc<Self>, table: &Table, node: NodeId, deadline: Duration) -> Permit {
        let address = table.address(node);
        Permit { dispatcher: self.clone(), node, address, held: Duration::ZERO, deadline, completion: None }
    }

    pub fn probes(self: &Arc<Self>, attempt: &Attempt, chosen: NodeId) -> Vec<Permit> {
        let Some(table) = &mut *self.table.lock() else { return Vec::new() };
        let others = table.router.probes(attempt.key_hash, chosen, clock::now());
        others.into_iter().map(|node| self.permit(table, node, attempt.deadline)).collect()
    }

    pub fn limit(&self, attempt: &Attempt, chosen: NodeId, declined: &[NodeId]) -> Option<Duration> {
        self.table.lock().as_mut()?.router.limit(attempt, chosen, declined, clock::now())
    }

    pub fn after_decline(self: &Arc<Self>, attempt: &Attempt) -> Result<Permit, Refusal> {
        let Some(table) = &mut *self.table.lock() else { return Err(Refusal::NoReplica) };
        let routed = table.router.after_decline(attempt, clock::now());
        self.decide(table, routed, attempt.deadline)
    }

    pub fn patience(&self, waited: Duration) -> Duration {
        self.table.lock().as_ref().map_or(self.spec.timeout.0, |table| table.router.patience(waited))
    }

    pub fn second_try(self: &Arc<Self>, attempt: &Attempt) -> Option<Permit> {
        let Some(table) = &mut *self.table.lock() else { return None };
        table.router.second_try(attempt, clock::now()).map(|node| self.permit(table, node, attempt.deadline))
    }

    /// The address of the node for a client that will go there by itself.
    pub fn refer(&self, key_hash: u64) -> Option<Authority> {
        let Some(table) = &mut *self.table.lock() else { return None };
        table.router.refer(key_hash, clock::now()).map(|node| table.address(node))
    }

    /// Wakes held requests as rate control lets them go. Never returns.
    pub async fn release_held(self: &Arc<Self>) {
        loop {
            let due = self.table.lock().as_ref().and_then(|table| table.router.next_release());
            let Some(due) = due else {
                self.something_held.notified().await;
                continue;
            };
            tokio::time::sleep_until(clock::instant(due)).await;
            let mut released = Vec::new();
            if let Some(table) = &mut *self.table.lock() {
                let decided = table.router.release(clock::now()).into_iter();
                released.extend(
                    decided
                        .map(|(routed, (waiter, deadline))| (self.decide(table, routed, deadline), waiter)),
                );
            }
            // Outside the lock: a permit whose client has left is dropped here, and takes the lock itself.
            released.into_iter().for_each(|(permit, waiter)| drop(waiter.send(permit)));
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use sojourn_routing::Replicas;

    use super::*;

    fn with_one_node() -> Arc<Dispatcher> {
        let dispatcher = Dispatcher::new(AccessPoints::default(), 1);
        let mut map = Map::first(&Default::default(), 1);
        map.nodes[0].address = "node-0:80".into();
        dispatcher.set_map(map).unwrap();
        dispatcher
    }

    fn attempt() -> Attempt {
        Attempt { key_hash: 1, deadline: clock::now() + Duration::from_secs(60), tried: Replicas::new() }
    }

    #[tokio::test]
    async fn requests_whose_clients_leave_stop_counting_whether_they_were_sent_or_held() {
        let dispatcher = with_one_node();
        let mut sent = Vec::new();
        // The request that is held is abandoned at once.
        while let Some(permit) = dispatcher.admit(attempt()).now_or_never() {
            sent.push(permit.unwrap());
        }
        assert_eq!((dispatcher.snapshot().in_flight as usize, dispatcher.snapshot().held), (sent.len(), 1));
        let behind_it = tokio::select! {
            permit = dispatcher.admit(attempt()) => permit.unwrap(),
            () = dispatcher.release_held() => unreachable!(),
        };
        assert!(!behind_it.held.is_zero());
        drop((sent, behind_it));
        assert_eq!((dispatcher.snapshot().in_flight, dispatcher.snapshot().held), (0, 0));
    }

    #[tokio::test]
    async fn a_located_address_is_used_until_it_fails_and_an_old_failure_does_not_count() {
        let dispatcher = with_one_node();
        let admit = async || dispatcher.admit(attempt()).await.unwrap();
        let old = admit().await;
        dispatcher.locate([(NodeId(0), ([127, 0, 0, 2], 80).into())].into());
        old.complete(Completion::Failed);
        let new = admit().await;
        assert_eq!(new.address, "127.0.0.2:80");
        new.complete(Completion::Failed);
        assert_eq!(admit().await.address, "node-0:80");
    }
}
