//! Observes a cluster's nodes and access points, and pushes maps to them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use futures_util::future::{join, join_all};
use hyper::Method;
use sojourn_control::{AccessPointReport, Controller, NodeReport, Observation};
use sojourn_routing::{Admission, View};
use sojourn_stats::{AccessPointActivity, NodeActivity, NodeId};
use sojourn_wire::access_point::{self, AccessPointStatus, MapUpdate};
use sojourn_wire::admin::Token;
use sojourn_wire::client::{AdminClient, AdminError};
use sojourn_wire::clock;
use sojourn_wire::node::{self, Fill, IoStatus, NodeStatus};

use crate::CALL_TIMEOUT;
use crate::counters::Counters;

/// The processes that exist now, as `host:port`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Endpoints {
    pub nodes: BTreeMap<NodeId, NodeEndpoint>,
    /// Their admin ports.
    pub access_points: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NodeEndpoint {
    /// Goes into the map, so it should outlast a restart.
    pub data: String,
    pub admin: String,
}

/// Call [`Self::observe`], step the controller, store its state, and then call [`Self::push`].
pub struct ClusterDriver {
    client: AdminClient,
    node_counters: Counters<NodeActivity>,
    access_point_counters: Counters<AccessPointActivity>,
    /// Of the processes that answered last time.
    nodes: BTreeMap<NodeId, KnownNode>,
    access_points: Vec<(String, u64)>,
    /// The epoch that was last pushed, and whether it had a map that serves.
    epoch: u64,
    has_map: bool,
    company: Company,
    /// As it was when every node, and every access point, was last told.
    told_nodes: Option<Company>,
    told: Company,
}

/// What processes are told beside the maps.
#[derive(Clone, Default, PartialEq)]
struct Company {
    /// Their own incarnations. One that has restarted may have a map, from its file, and nothing else.
    incarnations: Vec<u64>,
    written: bool,
    located: BTreeMap<NodeId, SocketAddr>,
    admission: Option<Admission>,
}

impl NodeEndpoint {
    /// The data port, at the admin port's IP address.
    fn located(&self) -> Option<SocketAddr> {
        let port = self.data.rsplit_once(':')?.1.parse().ok()?;
        Some(SocketAddr::new(self.admin.parse::<SocketAddr>().ok()?.ip(), port))
    }
}

struct KnownNode {
    admin: String,
    io: IoStatus,
    epoch: u64,
    written: bool,
    fill_error: Option<String>,
    faults: Option<Duration>,
}

impl ClusterDriver {
    pub fn new(token: Token) -> Self {
        Self {
            client: AdminClient::new(token, CALL_TIMEOUT),
            node_counters: Counters::default(),
            access_point_counters: Counters::default(),
            nodes: BTreeMap::new(),
            access_points: Vec::new(),
            epoch: 0,
            has_map: false,
            company: Company::default(),
            told_nodes: None,
            told: Company::default(),
        }
    }

    /// How each node that answered reads its volume.
    pub fn io(&self) -> impl Iterator<Item = &IoStatus> {
        self.nodes.values().map(|node| &node.io)
    }

    /// A node that cannot store its share, and why.
    pub fn fill_error(&self) -> Option<(NodeId, &str)> {
        self.nodes.iter().find_map(|(id, node)| {
            Some((*id, node.fill_error.as_deref().filter(|_| node.epoch >= self.epoch)?))
        })
    }

