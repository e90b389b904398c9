//! Changes of size: a node enters the map only once it holds its share, and is stopped only once it is drained.
//!
//! Every step follows from the state and the latest observation, so a lost message is simply sent again.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::StorageClusterSpec;
use sojourn_routing::{Map, View};
use sojourn_stats::NodeId;

use crate::Observation;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct Membership {
    serving: Option<Map>,
    /// The map that nodes are filling for.
    next: Option<Map>,
    last_version: u64,
    draining: Option<Draining>,
    /// As in the [`View`].
    born: u64,
    written: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Draining {
    /// The size before the cluster shrank.
    nodes: u32,
    /// An access point that cannot be reached must not keep nodes running for ever.
    give_up_at: Duration,
    /// The epoch in which they left the map.
    epoch: u64,
}

impl Membership {
    pub fn serving(&self) -> Option<&Map> {
        self.serving.as_ref()
    }

    pub fn size(&self) -> u32 {
        self.serving.as_ref().map_or(0, Map::size)
    }

    pub fn filling(&self) -> Option<&Map> {
        self.next.as_ref().or(self.serving.as_ref())
    }

    /// Proposing a map raises it, and so does committing or dropping the proposal.
    pub fn epoch(&self) -> u64 {
        2 * self.last_version + u64::from(self.next.is_none())
    }

    pub fn is_written(&self) -> bool {
        self.written
    }

    pub fn view(&self) -> View {
        let Self { born, written, .. } = *self;
        View { born, epoch: self.epoch(), serving: self.serving.clone(), next: self.next.clone(), written }
    }

    /// How many nodes must be running on the way to `target`.
    pub fn running(&self, target: u32) -> u32 {
        let leaving = self.draining.map_or(0, |draining| draining.nodes);
        target.max(self.size()).max(leaving).max(self.next.as_ref().map_or(0, Map::size))
    }

    pub fn is_settled(&self, target: u32) -> bool {
        self.size() == target && self.next.is_none() && self.draining.is_none()
    }

    /// Takes note of drained nodes, and proposes the next map towards `target`.
    pub fn advance(&mut self, target: u32, spec: &StorageClusterSpec, seen: &Observation) {
        self.catch_up(target, seen);
        if self.draining.is_some_and(|draining| self.may_stop(draining, seen)) {
            self.draining = None;
        }
        // A growth under way is finished first, or a target that keeps rising would never let it serve.
        let size = self.size();
        self.next.take_if(|next| {
            let still_wanted = (size.min(target)..=size.max(target)).contains(&next.size());
            let joiner_lost = (size..next.size()).any(|id| !seen.nodes.contains_key(&NodeId(id)));
            !still_wanted || joiner_lost || *next != next.following(spec, next.size())
        });
        if self.next.is_none() {
            self.next = self.propose(target, spec, seen);
        }
    }

    /// Carries on from what the processes know, if the stored state was lost or is out of date.
    fn catch_up(&mut self, target: u32, seen: &Observation) {
        self.written |= seen.written;
        let all_heard = (0..target).all(|id| seen.nodes.contains_key(&NodeId(id)));
        let knows_better = |view: &&View| match self.serving {
            Some(_) => view.born == self.born && view.epoch > self.epoch(),
            None => all_heard,
        };
        if let Some(view) =
            seen.remembered.as_ref().filter(|view| view.serving.is_some()).filter(knows_better)
        {
            (self.born, self.serving, self.next) = (view.born, view.serving.clone(), None);
            self.last_version = self.last_version.max(view.epoch / 2) + 1;
        }
        // Where written data lies, only the nodes can say.
        if seen.epoch > self.epoch() && !(self.written && seen.nodes.is_empty()) {
            (self.last_version, self.next) = (seen.epoch / 2 + 1, None);
        }
        if self.born == 0 && self.serving.is_none() {
            self.born = seen.now.as_micros() as u64;
        }
    }

    fn propose(&mut self, target: u32, spec: &StorageClusterSpec, seen: &Observation) -> Option<Map> {
        // Nodes that are up join without waiting for one that is slow to start, or never does.
        let reachable =
            (self.size()..target).find(|id| !seen.nodes.contains_key(&NodeId(*id))).unwrap_or(target);
        if self.serving.is_none() && reachable < target {
            return None;
        }
        let current = self.serving.as_ref();
        let mut map = current.map_or_else(|| Map::first(spec, target), |map| map.following(spec, reachable));
        for node in &mut map.nodes {
            if let Some(report) = seen.nodes.get(&node.id) {
                node.address.clone_from(&report.address);
            }
        }
        // Access points refuse older maps, and may remember one that a restored state does not.
        let newest_seen =
            seen.access_points.iter().filter_map(|report| report.map_version).max().unwrap_or(0);
        if current.is_some_and(|current| map == *current && newest_seen <= current.version) {
            return None;
        }
        self.last_version = self.last_version.max(newest_seen) + 1;
        Some(Map { version: self.last_version, ..map })
    }

    /// Whether every node of the proposed map holds its share. One that is down holds up a shrinking cluster,
    /// which would be left weaker than planned, but not a growing one, unless written data would move to it.
    pub fn can_commit(&self, seen: &Observation) -> bool {
        self.next.as_ref().is_some_and(|next| {
            let moves_data = self.written && self.serving.as_ref().is_some_and(|map| !next.only_adds_to(map));
            next.nodes.iter().all(|node| match seen.nodes.get(&node.id) {
                Some(report) => report.filled == Some(next.version),
                None => node.id.0 < self.size() && next.size() >= self.size() && !moves_data,
            })
        })
    }

    pub fn commit(&mut self, spec: &StorageClusterSpec, now: Duration) {
        let Some(next) = self.next.take() else { return };
        if next.size() < self.size() {
            let patience = spec.access_points.timeout.0 + Duration::from_secs(20);
            self.draining =
                Some(Draining { nodes: self.running(0), give_up_at: now + patience, epoch: self.epoch() });
        }
        self.serving = Some(next);
    }

    /// Whether every access point routes by the serving map.
    pub fn is_published(&self, seen: &Observation) -> bool {
        let version = self.serving.as_ref().map(|map| map.version);
        version.is_some()
            && seen.silent_access_points == 0
            && !seen.access_points.is_empty()
            && seen.access_points.iter().all(|report| report.map_version == version)
    }

    /// Requests are waited for a while, and so is a leaving node that is down. Written data is waited for however long
    /// it takes: until each node that leaves has seen it on all its replicas, and each that stays has copied what it lacked.
    fn may_stop(&self, draining: Draining, seen: &Observation) -> bool {
        let is_drained = self.is_published(seen) && seen.access_points.iter().all(|report| !report.draining);
        let gives_up = seen.now >= draining.give_up_at;
        let has_synced = |id| {
            seen.nodes
                .get(&NodeId(id))
                .map_or(id >= self.size() && gives_up, |node| node.synced >= draining.epoch)
        };
        (is_drained || gives_up) && (!self.written || (0..draining.nodes).all(has_synced))
    }
}
