//! How far a model was from what was observed, and where.

use std::collections::BTreeMap;

use sojourn_model::{ModelName, Prediction};
use sojourn_stats::{NodeId, Usage};

use super::{Accuracy, Errors, Gap, Mean, Stage, StageSeconds, Verdict};

impl Errors {
    /// From pairs of observed and predicted shares.
    pub fn of(pairs: impl Iterator<Item = (f64, f64)>) -> Option<Self> {
        let errors: Vec<f64> = pairs.map(|(observed, predicted)| (observed - predicted).abs()).collect();
        let max_error = errors.iter().copied().reduce(f64::max)?;
        Some(Self { mean_error: errors.iter().sum::<f64>() / errors.len() as f64, max_error })
    }

    pub fn verdict(self) -> Verdict {
        match (self.mean_error, self.max_error) {
            (..=0.02, ..=0.06) => Verdict::Close,
            (..=0.05, ..=0.15) => Verdict::Rough,
            _ => Verdict::FarOff,
        }
    }
}

impl StageSeconds {
    pub fn by_stage(&self) -> [(Stage, f64); 4] {
        [
            (Stage::Backlog, self.backlog),
            (Stage::DiskQueue, self.disk_queue),
            (Stage::Service, self.service),
            (Stage::Overhead, self.overhead),
        ]
    }
}

/// One model's predictions over a run, weighted by requests.
#[derive(Debug, Default)]
pub(super) struct ModelSum {
    in_range: Mean,
    why_not: Option<String>,
    stages: [Mean; 3],
    /// Seconds in each node's disk queues, over its disk reads.
    pub waits: BTreeMap<NodeId, Mean>,
}

impl ModelSum {
    pub fn add(&mut self, prediction: &Prediction, usage: &Usage, requests: f64) {
        self.in_range.add(f64::from(prediction.valid), requests);
        if self.why_not.is_none() && requests > 0.0 {
            self.why_not.clone_from(&prediction.why_not);
        }
        if let Some(stages) = &prediction.stages {
            let seconds = [stages.wait, stages.service, stages.overhead];
            self.stages.iter_mut().zip(seconds).for_each(|(mean, seconds)| mean.add(seconds, requests));
        }
        for (id, seconds) in &prediction.node_waits {
            let reads = usage.nodes.get(id).map_or(0, |node| node.work.disk_jobs());
            self.waits.entry(*id).or_default().add(*seconds, reads as f64);
        }
    }

    /// `waits` are the observed counterpart of [`Self::waits`].
    pub fn accuracy(
        &self,
        model: ModelName,
        errors: Errors,
        observed: Option<StageSeconds>,
        waits: &BTreeMap<NodeId, Mean>,
    ) -> Accuracy {
        let stages = match self.stages.map(|mean| mean.get().filter(|seconds| seconds.is_finite())) {
            [Some(disk_queue), Some(service), Some(overhead)] => {
                Some(StageSeconds { backlog: 0.0, disk_queue, service, overhead })
            }
            _ => None,
        };
        Accuracy {
            model,
            errors,
            verdict: errors.verdict(),
            in_range: self.in_range.get().unwrap_or(0.0),
            why_not: self.why_not.clone(),
            stages,
            gap: observed
                .zip(stages)
                .and_then(|(observed, predicted)| self.gap(&observed, &predicted, waits)),
        }
    }

    fn gap(
        &self,
        observed: &StageSeconds,
        predicted: &StageSeconds,
        waits: &BTreeMap<NodeId, Mean>,
    ) -> Option<Gap> {
        let gaps = observed.by_stage().into_iter().zip(predicted.by_stage());
        let gaps =
            gaps.map(|((stage, observed), (_, predicted))| Gap { stage, observed, predicted, node: None });
        let size = |gap: &Gap| (gap.observed - gap.predicted).abs();
        let widest = gaps.max_by(|a, b| size(a).total_cmp(&size(b)))?;
        let node = (widest.stage == Stage::DiskQueue).then(|| self.culprit(waits, &widest)).flatten();
        Some(Gap { node, ..widest })
    }

    /// The node whose queueing is further from the prediction, in the gap's direction, than all the others' together.
    fn culprit(&self, waits: &BTreeMap<NodeId, Mean>, gap: &Gap) -> Option<NodeId> {
        let direction = (gap.observed - gap.predicted).signum();
        let excess = |(id, seen): (&NodeId, &Mean)| {
            let predicted = self.waits.get(id)?.get()?;
            Some((*id, direction * (seen.sum - predicted * seen.weight)))
        };
        let excesses: Vec<_> = waits.iter().filter_map(excess).collect();
        let total: f64 = excesses.iter().map(|(_, seconds)| seconds.abs()).sum();
        // Of two nodes, one always has the greater half.
        let needed = if excesses.len() > 2 { 0.5 } else { 0.75 };
        excesses.into_iter().find(|(_, seconds)| *seconds > needed * total).map(|(id, _)| id)
    }
}
