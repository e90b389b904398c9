use std::collections::BTreeMap;
use std::time::Duration;

use proptest::prelude::*;
use sojourn_control::{AccessPointReport, Controller, NodeReport, Observation};
use sojourn_crds::StorageClusterSpec;
use sojourn_stats::{NodeId, Parallelism};

/// Processes that follow orders only when the test lets them.
struct World {
    controller: Controller,
    /// The nodes that are up, with the map that each has filled for.
    nodes: BTreeMap<u32, Option<u64>>,
    /// The access point's map: its version and size.
    routing: Option<(u64, u32)>,
    draining: bool,
    written: bool,
    synced: BTreeMap<u32, u64>,
    now: Duration,
}

fn spec(nodes: u32) -> StorageClusterSpec {
    StorageClusterSpec { nodes, ..Default::default() }
}

impl World {
    fn settled(nodes: u32) -> Self {
        let controller = Controller::new(spec(nodes), None, Duration::ZERO);
        let mut world = Self {
            controller,
            nodes: BTreeMap::new(),
            routing: None,
            draining: false,
            written: false,
            synced: BTreeMap::new(),
            now: Duration::ZERO,
        };
        world.obey();
        world
    }

    fn step(&mut self) {
        self.now = self.controller.next_step();
        let report = |(id, filled): (&u32, &Option<u64>)| {
            let parallelism = Parallelism { disks: 1, slots: 1 };
            (
                NodeId(*id),
                NodeReport {
                    address: format!("node-{id}:80"),
                    filled: *filled,
                    synced: self.synced.get(id).copied().unwrap_or(0),
                    parallelism,
                    activity: Default::default(),
                },
            )
        };
        let map_version = self.routing.map(|(version, _)| version);
        self.controller.step(Observation {
            now: self.now,
            nodes: self.nodes.iter().map(report).collect(),
            access_points: vec![AccessPointReport {
                map_version,
                draining: self.draining,
                activity: Default::default(),
            }],
            written: self.written,
            ..Observation::default()
        });
    }

    fn wait(&mut self, seconds: u64) {
        let until = self.now + Duration::from_secs(seconds);
        while self.now < until {
            self.step();
        }
    }

    fn start_and_stop(&mut self) {
        self.nodes.retain(|id, _| *id < self.controller.running_nodes());
        (0..self.controller.running_nodes()).for_each(|id| _ = self.nodes.entry(id).or_default());
    }

    fn fill(&mut self) {
        if let Some(map) = self.controller.filling() {
            self.nodes.range_mut(..map.size()).for_each(|(_, filled)| *filled = Some(map.version));
        }
    }

    fn publish(&mut self) {
        self.routing = self.controller.serving().map(|map| (map.version, map.size()));
    }

    fn obey(&mut self) {
        for _ in 0..60 {
            self.start_and_stop();
            self.fill();
            self.publish();
            self.step();
        }
        assert!(self.controller.is_settled());
    }

    fn serving(&self) -> u32 {
        self.controller.outlook().nodes
    }

    fn restart_controller(&mut self) {
        let stored = serde_json::to_string(self.controller.state()).unwrap();
        self.controller =
            Controller::new(self.controller.spec().clone(), serde_json::from_str(&stored).unwrap(), self.now);
    }
}

#[test]
fn a_node_joins_the_map_only_once_it_holds_its_share() {
    let mut world = World::settled(3);
    world.controller.set_spec(spec(4));
    world.step();
    world.start_and_stop();
    world.wait(60);
    assert_eq!((world.nodes.len(), world.serving(), world.controller.is_ready()), (4, 3, true));
    world.fill();
    world.wait(2);
    assert_eq!(world.serving(), 4);
}

#[test]
fn a_node_is_stopped_only_once_it_is_out_of_the_map_and_drained() {
    let mut world = World::settled(4);
    world.controller.set_spec(spec(3));
    world.step();
    world.fill();
    world.wait(3);
    assert_eq!(
        (world.serving(), world.controller.running_nodes()),
        (3, 4),
        "the access point has the old map"
    );
    world.publish();
    world.draining = true;
    world.wait(3);
    assert_eq!(world.controller.running_nodes(), 4);
    world.draining = false;
    world.step();
    assert_eq!(world.controller.running_nodes(), 3);
}

#[test]
fn written_data_keeps_a_leaving_node_running_until_every_node_has_synced_however_long_that_takes() {
    for last in [0, 3] {
        let mut world = World::settled(4);
        world.written = true;
        world.controller.set_spec(spec(3));
        world.step();
        world.fill();
        world.wait(3);
        world.publish();
        let epoch = world.controller.view().epoch;
        world.synced = (0..4).map(|id| (id, epoch - u64::from(id == last))).collect();
        world.wait(600);
        assert_eq!((world.serving(), world.controller.running_nodes()), (3, 4));
        world.synced.insert(last, epoch);
        world.step();
        assert_eq!(world.controller.running_nodes(), 3);
    }
}

#[test]
fn a_node_that_never_starts_does_not_keep_the_others_out() {
    let mut world = World::settled(3);
    world.controller.set_spec(spec(6));
    world.nodes.extend([(3, None), (4, None)]);
    world.step();
    world.fill();
    world.wait(2);
    assert_eq!((world.serving(), world.controller.running_nodes()), (5, 6));
}

#[test]
fn a_cluster_with_a_node_down_grows_but_does_not_shrink() {
    for (target, reached) in [(5, 5), (3, 4)] {
        let mut world = World::settled(4);
        world.controller.set_spec(spec(target));
        world.step();
        world.start_and_stop();
        world.nodes.remove(&1);
        world.step();
        world.fill();
        world.wait(5);
        assert_eq!((world.serving(), world.controller.is_ready()), (reached, false));
    }
}

#[test]
fn a_control_loop_that_lost_its_state_outbids_the_access_points_map() {
    let mut world = World::settled(3);
    world.routing = Some((41, 3));
    world.controller = Controller::new(spec(3), None, world.now);
    world.step();
    world.obey();
    assert_eq!(world.routing, Some((42, 3)));
}

proptest! {
    /// Ten actions take well under the time after which a silent access point is given up on.
    #[test]
    fn whatever_the_order_of_events_no_routed_node_is_stopped_and_the_size_is_reached(
        actions in prop::collection::vec((0..6_u8, 1..8_u32), 0..40),
    ) {
        let mut world = World::settled(3);
        let mut view = world.controller.view();
        for (index, (action, size)) in actions.into_iter().enumerate() {
            match if index % 10 == 9 { 3 } else { action } {
                0 => world.controller.set_spec(spec(size)),
                1 => world.start_and_stop(),
                2 => world.fill(),
                3 => world.publish(),
                4 => world.restart_controller(),
                _ => world.wait(1),
            }
            world.step();
            let earlier = std::mem::replace(&mut view, world.controller.view());
            prop_assert!(view == earlier || view.epoch > earlier.epoch);
            prop_assert!(world.routing.unwrap().1.max(world.serving()) <= world.controller.running_nodes());
            prop_assert!(world.serving() as usize <= world.nodes.len());
        }
        world.obey();
        prop_assert_eq!(world.serving(), world.controller.spec().nodes);
    }
}
