//! One node's part of a fault plan, as functions of time.

use std::ops::Range;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;
use sojourn_crds::{Fault, FaultKind, FaultPlan};
use sojourn_stats::NodeId;

#[derive(Clone, Debug, Default)]
pub struct Faults {
    /// In the order of their starts.
    faults: Vec<(Range<Duration>, Fault)>,
    seed: u64,
}

impl Faults {
    pub fn new(plan: &FaultPlan, node: NodeId) -> Self {
        let ours = plan.faults.iter().filter(|fault| fault.nodes.is_empty() || fault.nodes.contains(&node.0));
        let timed = ours.filter_map(|fault| {
            let from = fault.at.map_or(Duration::ZERO, |at| plan.warmup.saturating_add(at.0));
            // No fault outlasts the load, so a cluster recovers even if nobody is left to call the plan off.
            let until =
                fault.duration.map_or(plan.length, |span| from.saturating_add(span.0).min(plan.length));
            (from < until)
                .then(|| (plan.start.saturating_add(from)..plan.start.saturating_add(until), fault.clone()))
        });
        let mut faults: Vec<_> = timed.collect();
        faults.sort_by_key(|(during, _)| during.start);
        Self { faults, seed: SplitMix64::seed_from_u64(plan.seed).random::<u64>() ^ u64::from(node.0) << 40 }
    }

    pub fn is_empty(&self) -> bool {
        self.faults.is_empty()
    }

    /// What a service time that begins at `now` is multiplied by.
    pub fn slowdown(&self, now: Duration) -> f64 {
        let current = self.faults.iter().filter(|(during, _)| during.contains(&now));
        let factors = current.map(|(during, fault)| match fault.kind {
            FaultKind::Slow => fault.factor(),
            FaultKind::Fluctuate => {
                let period = (now - during.start).div_duration_f64(fault.period()) as u64;
                let fast = SplitMix64::seed_from_u64(self.seed ^ period).random();
                if fast { fault.factor().recip() } else { 1.0 }
            }
            FaultKind::Pause | FaultKind::Kill => 1.0,
        });
        factors.product::<f64>().clamp(1e-6, 1e6)
    }

    /// The first moment from `now` on at which the node is not paused.
    pub fn resumes_at(&self, now: Duration) -> Duration {
        let pauses = self.faults.iter().filter(|(_, fault)| fault.kind == FaultKind::Pause);
        pauses.fold(now, |time, (during, _)| if during.contains(&time) { during.end } else { time })
    }

    /// When a process that started at `born` is killed.
    pub fn death(&self, born: Duration) -> Option<Duration> {
        let kills = self.faults.iter().filter(|(_, fault)| fault.kind == FaultKind::Kill);
        kills.map(|(during, _)| during.start).find(|at| *at > born)
    }
}

#[cfg(test)]
mod tests {
    use sojourn_crds::Span;

    use super::*;

    const fn secs(count: u64) -> Duration {
        Duration::from_secs(count)
    }

    /// The warm-up runs from 100 s to 105 s, and the load until 200 s.
    fn faults_of(node: u32, faults: Vec<Fault>) -> Faults {
        Faults::new(
            &FaultPlan { start: secs(100), warmup: secs(5), length: secs(100), seed: 1, faults },
            NodeId(node),
        )
    }

    fn on_node_0(kind: FaultKind, at: u64, duration: Option<u64>) -> Fault {
        Fault {
            at: Some(Span::secs(at)),
            duration: duration.map(Span::secs),
            nodes: vec![0],
            ..Fault::new(kind)
        }
    }

    #[test]
    fn a_fault_strikes_only_its_nodes_and_never_outlasts_the_load() {
        let plan = vec![on_node_0(FaultKind::Slow, 10, None)];
        let slowdowns =
            |node| [114, 115, 199, 200].map(|time| faults_of(node, plan.clone()).slowdown(secs(time)));
        assert_eq!(slowdowns(0), [1.0, 3.0, 3.0, 1.0]);
        assert_eq!(slowdowns(1), [1.0; 4]);
    }

    #[test]
    fn overlapping_pauses_run_together_and_each_kill_strikes_once() {
        let [pause, kill] = [FaultKind::Pause, FaultKind::Kill];
        let plan = [(pause, 12, Some(8)), (pause, 10, Some(5)), (kill, 50, None), (kill, 30, None)];
        let faults = faults_of(0, plan.map(|(kind, at, duration)| on_node_0(kind, at, duration)).to_vec());
        assert_eq!([114, 116, 125].map(|time| faults.resumes_at(secs(time))), [114, 125, 125].map(secs));
        assert_eq!(
            [0, 135, 155].map(|born| faults.death(secs(born))),
            [Some(secs(135)), Some(secs(155)), None]
        );
    }

    #[test]
    fn nodes_fluctuate_independently_and_are_fast_half_of_the_time() {
        let [first, second] = [0, 1].map(|node| faults_of(node, vec![Fault::new(FaultKind::Fluctuate)]));
        let times = || (0..1000).map(|period| secs(100) + Duration::from_millis(100 * period + 50));
        let fast = times().filter(|time| first.slowdown(*time) < 1.0).count();
        let alike = times().filter(|time| first.slowdown(*time) == second.slowdown(*time)).count();
        assert!((450..550).contains(&fast) && (450..550).contains(&alike), "{fast} {alike}");
    }
}
