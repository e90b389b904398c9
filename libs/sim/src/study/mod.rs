//! The scaling study: what each autoscaling policy costs on one load, against the SLA windows that it misses.

mod hindsight;
mod scenario;
mod sweep;
mod trial;

use serde::Serialize;
use sojourn_crds::{Autoscaling, ScalingPolicy};

pub use scenario::{Bench, Scenario, Shape};
pub use trial::Trial;

use crate::SimError;

#[derive(Debug, thiserror::Error)]
pub enum StudyError {
    #[error(transparent)]
    Simulation(#[from] SimError),
    #[error("the study was stopped")]
    Stopped,
}

/// Told often what is being simulated. The study stops once this answers false.
pub type Observer<'a> = &'a dyn Fn(&str) -> bool;

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Findings {
    pub scenario: &'static str,
    pub load: String,
    pub windows: usize,
    pub hindsight: Hindsight,
    /// With its default settings.
    pub model: Trial,
    pub baselines: Vec<Baseline>,
}

/// For each window, the fewest nodes that would have met the SLA. They cost nothing to start or to stop.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Hindsight {
    pub node_seconds: f64,
    /// The windows that no allowed size meets. They count at the largest.
    pub missed_windows: usize,
    pub nodes: Vec<u32>,
}

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Baseline {
    pub policy: ScalingPolicy,
    /// The cheapest of `trials` that missed no more windows than `model`, if any did.
    pub best: Option<Trial>,
    pub trials: Vec<Trial>,
}

impl Scenario {
    /// Every policy gets the same requests, and starts with the same nodes.
    pub fn study(&self, observer: Observer<'_>) -> Result<Findings, StudyError> {
        let hindsight = self.hindsight(observer)?;
        let model = self.trial(self.starting_size(&hindsight), self.scaling(), "defaults", observer)?;
        let baselines = sweep::BASELINES.map(|policy| self.sweep(policy, &hindsight, &model, observer));
        Ok(Findings {
            scenario: self.name,
            load: self.description.clone(),
            windows: hindsight.nodes.len(),
            baselines: baselines.into_iter().collect::<Result<_, _>>()?,
            hindsight,
            model,
        })
    }

    pub fn scaling(&self) -> Autoscaling {
        self.cluster.autoscaling.clone().unwrap_or_default()
    }

    /// A little above the first windows' need, so that no policy is judged by a start that it did not choose.
    fn starting_size(&self, hindsight: &Hindsight) -> u32 {
        (hindsight.nodes.iter().take(2).max().unwrap_or(&1) * 5).div_ceil(4).min(self.scaling().max_nodes)
    }
}
