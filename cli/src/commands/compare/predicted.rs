//! The prediction that spans are set beside: a run's own, or a model's at their rate.

use std::path::Path;

use sojourn_control::record::{PhaseOutcome, StageSeconds};
use sojourn_crds::Span;
use sojourn_model::{ModelName, Parameters};
use sojourn_report::RunResult;
use sojourn_report::units::{counted, number};

use super::Args;
use super::observed::Observed;
use crate::failure::{Failure, Outcome};
use crate::input::read_small_file;
use crate::recorded;

pub enum Basis {
    Run(Box<RunResult>),
    Model(Parameters),
}

pub struct Predicted {
    pub model: ModelName,
    /// What it was made for, in words.
    pub basis: String,
    pub stages: Option<StageSeconds>,
    /// For each threshold.
    pub within: Vec<Option<f64>>,
    pub warnings: Vec<String>,
}

impl Basis {
    pub fn find(args: &Args) -> Outcome<Self> {
        let beside = args.traces.with_file_name("result.json");
        let Some(path) = args.with.as_deref().or(Some(&*beside).filter(|it| it.is_file())) else {
            let problem =
                "no result.json is beside it; name the run's folder, or a parameter file, with --with";
            return Err(Failure::bad_file(&args.traces, problem));
        };
        if !path.is_dir() && !recorded::is_recorded(path) {
            return Parameters::parse(&read_small_file(path)?)
                .map(Self::Model)
                .map_err(|it| Failure::bad_file(path, it));
        }
        if args.rate.is_some() || args.nodes.is_some() || !args.at.is_empty() {
            let problem = "a run's prediction is for its own rates, sizes and thresholds; for others, give its calibration.yaml to --with";
            return Err(Failure::bad_file(path, problem));
        }
        Ok(Self::Run(Box::new(recorded::read_run(path)?.1)))
    }

    pub fn thresholds(&self, args: &Args) -> Vec<Span> {
        match self {
            Self::Run(result) => result.spec.experiment.spec.thresholds.clone(),
            Self::Model(_) if args.at.is_empty() => sojourn_crds::ExperimentSpec::default().thresholds,
            Self::Model(_) => args.at.clone(),
        }
    }

    pub fn predict(&self, args: &Args, observed: &Observed) -> Outcome<Predicted> {
        match self {
            Self::Run(result) => of_run(result, observed),
            Self::Model(parameters) => {
                let traced = observed.rate().and_then(|reads| parameters.rate_with(reads));
                let rate = args.rate.or(traced).ok_or_else(|| unknown_rate(&args.traces))?;
                let nodes = args.nodes.unwrap_or(parameters.nodes());
                let prediction = parameters.forecast(rate, nodes);
                let stages = prediction.stages.map(|means| StageSeconds {
                    backlog: 0.0,
                    disk_queue: means.wait,
                    service: means.service,
                    overhead: means.overhead,
                });
                Ok(Predicted {
                    model: prediction.model,
                    basis: format!("a steady {} req/s on {}", number(rate), counted(nodes, "node")),
                    stages,
                    within: observed
                        .within
                        .iter()
                        .map(|(at, _)| Some(prediction.within(at.seconds())))
                        .collect(),
                    warnings: prediction
                        .why_not
                        .iter()
                        .map(|why| format!("Outside the model's range: {why}"))
                        .collect(),
                })
            }
        }
    }
}

fn unknown_rate(traces: &Path) -> Failure {
    Failure::bad_file(
        traces,
        "the spans do not tell the rate: they are too few, or a client sampled them; give --rate",
    )
}

fn of_run(result: &RunResult, observed: &Observed) -> Outcome<Predicted> {
    let (record, name) = (&result.record, &result.spec.experiment.name);
    let accuracy = record.prediction.as_ref();
    let accuracy = accuracy
        .ok_or_else(|| Failure::bad_input(format!("the run {name} was too short for a prediction")))?;
    let share = |at: Span| {
        let requests = |phase: &PhaseOutcome| {
            let cell = phase.within.iter().find(|cell| cell.seconds == at.seconds())?;
            Some(cell.predicted? * phase.requests.scheduled as f64)
        };
        let phases = record.phases.iter().filter(|phase| phase.requests.scheduled > 0);
        Some(phases.map(requests).sum::<Option<f64>>()? / record.requests.scheduled.max(1) as f64)
    };
    let (traced, measured) = (observed.seconds(), record.seconds);
    let unlike = (!(0.75 * measured..=1.05 * measured).contains(&traced)).then(|| {
        format!(
            "The spans cover {} s and the run {} s, so they may not be of the same load.",
            number(traced),
            number(measured)
        )
    });
    Ok(Predicted {
        model: accuracy.model,
        basis: format!("the windows of the run {name}"),
        stages: accuracy.stages,
        within: observed.within.iter().map(|(at, _)| share(*at)).collect(),
        warnings: unlike.into_iter().collect(),
    })
}
