//! Finds each baseline's best setting: the cheapest that misses no more windows than `model` did.

use std::collections::BTreeMap;

use sojourn_control::least_near;
use sojourn_crds::{Autoscaling, ScalingPolicy, Span};

use super::scenario::USUAL_LOAD;
use super::{Baseline, Hindsight, Observer, Scenario, StudyError, Trial};

pub(super) const BASELINES: [ScalingPolicy; 4] =
    [ScalingPolicy::Utilization, ScalingPolicy::Latency, ScalingPolicy::SquareRoot, ScalingPolicy::Static];

struct Setting {
    name: String,
    nodes: u32,
    scaling: Autoscaling,
}

impl Scenario {
    /// From the safest to the cheapest.
    fn settings(&self, policy: ScalingPolicy, nodes: u32) -> Vec<Setting> {
        let Autoscaling { min_nodes, max_nodes, .. } = self.scaling();
        let plain = || Autoscaling { min_nodes, max_nodes, policy, ..Autoscaling::default() };
        let setting = |name, scaling| Setting { name, nodes, scaling };
        match policy {
            ScalingPolicy::Model => Vec::new(),
            ScalingPolicy::Static => (min_nodes..=max_nodes)
                .rev()
                .map(|nodes| Setting { name: format!("nodes: {nodes}"), nodes, scaling: plain() })
                .collect(),
            ScalingPolicy::Utilization => (8..=38)
                .map(|step| 2.5 * f64::from(step))
                .map(|aim| {
                    setting(
                        format!("targetUtilization: {aim}"),
                        Autoscaling { target_utilization: Some(aim), ..plain() },
                    )
                })
                .collect(),
            ScalingPolicy::Latency => (14..=40)
                .map(|step| Span::micros((self.cluster.sla.latency.0 * step / 40).as_micros() as u64))
                .map(|aim| {
                    setting(
                        format!("targetLatency: {aim}"),
                        Autoscaling { target_latency: Some(aim), ..plain() },
                    )
                })
                .collect(),
            ScalingPolicy::SquareRoot => (1..=16)
                .map(|step| f64::from(step) / 8.0)
                .chain((9..=16).map(|step| f64::from(step) / 4.0))
                .chain([4.5, 5.0, 6.0, 7.0, 8.0, 10.0, 12.0])
                .rev()
                .map(|factor| {
                    setting(
                        format!("safetyFactor: {factor}"),
                        Autoscaling { safety_factor: Some(factor), ..plain() },
                    )
                })
                .collect(),
        }
    }

    /// Where in `settings` to begin: at the one that would cost what `model` did. It saves trials, and no more.
    fn first_guess(&self, settings: &[Setting], hindsight: &Hindsight, model: &Trial) -> u32 {
        let seconds = hindsight.nodes.len() as f64 * self.cluster.sla.window.seconds();
        let (busy, paid) = (USUAL_LOAD * hindsight.node_seconds / seconds, model.node_seconds / seconds);
        let mut needed = hindsight.nodes.clone();
        needed.sort_unstable();
        let most = needed[needed.len().saturating_sub(1 + model.missed_windows)];
        let is_safer = |Setting { nodes, scaling, .. }: &Setting| match scaling.policy {
            ScalingPolicy::Utilization => scaling.target_utilization() < 100.0 * busy / paid,
            ScalingPolicy::SquareRoot => scaling.safety_factor() > (paid - busy) / busy.sqrt(),
            ScalingPolicy::Latency => scaling.target_latency < Some(Span(self.cluster.sla.latency.0 / 2)),
            _ => *nodes >= most,
        };
        settings.partition_point(is_safer) as u32
    }

    pub(super) fn sweep(
        &self,
        policy: ScalingPolicy,
        hindsight: &Hindsight,
        model: &Trial,
        observer: Observer<'_>,
    ) -> Result<Baseline, StudyError> {
        let settings = self.settings(policy, self.starting_size(hindsight));
        let (mut trials, mut failure) = (BTreeMap::<u32, Trial>::new(), None);
        let holds = |trial: &Trial| trial.missed_windows <= model.missed_windows;
        let mut fails = |index: u32| {
            let Setting { name, nodes, scaling } = &settings[index as usize];
            let known = trials.remove(&index).map(Ok);
            let trial = known.unwrap_or_else(|| self.trial(*nodes, scaling.clone(), name, observer));
            !trial
                .map_err(|error| failure = Some(error))
                .is_ok_and(|trial| holds(trials.entry(index).or_insert(trial)))
        };
        let last = settings.len() as u32 - 1;
        let mut failing = least_near(0..=last, self.first_guess(&settings, hindsight, model), &mut fails);
        // Misses do not rise quite steadily as a setting gets cheaper, so it takes two in a row to end the search.
        while let Some(next) = failing.map(|index| index + 1).filter(|next| *next <= last && !fails(*next)) {
            failing = (next + 1..=last).find(|index| fails(*index));
        }
        failure.map_or(Ok(()), Err)?;
        let trials: Vec<_> = trials.into_values().collect();
        let best = trials
            .iter()
            .filter(|trial| holds(trial))
            .min_by(|a, b| a.node_seconds.total_cmp(&b.node_seconds));
        Ok(Baseline { policy, best: best.cloned(), trials })
    }
}
