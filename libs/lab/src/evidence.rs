//! What a study's runs left, sorted into variants.

use sojourn_control::record::{PhaseOutcome, Record};
use sojourn_crds::{ExperimentSpec, Invalid, StorageClusterSpec};
use sojourn_model::Parameters;
use sojourn_report::RunResult;
use sojourn_sim::study::{Observer, StudyError};
use sojourn_workload::Source;

use crate::figure::Figure;

#[derive(Debug, thiserror::Error)]
pub enum LabError {
    #[error("the runs lack {0}")]
    Lacks(&'static str),
    #[error("cannot read requests.csv: {0}")]
    Requests(#[from] csv::Error),
    #[error(transparent)]
    Spec(#[from] Invalid),
    #[error(transparent)]
    Study(#[from] StudyError),
}

pub(crate) type Judged<T> = Result<T, LabError>;

/// The files of one run.
#[derive(Clone)]
pub struct Run {
    pub result: RunResult,
    pub calibration: Option<Parameters>,
    /// `requests.csv`.
    pub requests: Option<Source>,
}

pub(crate) struct Evidence<'a> {
    pub planned: Vec<(StorageClusterSpec, ExperimentSpec)>,
    pub variants: Vec<Variant<'a>>,
    pub observer: Observer<'a>,
}

/// Runs that differ in their seeds alone.
pub(crate) struct Variant<'a> {
    pub cluster: StorageClusterSpec,
    pub experiment: ExperimentSpec,
    /// In the order of their seeds. There is at least one.
    pub runs: Vec<&'a Run>,
}

/// Without what has no bearing on the figures, and differs from backend to backend.
fn plain(cluster: &StorageClusterSpec, experiment: &ExperimentSpec) -> (StorageClusterSpec, ExperimentSpec) {
    (
        StorageClusterSpec { kubernetes: Default::default(), ..cluster.clone() },
        ExperimentSpec { cluster: String::new(), kubernetes: Default::default(), ..experiment.clone() },
    )
}

impl Run {
    fn specs(&self) -> (StorageClusterSpec, ExperimentSpec) {
        plain(&self.result.spec.cluster.spec, &self.result.spec.experiment.spec)
    }

    pub(crate) fn calibration(&self) -> Judged<&Parameters> {
        self.calibration.as_ref().ok_or(LabError::Lacks("a calibration.yaml"))
    }
}

impl<'a> Evidence<'a> {
    pub fn new(
        planned: Vec<(StorageClusterSpec, ExperimentSpec)>,
        runs: &'a [Run],
        observer: Observer<'a>,
    ) -> Judged<Self> {
        let mut variants: Vec<Variant<'_>> = Vec::new();
        for run in runs {
            if !run.result.record.complete {
                return Err(LabError::Lacks("the end of one that was cut short"));
            }
            let (cluster, experiment) = run.specs();
            let experiment = ExperimentSpec { seed: 0, ..experiment };
            match variants.iter_mut().find(|it| it.cluster == cluster && it.experiment == experiment) {
                Some(variant) => variant.runs.push(run),
                None => variants.push(Variant { cluster, experiment, runs: vec![run] }),
            }
        }
        variants.iter_mut().for_each(|variant| variant.runs.sort_by_key(|run| run.result.seed));
        let seeds =
            |variant: &Variant<'_>| variant.runs.iter().map(|run| run.result.seed).collect::<Vec<_>>();
        // Variants are compared seed by seed.
        if variants.windows(2).any(|pair| seeds(&pair[0]) != seeds(&pair[1])) {
            return Err(LabError::Lacks("some seeds of some variants"));
        }
        Ok(Self { planned, variants, observer })
    }

    /// Whether it comes from just these runs, in any order.
    pub fn is_of(&self, runs: &[(StorageClusterSpec, ExperimentSpec)]) -> bool {
        let made: Vec<_> =
            self.variants.iter().flat_map(|variant| &variant.runs).map(|run| run.specs()).collect();
        match made.len() {
            0 => self.planned == runs,
            count => {
                count == runs.len()
                    && runs.iter().all(|(cluster, experiment)| made.contains(&plain(cluster, experiment)))
            }
        }
    }

    /// The first that fits. `what` names it if there is none.
    pub fn variant(&self, what: &'static str, fits: impl Fn(&Variant<'_>) -> bool) -> Judged<&Variant<'a>> {
        self.variants.iter().find(|variant| fits(variant)).ok_or(LabError::Lacks(what))
    }

    pub fn first(&self) -> Judged<&Variant<'a>> {
        self.variant("a result", |_| true)
    }

    /// The one that is `variant` with this change.
    pub fn like(
        &self,
        variant: &Variant<'_>,
        change: impl FnOnce(&mut StorageClusterSpec, &mut ExperimentSpec),
    ) -> Judged<&Variant<'a>> {
        let (mut cluster, mut experiment) = (variant.cluster.clone(), variant.experiment.clone());
        change(&mut cluster, &mut experiment);
        self.variant("a variant to compare with", |it| it.cluster == cluster && it.experiment == experiment)
    }

    pub fn carry_on(&self, doing: &str) -> Judged<()> {
        if (self.observer)(doing) { Ok(()) } else { Err(StudyError::Stopped.into()) }
    }
}

impl Variant<'_> {
    /// One for each run. A figure that a run lacks is not a number, and so is all that follows from it.
    pub fn values(&self, of: impl Fn(&Record) -> Option<f64>) -> Vec<f64> {
        self.runs.iter().map(|run| of(&run.result.record).unwrap_or(f64::NAN)).collect()
    }

    pub fn phase_values(&self, phase: usize, of: impl Fn(&PhaseOutcome) -> Option<f64>) -> Vec<f64> {
        self.values(|record| of(record.phases.get(phase)?))
    }

    pub fn mean(&self, of: impl Fn(&Record) -> Option<f64>) -> Figure {
        Figure::mean(self.values(of))
    }

    pub fn each<T>(&self, of: impl Fn(&Run) -> Judged<T>) -> Judged<Vec<T>> {
        self.runs.iter().map(|run| of(run)).collect()
    }
}
