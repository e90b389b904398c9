//! The control loop over a scripted cluster, for what the simulator cannot stage: lost data, restarts, a starved
//! machine, and a model that is wrong.

use std::time::Duration;

use sojourn_control::{
    AccessPointReport, Bottleneck, ControlState, Controller, Decision, NodeReport, Observation,
};
use sojourn_crds::{Autoscaling, ByteSize, Selection, StorageClusterSpec};
use sojourn_stats::{AccessPointActivity, NodeActivity, NodeId, Parallelism, Served, Tier};

const READ: Duration = Duration::from_millis(8);

struct Cluster {
    controller: Controller,
    now: Duration,
    rate: u32,
    /// What every third request waits: for a CPU, and in a disk's queue at a given size.
    stall: Duration,
    queue: fn(u32) -> Duration,
    origin: Option<Duration>,
    is_heard: bool,
    down: Option<u32>,
    node_start: Duration,
    up_at: Vec<Duration>,
    sent: u32,
    decisions: Vec<Decision>,
}

impl Cluster {
    fn new(nodes: u32, rate: u32) -> Self {
        let autoscaling = Some(Autoscaling { min_nodes: 2, max_nodes: 20, ..Autoscaling::default() });
        let mut spec = StorageClusterSpec { nodes, autoscaling, ..StorageClusterSpec::default() };
        (spec.node.cache, spec.access_points.selection) = (ByteSize(0), Selection::LeastOutstanding);
        Self {
            controller: Controller::new(spec, None, Duration::ZERO),
            now: Duration::ZERO,
            rate,
            stall: Duration::ZERO,
            queue: |_| Duration::ZERO,
            origin: None,
            is_heard: true,
            down: None,
            node_start: Duration::ZERO,
            up_at: Vec::new(),
            sent: 0,
            decisions: Vec::new(),
        }
    }

    fn run(&mut self, seconds: u64) -> u32 {
        let end = self.now + Duration::from_secs(seconds);
        while self.now < end {
            let seen = self.observe(self.controller.next_step());
            self.decisions.extend(self.controller.step(seen));
            self.up_at.resize(self.controller.running_nodes() as usize, self.now + self.node_start);
        }
        self.controller.outlook().target
    }

    fn observe(&mut self, now: Duration) -> Observation {
        let (start, size) = (std::mem::replace(&mut self.now, now), self.controller.outlook().nodes);
        let (mut nodes, mut front) =
            (vec![NodeActivity::default(); self.up_at.len()], AccessPointActivity::default());
        let count = if size > 0 { (f64::from(self.rate) * (now - start).as_secs_f64()) as u32 } else { 0 };
        for index in 0..count {
            self.sent += 1;
            let node = NodeId(self.sent / 3 % size);
            let (wait, stall) = if self.sent.is_multiple_of(3) {
                ((self.queue)(size), self.stall)
            } else {
                Default::default()
            };
            let NodeActivity { work, disk_wait, .. } = &mut nodes[node.index()];
            let (tier, service) = self
                .origin
                .filter(|_| self.sent % 3 == 1)
                .map_or((Tier::Disk, READ), |time| (Tier::Origin, time));
            if tier == Tier::Origin {
                work.origin_reads += 1;
                work.origin_service.record(service);
            } else {
                work.disk_reads += 1;
                work.disk_service.record(service);
                disk_wait.record(wait);
            }
            front.demand.record_arrival(start + (now - start) * index / count);
            let served = Served { node, tier, backlog: Duration::ZERO, wait, service };
            front.stages.record(wait + service + stall, Some(&served));
        }
        let filled = self.controller.filling().map(|map| map.version);
        let report = |activity| NodeReport {
            synced: 0,
            address: String::new(),
            filled,
            parallelism: Parallelism { disks: 1, slots: 1 },
            activity,
        };
        let answering =
            (0..).zip(nodes).filter(|(id, _)| self.up_at[*id as usize] <= now && self.down != Some(*id));
        let map_version = self.controller.serving().map(|map| map.version);
        let access_point = AccessPointReport { map_version, draining: false, activity: front };
        Observation {
            now,
            nodes: answering.map(|(id, activity)| (NodeId(id), report(activity))).collect(),
            access_points: self.is_heard.then_some(access_point).into_iter().collect(),
            silent_access_points: u32::from(!self.is_heard),
            ..Observation::default()
        }
    }

