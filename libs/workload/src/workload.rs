//! An Experiment's load, ready to be drawn.

use std::sync::Arc;
use std::time::Duration;

use sojourn_crds::{Dataset, ExperimentSpec, Invalid, StorageClusterSpec, Trace};
use sojourn_stats::{PhasePlan, Timetable};

use crate::series::Series;
use crate::synthetic::{Rates, Synthetic};
use crate::trace::{Recording, Replay};
use crate::{FileError, KeySpace, Request, Share, Source, TraceSummary};

/// The same spec and file give the same requests, in every process. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Workload(Arc<(Timetable, Parts)>);

#[derive(Debug)]
struct Parts {
    load: Load,
    phases: Vec<PhasePlan>,
    keys: KeySpace,
    summary: Option<TraceSummary>,
}

#[derive(Debug)]
enum Load {
    Synthetic(Arc<Synthetic>),
    Trace(Replay),
}

impl Workload {
    /// `file` holds the bytes of [`ExperimentSpec::input_file`]. It is read through here, so that any fault
    /// in it shows before a request is sent.
    pub fn new(
        experiment: &ExperimentSpec,
        cluster: &StorageClusterSpec,
        file: Option<Source>,
    ) -> Result<Self, Invalid> {
        let dataset = &cluster.dataset;
        experiment.validate_load(dataset)?;
        let parts = match experiment.input_file() {
            None => Parts::drawn(Rates::of_phases(&experiment.phases), experiment, dataset),
            Some(input) => {
                Parts::from_file(file, experiment, dataset).map_err(|error| error.in_file(input))?
            }
        };
        Ok(Self(Arc::new((
            Timetable::new(experiment.warmup(), parts.phases.clone(), cluster.sla.tick()),
            parts,
        ))))
    }

    /// A trace or a rate series is one phase.
    pub fn timetable(&self) -> &Timetable {
        &self.0.0
    }

    pub fn keys(&self) -> &KeySpace {
        &self.0.1.keys
    }

    /// What was read from the trace or the rate series.
    pub fn trace_summary(&self) -> Option<&TraceSummary> {
        self.0.1.summary.as_ref()
    }

    /// One generator's requests, ascending. The shares together are the schedule of a single generator.
    ///
    /// A long trace is read as it plays. Ask [`Self::failure`] when the requests have ended.
    pub fn requests(&self, share: Share) -> impl Iterator<Item = Request> + Send + use<> {
        let all: Box<dyn Iterator<Item = Request> + Send> = match &self.0.1.load {
            Load::Synthetic(load) => Box::new(load.clone().requests()),
            Load::Trace(replay) => Box::new(replay.requests(self.timetable().warmup())),
        };
        all.skip(share.index as usize).step_by(share.of.max(1) as usize)
    }

    /// Set if requests ended early because their file could no longer be read. The run is then void.
    pub fn failure(&self) -> Option<Invalid> {
        let Load::Trace(replay) = &self.0.1.load else { return None };
        replay.recording.failure.get().map(|error| error.in_file(replay.recording.trace.file()))
    }
}

impl Parts {
    fn drawn(rates: Rates, experiment: &ExperimentSpec, dataset: &Dataset) -> Self {
        let (warmup, spans) = (experiment.warmup(), rates.phases());
        let ExperimentSpec { arrivals, keys, seed, .. } = experiment;
        let load = Synthetic::new(rates, arrivals, keys, dataset.objects as u32, warmup, *seed);
        let plan = |(start, end): (Duration, Duration)| PhasePlan {
            duration: end - start,
            rate: load.curve.mean_rate(warmup + start, warmup + end),
        };
        let phases = spans.into_iter().map(plan).collect();
        Self {
            load: Load::Synthetic(Arc::new(load)),
            phases,
            keys: KeySpace::of_dataset(dataset),
            summary: None,
        }
    }

    fn from_file(
        file: Option<Source>,
        experiment: &ExperimentSpec,
        dataset: &Dataset,
    ) -> Result<Self, FileError> {
        let source = file.ok_or_else(|| FileError::new("path", "the file was not supplied"))?;
        match (&experiment.trace, &experiment.rate_series) {
            (Some(trace), _) => Self::replayed(source, trace, dataset, experiment.seed),
            (None, Some(spec)) => {
                let series = Series::read(&source, spec, false)?;
                let parts =
                    Self::drawn(Rates { pieces: series.pieces(spec)?, is_series: true }, experiment, dataset);
                let expected: f64 =
                    parts.phases.iter().map(|phase| phase.rate * phase.duration.as_secs_f64()).sum();
                Ok(Self {
                    summary: Some(TraceSummary { replayed: expected.round() as u64, ..series.summary }),
                    ..parts
                })
            }
            (None, None) => Err(FileError::new("path", "the experiment reads no file")),
        }
    }

    fn replayed(source: Source, trace: &Trace, dataset: &Dataset, seed: u64) -> Result<Self, FileError> {
        let replay = Replay::new(Recording::scan(source, trace, dataset, false)?, trace, seed)?;
        let Replay { recording, duration, requests, .. } = &replay;
        let bytes = recording.summary.bytes * u64::from(replay.copies());
        Ok(Self {
            phases: vec![PhasePlan { duration: *duration, rate: *requests as f64 / duration.as_secs_f64() }],
            keys: KeySpace::recorded(recording.keys.clone(), replay.copies()),
            summary: Some(TraceSummary { replayed: *requests, bytes, ..recording.summary.clone() }),
            load: Load::Trace(replay),
        })
    }
}
