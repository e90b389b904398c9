//! An Experiment's load, ready to be drawn.

use std::sync::Arc;
use std::time::Duration;

use sojourn_crds::{Dataset, ExperimentSpec, Invalid, RateSeries, StorageClusterSpec, Trace};
use sojourn_stats::{PhasePlan, Timetable};

use crate::arrivals::Piece;
use crate::clients::Clients;
use crate::model::Model;
use crate::schedule::{Requests, merge};
use crate::trace::{Recording, Replay};
use crate::{FileError, KeySpace, Request, Schedule, Series, Share, Source, TraceSummary};

/// The same spec and file give the same requests, in every process. Cheap to clone.
#[derive(Clone, Debug)]
pub struct Workload(Arc<Parts>);

/// What the receiver of a load is like.
#[derive(Clone, Copy, Debug)]
pub struct Receiver<'a> {
    pub dataset: &'a Dataset,
    /// The longest slice of the timetable.
    pub tick: Duration,
    /// Whether a trace's writes and deletes are sent even if its spec does not ask for that.
    pub replays_writes: bool,
}

#[derive(Debug)]
struct Parts {
    load: Load,
    timetable: Timetable,
    keys: KeySpace,
    tenants: Vec<String>,
    summary: Option<TraceSummary>,
}

#[derive(Debug)]
enum Load {
    Models(Vec<Arc<Model>>),
    Trace(Replay),
    Listed(Vec<Request>),
}

impl Workload {
    /// `file` holds the bytes of [`ExperimentSpec::input_file`]. It is read through here, so that any fault
    /// in it shows before a request is sent.
    pub fn new(
        experiment: &ExperimentSpec,
        cluster: &StorageClusterSpec,
        file: Option<Source>,
    ) -> Result<Self, Invalid> {
        let receiver =
            Receiver { dataset: &cluster.dataset, tick: cluster.sla.tick(), replays_writes: false };
        Self::for_receiver(experiment, receiver, file)
    }

    /// As [`Self::new`], for any server.
    pub fn for_receiver(
        experiment: &ExperimentSpec,
        receiver: Receiver<'_>,
        file: Option<Source>,
    ) -> Result<Self, Invalid> {
        experiment.validate_load(receiver.dataset)?;
        let file = file.ok_or_else(|| FileError::new("path", "the file was not supplied"));
        let parts = match (&experiment.trace, &experiment.rate_series) {
            (Some(trace), _) => {
                let parts = file.and_then(|file| Parts::replayed(file, trace, experiment, receiver));
                parts.map_err(|error| error.in_file(trace.file()))?
            }
            (None, Some(series)) => Parts::following(file, series, experiment, receiver)?,
            (None, None) => Parts::drawn(None, experiment, receiver)?,
        };
        Ok(Self(Arc::new(parts)))
    }

    /// Some of this load's requests, ascending and timed from 0, as a load of one slice with no warm-up.
    pub fn excerpt(&self, requests: Vec<Request>, duration: Duration) -> Self {
        let phase = PhasePlan { duration, rate: requests.len() as f64 / duration.as_secs_f64() };
        Self(Arc::new(Parts {
            load: Load::Listed(requests),
            timetable: Timetable::new(Duration::ZERO, vec![phase], duration),
            keys: self.0.keys.clone(),
            tenants: self.0.tenants.clone(),
            summary: None,
        }))
    }

    /// A trace or a rate series is one phase. With tenants, a phase ends wherever one of theirs does.
    /// A closed loop adds nothing to a phase's rate.
    pub fn timetable(&self) -> &Timetable {
        &self.0.timetable
    }

    pub fn keys(&self) -> &KeySpace {
        &self.0.keys
    }

    /// The place and the name of a request's tenant, if the experiment has tenants.
    pub fn tenant_of(&self, request: &Request) -> Option<(usize, &str)> {
        let index = usize::from(request.tenant);
        Some((index, self.0.tenants.get(index)?))
    }

    /// What was read from the trace or the rate series.
    pub fn trace_summary(&self) -> Option<&TraceSummary> {
        self.0.summary.as_ref()
    }

    /// Whether a read may rightly find nothing: its object has been deleted, or its insert has not landed yet.
    pub fn may_miss(&self, experiment: &ExperimentSpec) -> bool {
        experiment.mixes().any(|(_, mix)| mix.delete + mix.insert > 0.0)
            || self.trace_summary().is_some_and(|trace| trace.deletes > 0 && trace.skipped_writes == 0)
    }