    fn restart(&mut self) {
        let stored = serde_json::to_string(self.controller.state()).expect("a state is JSON");
        let state: ControlState = serde_json::from_str(&stored).expect("what was stored reads back");
        assert_eq!(&state, self.controller.state());
        self.controller = Controller::new(self.controller.spec().clone(), Some(state), self.now);
    }
}

#[test]
fn a_restart_keeps_the_size_and_the_lead_time_and_waits_in_full_before_shrinking() {
    let mut cluster = Cluster::new(2, 150);
    cluster.run(15);
    (cluster.rate, cluster.node_start) = (800, Duration::from_secs(30));
    cluster.run(45);
    let grown = cluster.controller.outlook().nodes;
    assert!(grown >= 7);
    cluster.restart();
    cluster.rate = 100;
    assert_eq!(cluster.run(55), grown);
    assert_eq!(cluster.run(20), 2);
    let lead = cluster.decisions.last().unwrap().basis.unwrap().lead_seconds;
    assert!((30.0..33.0).contains(&lead), "{lead}");
}

#[test]
fn missing_data_holds_the_size_and_starts_the_wait_again() {
    let mut cluster = Cluster::new(8, 100);
    assert_eq!(cluster.run(15), 8);
    cluster.is_heard = false;
    assert_eq!(cluster.run(120), 8);
    assert_eq!(cluster.controller.outlook().rate, None);
    cluster.is_heard = true;
    assert_eq!(cluster.run(15), 8);
    assert_eq!(cluster.run(10), 2);
}

#[test]
fn a_cluster_at_rest_changes_nothing_that_is_stored() {
    for rate in [0, 100] {
        let mut cluster = Cluster::new(4, rate);
        assert_eq!(cluster.run(60), 2);
        let stored = cluster.controller.state().clone();
        cluster.run(700);
        assert_eq!(cluster.controller.state(), &stored);
    }
}

#[test]
fn a_state_from_before_anything_was_learned_or_with_nonsense_in_it_still_loads() {
    for learned in [
        "",
        r#", "learned": {"leadSeconds": -1, "correction": 1e300, "cycle": {"past": "é!z", "periodSeconds": -5}}"#,
    ] {
        let state =
            serde_json::from_str(&format!(r#"{{"target": 5, "membership": {{}}{learned}}}"#)).unwrap();
        let mut cluster = Cluster::new(2, 100);
        cluster.controller = Controller::new(cluster.controller.spec().clone(), Some(state), Duration::ZERO);
        assert_eq!((cluster.run(10), cluster.run(20)), (5, 2));
    }
}

#[test]
fn a_node_that_stays_down_gets_a_stand_in_and_stops_the_cluster_from_shrinking() {
    let mut cluster = Cluster::new(4, 380);
    let healthy = cluster.run(40);
    cluster.down = Some(0);
    assert_eq!(cluster.run(5), healthy);
    assert_eq!(cluster.run(20), healthy + 1);
    cluster.rate = 50;
    assert_eq!(cluster.run(60), healthy + 1);
}

#[test]
fn a_machine_short_of_cpu_or_a_slow_origin_gets_no_more_nodes_and_is_named() {
    let mut healthy = Cluster::new(2, 300);
    healthy.run(15);
    let healthy = healthy.decisions.iter().map(|decision| decision.to).max().unwrap();
    let late = Duration::from_millis(80);
    for (stall, origin, named) in
        [(late, None, Bottleneck::AccessPoint), (Duration::ZERO, Some(late), Bottleneck::Origin)]
    {
        let mut cluster = Cluster { stall, origin, ..Cluster::new(2, 300) };
        cluster.run(90);
        assert!(cluster.decisions.iter().all(|decision| decision.to <= healthy), "{:?}", cluster.decisions);
        let outlook = cluster.controller.outlook();
        assert_eq!(
            (outlook.met, outlook.in_reach, outlook.bottleneck),
            (Some(false), Some(false), Some(named))
        );
    }
}

#[test]
fn queues_that_the_model_does_not_foresee_are_reported_and_sized_for() {
    let mut cluster = Cluster::new(4, 300);
    let modelled = cluster.run(50);
    assert!(modelled < 6 && cluster.controller.outlook().model.unwrap().accurate);
    cluster.queue = |nodes| Duration::from_millis(if nodes < 6 { 80 } else { 0 });
    let mut doubted = false;
    for _ in 0..20 {
        cluster.run(10);
        doubted |= cluster.controller.outlook().model.is_some_and(|model| !model.accurate);
    }
    let outlook = cluster.controller.outlook();
    assert!(doubted && (6..=8).contains(&outlook.nodes) && outlook.met == Some(true), "{outlook:?}");
}
