//! An Experiment's load, ready to be drawn.

use std::sync::Arc;

use sojourn_crds::{ExperimentSpec, Invalid, StorageClusterSpec};
use sojourn_stats::{PhasePlan, Timetable};

use crate::synthetic::{Rates, Synthetic};
use crate::{KeySpace, Request, Share, Source, TraceSummary};

/// The same spec and file give the same requests, in every process. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Workload(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    timetable: Timetable,
    keys: KeySpace,
    load: Arc<Synthetic>,
}

impl Workload {
    /// `file` holds the bytes of [`ExperimentSpec::input_file`]. It is read through here, so that any fault
    /// in it shows before a request is sent.
    pub fn new(
        experiment: &ExperimentSpec,
        cluster: &StorageClusterSpec,
        _file: Option<Source>,
    ) -> Result<Self, Invalid> {
        experiment.validate_load(&cluster.dataset)?;
        if let Some(file) = experiment.input_file() {
            return Err(Invalid::new(file.field, "this build reads no files; use phases"));
        }
        let (warmup, objects) = (experiment.warmup(), cluster.dataset.objects as u32);
        let rates = Rates::of_phases(&experiment.phases);
        let spans: Vec<_> = rates.pieces.iter().map(|piece| (piece.start, piece.end)).collect();
        let load =
            Synthetic::new(rates, &experiment.arrivals, &experiment.keys, objects, warmup, experiment.seed);
        let plan = |(start, end)| PhasePlan {
            duration: end - start,
            rate: load.curve.mean_rate(warmup + start, warmup + end),
        };
        let timetable = Timetable::new(warmup, spans.into_iter().map(plan).collect(), cluster.sla.tick());
        Ok(Self(Arc::new(Parts {
            timetable,
            keys: KeySpace::of_dataset(&cluster.dataset),
            load: Arc::new(load),
        })))
    }

    /// A trace or a rate series is one phase.
    pub fn timetable(&self) -> &Timetable {
        &self.0.timetable
    }

    pub fn keys(&self) -> &KeySpace {
        &self.0.keys
    }

    pub fn trace_summary(&self) -> Option<&TraceSummary> {
        None
    }

    /// One generator's requests, ascending. The shares together are the schedule of a single generator.
    pub fn requests(&self, share: Share) -> impl Iterator<Item = Request> + Send + use<> {
        self.0.load.clone().requests().skip(share.index as usize).step_by(share.of.max(1) as usize)
    }
}