    pub async fn observe(&mut self, endpoints: &Endpoints) -> Observation {
        let mut seen = Observation { now: clock::now(), ..Observation::default() };
        let nodes =
            endpoints.nodes.values().map(|node| self.client.get::<NodeStatus>(&node.admin, node::STATUS));
        let access_points = endpoints
            .access_points
            .iter()
            .map(|admin| self.client.get::<AccessPointStatus>(admin, access_point::STATUS));
        let (nodes, access_points) = join(join_all(nodes), join_all(access_points)).await;

        self.company = Company::default();
        self.nodes.clear();
        self.node_counters.retain(|admin| endpoints.nodes.values().any(|node| node.admin == admin));
        for ((id, endpoint @ NodeEndpoint { data, admin }), status) in endpoints.nodes.iter().zip(nodes) {
            let Some(NodeStatus {
                incarnation,
                io,
                parallelism,
                filled,
                fill_error,
                epoch,
                synced,
                written,
                is_foreign,
                faults,
                activity,
            }) = logged(status)
            else {
                self.node_counters.miss(admin);
                continue;
            };
            let (activity, even) = self.node_counters.advance(admin, incarnation, activity);
            seen.uneven |= !even;
            // Writes would wait for it if it stayed in a proposed map.
            if !is_foreign {
                seen.nodes
                    .insert(*id, NodeReport { address: data.clone(), filled, synced, parallelism, activity });
            }
            self.nodes
                .insert(*id, KnownNode { admin: admin.clone(), io, epoch, written, fill_error, faults });
            self.company.incarnations.push(incarnation);
            (seen.epoch, seen.written) = (seen.epoch.max(epoch), seen.written || written);
            self.company.located.extend(endpoint.located().map(|at| (*id, at)));
        }

        if seen.written && (!self.has_map || seen.epoch > self.epoch) {
            seen.remembered = self.newest_view().await;
            // Without it the control loop would place the written objects afresh.
            seen.nodes.retain(|_, _| seen.remembered.is_some());
        }

        self.access_points.clear();
        self.access_point_counters.retain(|admin| endpoints.access_points.iter().any(|known| known == admin));
        for (admin, status) in endpoints.access_points.iter().zip(access_points) {
            let Some(AccessPointStatus { incarnation, map_version, epoch, draining, activity }) =
                logged(status)
            else {
                self.access_point_counters.miss(admin);
                seen.silent_access_points += 1;
                continue;
            };
            let (activity, even) = self.access_point_counters.advance(admin, incarnation, activity);
            seen.uneven |= !even;
            seen.access_points.push(AccessPointReport { map_version, draining, activity });
            seen.epoch = seen.epoch.max(epoch);
            self.access_points.push((admin.clone(), epoch));
            self.company.incarnations.push(incarnation);
        }
        seen
    }

    async fn newest_view(&self) -> Option<View> {
        let newest = self.nodes.values().filter(|node| node.written).max_by_key(|node| node.epoch)?;
        logged(self.client.get(&newest.admin, node::VIEW).await)
    }

    /// Sends the orders to whoever was last seen without them. What fails is sent again after the next observation.
    pub async fn push(&mut self, controller: &Controller) {
        self.company.admission = controller.admission();
        (self.epoch, self.company.written) = controller.view_mark();
        self.has_map = controller.serving().is_some();
        // Access points come first, so that few writes meet a node with a newer view than theirs.
        let all_told = self.push_map(controller).await;
        let ((), nodes_told) = join(self.push_faults(controller), self.push_fills(controller)).await;
        self.told_nodes = nodes_told.then(|| Company { admission: None, ..self.company.clone() });
        self.told = if all_told { self.company.clone() } else { Company::default() };
    }

    async fn push_faults(&self, controller: &Controller) {
        let plan = controller.recorder().and_then(|recorder| recorder.faults());
        let behind = self.nodes.values().filter(|node| node.faults != plan.map(|plan| plan.start));
        let calls = behind.map(async |node| {
            logged::<()>(self.client.send(Method::PUT, &node.admin, node::FAULTS, &plan).await)
        });
        join_all(calls).await;
    }

    async fn push_fills(&self, controller: &Controller) -> bool {
        if controller.filling().is_none() {
            return false;
        }
        let has_news = self.told_nodes != Some(Company { admission: None, ..self.company.clone() });
        let behind = self.nodes.values().filter(|node| has_news || node.epoch != self.epoch);
        let calls = behind.map(async |node| {
            let fill = Fill { view: controller.view(), located: self.company.located.clone() };
            logged::<()>(self.client.send(Method::PUT, &node.admin, node::FILL, &fill).await)
        });
        join_all(calls).await.iter().all(Option::is_some)
    }

    async fn push_map(&self, controller: &Controller) -> bool {
        if !self.has_map {
            return false;
        }
        let count = self.access_points.len();
        let behind =
            self.access_points.iter().filter(|(_, epoch)| *epoch != self.epoch || self.company != self.told);
        let calls = behind.map(async |(admin, _)| {
            let located = self.company.located.clone();
            let update = MapUpdate {
                view: controller.view(),
                access_points: count as u32,
                located,
                admission: self.company.admission,
            };
            logged::<()>(self.client.send(Method::PUT, admin, access_point::MAP, &update).await)
        });
        join_all(calls).await.iter().all(Option::is_some)
    }
}

/// Processes that are starting or stopping do not answer, so this is no cause for a warning.
fn logged<T>(answer: Result<T, AdminError>) -> Option<T> {
    answer.inspect_err(|error| tracing::debug!("{error}")).ok()
}