    /// All that one generator sends.
    ///
    /// A long trace is read as it plays. Ask [`Self::failure`] when the requests have ended.
    pub fn schedule(&self, share: Share) -> Schedule {
        let models = if let Load::Models(models) = &self.0.load { &models[..] } else { &[] };
        let closed =
            models.iter().zip(0..).filter_map(|(model, tenant)| Some((tenant, Clients::new(model, share)?)));
        Schedule::new(Box::new(self.requests(share)), closed.collect())
    }

    /// The part of [`Self::schedule`] that does not depend on replies, ascending: all of it but a closed loop.
    /// The shares together are the requests of a single generator.
    pub fn requests(&self, share: Share) -> impl Iterator<Item = Request> + Send + use<> {
        let all: Requests = match &self.0.load {
            Load::Models(models) => merge(models.iter().cloned().map(Model::requests).collect()),
            Load::Trace(replay) => Box::new(replay.requests(self.timetable().warmup())),
            Load::Listed(requests) => Box::new(requests.clone().into_iter()),
        };
        all.skip(share.index as usize).step_by(share.of.max(1) as usize)
    }

    /// Set if requests ended early because their file could no longer be read. The run is then void.
    pub fn failure(&self) -> Option<Invalid> {
        let Load::Trace(replay) = &self.0.load else { return None };
        replay.recording.failure.get().map(|error| error.in_file(replay.recording.trace.file()))
    }
}

impl Parts {
    fn drawn(
        series: Option<&[Piece]>,
        experiment: &ExperimentSpec,
        receiver: Receiver<'_>,
    ) -> Result<Self, Invalid> {
        let (models, warmup) = (Model::all(experiment, receiver.dataset, series)?, experiment.warmup());
        let mut edges: Vec<_> =
            models.iter().flat_map(|model| model.phase_ends.clone()).chain([warmup]).collect();
        edges.sort();
        edges.dedup();
        let plan = |edges: &[Duration]| PhasePlan {
            duration: edges[1] - edges[0],
            rate: models.iter().map(|model| model.curve.mean_rate(edges[0], edges[1])).sum(),
        };
        Ok(Self {
            timetable: Timetable::new(warmup, edges.windows(2).map(plan).collect(), receiver.tick),
            load: Load::Models(models),
            keys: KeySpace::of_dataset(receiver.dataset),
            tenants: experiment.tenants.iter().map(|tenant| tenant.name.clone()).collect(),
            summary: None,
        })
    }

    fn following(
        file: Result<Source, FileError>,
        spec: &RateSeries,
        experiment: &ExperimentSpec,
        receiver: Receiver<'_>,
    ) -> Result<Self, Invalid> {
        let in_file = |error: FileError| error.in_file(spec.file());
        let series = file.and_then(|file| Series::read(&file, spec, false)).map_err(in_file)?;
        let parts = Self::drawn(Some(&series.pieces(spec).map_err(in_file)?), experiment, receiver)?;
        let expected: f64 =
            parts.timetable.phases().iter().map(|phase| phase.rate * phase.duration.as_secs_f64()).sum();
        Ok(Self {
            summary: Some(TraceSummary { replayed: expected.round() as u64, ..series.summary }),
            ..parts
        })
    }

    fn replayed(
        file: Source,
        trace: &Trace,
        experiment: &ExperimentSpec,
        receiver: Receiver<'_>,
    ) -> Result<Self, FileError> {
        let recording =
            Recording::scan(file, trace, receiver.dataset, receiver.replays_writes || trace.writes)?;
        let replay = Replay::new(recording, trace, experiment.seed)?;
        let Replay { recording, duration, requests, .. } = &replay;
        let phase = PhasePlan { duration: *duration, rate: *requests as f64 / duration.as_secs_f64() };
        let bytes = recording.summary.bytes * u64::from(replay.copies());
        Ok(Self {
            timetable: Timetable::new(experiment.warmup(), vec![phase], receiver.tick),
            keys: KeySpace::recorded(recording.keys.clone(), replay.copies()),
            tenants: Vec::new(),
            summary: Some(TraceSummary { replayed: *requests, bytes, ..recording.summary.clone() }),
            load: Load::Trace(replay),
        })
    }
}
