//! Runs a cell, and sets what was predicted beside what was observed.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, anyhow};
use serde::Serialize;
use sojourn_control::record::PhaseOutcome;
use sojourn_crds::Span;
use sojourn_model::{Calibration, ModelName, Parameters};

use super::cell::{Cell, Common, Device};
use super::grid::Mode;
use crate::backend::{Backend, Options};
use crate::failure::{Failure, Outcome};
use crate::input::Job;
use crate::progress::Progress;

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Measured {
    #[serde(flatten)]
    pub cell: Cell,
    /// Of the run that was judged.
    pub rate: f64,
    pub disk_load: Option<f64>,
    pub within: Vec<Compared>,
}

#[derive(Debug, Serialize)]
pub struct Compared {
    pub seconds: f64,
    pub observed: f64,
    pub models: BTreeMap<ModelName, f64>,
    /// What the simulator observed for the same spec, beside a run over real processes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub simulated: Option<f64>,
}

pub struct Bench<'a> {
    pub mode: Mode,
    pub common: &'a Common,
    /// Where real nodes get their volumes.
    pub volumes: &'a Path,
}

impl Bench<'_> {
    fn job(&self, cell: &Cell, scale: u32) -> Outcome<Job> {
        cell.job(self.common, scale)
            .map_err(|invalid| Failure::bad_input(format!("the cell {cell}: {invalid}")))
    }

    /// Refuses a cell that cannot run, before any has.
    pub fn check(&self, cell: &Cell) -> Outcome {
        let job = self.job(cell, if self.mode == Mode::WhatIf { 2 } else { 1 })?;
        if self.mode == Mode::Real { Backend::Local.check(&job) } else { Ok(()) }
    }

    fn run(&self, backend: Backend, job: &Job) -> Outcome<(PhaseOutcome, Option<Calibration>)> {
        let finished = backend
            .run(job, Options { volumes: self.volumes, requests: None, progress: Progress::silent() })?;
        let mut record = finished.result.record;
        match (finished.error, record.phases.pop()) {
            (Some(error), _) => Err(error.into()),
            (None, Some(phase)) if record.complete => Ok((phase, finished.calibration)),
            _ => Err(Failure::Interrupted),
        }
    }

    pub fn measure(&self, cell: &Cell) -> Outcome<Measured> {
        let mut job = self.job(cell, 1)?;
        match self.mode {
            Mode::Grid => Measured::of(cell, self.run(Backend::Sim, &job)?.0),
            Mode::Real if cell.device == Device::Unshaped => {
                // A first run finds the thresholds, so that they are fixed before the one that is judged.
                let latency = self.run(Backend::Local, &job)?.0.latency;
                let quantiles = [latency.p50, latency.p90, latency.p99].into_iter().flatten();
                let mut thresholds: Vec<_> =
                    quantiles.map(|seconds| Span(Duration::from_micros((seconds * 1e6) as u64))).collect();
                thresholds.dedup();
                job.experiment.spec.thresholds = thresholds;
                Measured::of(cell, self.run(Backend::Local, &job)?.0)
            }
            Mode::Real => {
                let mut measured = Measured::of(cell, self.run(Backend::Local, &job)?.0)?;
                for (real, simulated) in
                    measured.within.iter_mut().zip(self.run(Backend::Sim, &job)?.0.within)
                {
                    real.simulated = simulated.observed;
                }
                Ok(measured)
            }
            Mode::WhatIf => self.what_if(cell, &job),
        }
    }

    /// Forecasts twice the nodes and twice the rate from the run's calibration.yaml, then runs that with another seed.
    fn what_if(&self, cell: &Cell, job: &Job) -> Outcome<Measured> {
        let calibration = self
            .run(Backend::Sim, job)?
            .1
            .with_context(|| format!("the cell {cell} is too short to calibrate"))?;
        let parameters = Parameters::parse(calibration.to_yaml().as_bytes())?;
        let doubled = self.job(&Cell { seed: !cell.seed, ..*cell }, 2)?;
        let mut measured = Measured::of(cell, self.run(Backend::Sim, &doubled)?.0)?;
        for name in [ModelName::MeanField, ModelName::Mm1, ModelName::Union] {
            let forecast =
                parameters.clone().as_model(name)?.forecast(measured.rate, doubled.cluster.spec.nodes);
            for compared in &mut measured.within {
                compared.models.insert(name, forecast.within(compared.seconds));
            }
        }
        Ok(measured)
    }
}

impl Measured {
    fn of(cell: &Cell, phase: PhaseOutcome) -> Outcome<Self> {
        let compared = phase.within.into_iter().map(|within| match within.observed {
            Some(observed) if within.predicted.is_some() => {
                Ok(Compared { seconds: within.seconds, observed, models: within.models, simulated: None })
            }
            _ => Err(anyhow!("the cell {cell} gave nothing to compare; make it longer with --seconds")),
        });
        Ok(Self {
            cell: *cell,
            rate: phase.rate,
            disk_load: phase.disk_load,
            within: compared.collect::<Result<_, _>>()?,
        })
    }
}
