//! An experiment's status. Until the end, the reason of its condition Complete says what it is doing.

use std::sync::Arc;

use kube::api::PostParams;
use sojourn_control::Reading;
use sojourn_control::record::{Progress, Record};
use sojourn_crds::kubernetes::{Experiment, ExperimentPhase, ExperimentStatus};
use sojourn_report::units::points;

use crate::conditions::{
    self, ACCEPTED, COMPLETE, FAILED, Finding, MODEL_ACCURATE, SLA_MET, Why, finding, rounded,
};
use crate::context::{Context, name};
use crate::control::Run;
use crate::error::{Error, Result};
use crate::events::{self, Severity};

pub const GENERATOR_FAILED: &str = "GeneratorFailed";

pub struct Report<'a> {
    experiment: &'a Experiment,
    pub status: ExperimentStatus,
    /// Of the Event, should the reason be new.
    severity: Severity,
}

impl<'a> Report<'a> {
    pub fn new(experiment: &'a Experiment) -> Self {
        let status = experiment.status.clone().unwrap_or_default();
        let status = ExperimentStatus { observed_generation: experiment.metadata.generation, ..status };
        Self { experiment, status, severity: Severity::Normal }
    }

    fn set(&mut self, kind: &str, found: Finding) {
        conditions::set(&mut self.status.conditions, self.experiment.metadata.generation, kind, found);
    }

    fn is_now(&mut self, phase: ExperimentPhase, severity: Severity, why: Why) {
        (self.status.phase, self.severity) = (phase, severity);
        self.status.completion_time = phase.is_final().then(conditions::now);
        self.set(COMPLETE, (Some(phase == ExperimentPhase::Succeeded), why));
    }

    fn accept(&mut self, cluster: &str) {
        self.status.cluster = Some(cluster.into());
        self.set(ACCEPTED, finding(true, "Valid", ""));
    }

    /// It stays pending, and starts by itself once the fault is mended.
    pub fn refused(&mut self, why: Why) {
        self.set(ACCEPTED, (Some(false), why.clone()));
        self.is_now(ExperimentPhase::Pending, Severity::Warning, why);
    }

    pub fn waiting(&mut self, cluster: &str, why: Why) {
        self.accept(cluster);
        self.is_now(ExperimentPhase::Pending, Severity::Normal, why);
    }

    pub fn started(&mut self, cluster: &str, attempt: u32) {
        self.accept(cluster);
        (self.status.attempts, self.status.start_time) = (attempt, Some(conditions::now()));
        self.launching(None);
    }

    pub fn launching(&mut self, trouble: Option<Why>) {
        let severity = if trouble.is_some() { Severity::Warning } else { Severity::Normal };
        let why = trouble
            .unwrap_or_else(|| Why::new("Starting", "waiting for every generator, to start them together"));
        self.is_now(ExperimentPhase::Running, severity, why);
    }

    pub fn measuring(&mut self, progress: Progress, reading: Option<Reading>) {
        let status = &mut self.status;
        status.progress = Some(format!("{}s/{}s", progress.elapsed.as_secs(), progress.total.as_secs()));
        (status.requests, status.failed_requests) = (Some(progress.ok + progress.bad), Some(progress.bad));
        status.observed = reading.map(|reading| rounded(reading.observed));
        status.predicted = reading.and_then(|reading| reading.predicted).map(rounded);
        let why = Why::new("Running", format!("attempt {} is sending its load", status.attempts));
        self.is_now(ExperimentPhase::Running, Severity::Normal, why);
    }

    pub fn count_runs(&mut self, runs: &[Arc<Experiment>], planned: usize) {
        let statuses = || runs.iter().filter_map(|run| run.status.as_ref());
        let ended = statuses().filter(|status| status.phase.is_final()).count();
        self.status.progress = Some(format!("{ended}/{planned} runs"));
        self.status.requests = Some(statuses().filter_map(|status| status.requests).sum());
        self.status.failed_requests = Some(statuses().filter_map(|status| status.failed_requests).sum());
    }

    pub fn sweeping(&mut self, runs: &[Arc<Experiment>], planned: usize, why: Why) {
        self.count_runs(runs, planned);
        self.is_now(ExperimentPhase::Running, Severity::Normal, why);
    }

    pub fn sweep_succeeded(&mut self, runs: &[Arc<Experiment>]) {
        let statuses = runs.iter().filter_map(|run| run.status.as_ref());
        let met = statuses.filter(|status| conditions::is_true(&status.conditions, SLA_MET)).count();
        let (all, message) = (met == runs.len(), format!("{met} of {} runs met the SLA", runs.len()));
        self.set(SLA_MET, finding(all, if all { "Met" } else { "Missed" }, message));
        self.succeeded(&[]);
    }

    pub fn restarting(&mut self) {
        let ExperimentStatus { observed_generation, cluster, attempts, conditions, .. } = self.status.clone();
        self.status =
            ExperimentStatus { observed_generation, cluster, attempts, conditions, ..Default::default() };
        let message = format!("the control loop stopped during attempt {attempts}, so the run starts again");
        self.is_now(ExperimentPhase::Pending, Severity::Warning, Why::new("Restarting", message));
    }

    pub fn summarise(&mut self, record: &Record, run: &Run) {
        let status = &mut self.status;
        let total = (run.spec.warmup().as_secs_f64() + record.seconds) as u64;
        if record.complete {
            status.progress = Some(format!("{total}s/{total}s"));
        }
        status.requests = Some(record.requests.scheduled);
        status.failed_requests = Some(record.requests.failed + record.requests.corrupt);
        status.observed = record.sla.fraction.map(rounded);
        status.predicted = predicted(record).map(rounded);
        status.mean_error = record.prediction.as_ref().map(|accuracy| rounded(accuracy.errors.mean_error));
        if !record.complete {
            return;
        }
        self.set(
            SLA_MET,
            match record.sla.met {
                true => finding(true, "Met", "every window met the SLA"),
                false => finding(
                    false,
                    "Missed",
                    format!("the SLA was missed for {:.0} s", record.sla.violation_seconds),
                ),
            },
        );
        if let Some(accuracy) = &record.prediction {
            let message =
                format!("the prediction was off by {} points on average", points(accuracy.errors.mean_error));
            self.set(MODEL_ACCURATE, conditions::of_verdict(accuracy.verdict, message));
        }
    }

    pub fn succeeded(&mut self, left_out: &[&str]) {
        let mut message = format!("`sojourn results {}` fetches the files", name(self.experiment));
        left_out.iter().for_each(|file| message += &format!("; {file} had to be left out"));
        self.is_now(ExperimentPhase::Succeeded, Severity::Normal, Why::new("Succeeded", message));
    }

    pub fn failed(&mut self, why: Why) {
        self.set(FAILED, (Some(true), why.clone()));
        self.is_now(ExperimentPhase::Failed, Severity::Warning, why);
    }

    pub async fn write(self, context: &Context) -> Result<()> {
        let Self { experiment, status, severity } = self;
        let before = experiment.status.clone().unwrap_or_default();
        if before == status {
            return Ok(());
        }
        let updated = Experiment { status: Some(status.clone()), ..experiment.clone() };
        let written =
            context.api(experiment).replace_status(name(experiment), &PostParams::default(), &updated).await;
        written.map_err(Error::api("cannot write the status"))?;
        if let Some(news) = conditions::news(&before.conditions, &status.conditions, COMPLETE) {
            events::announce(context, experiment, severity, news);
        }
        Ok(())
    }
}

/// The share of all requests. It would not be comparable with the observed one if a window were left out.
fn predicted(record: &Record) -> Option<f64> {
    let windows = record.windows.iter().filter(|window| window.requests > 0);
    let within: Option<f64> =
        windows.clone().map(|window| Some(window.predicted? * window.requests as f64)).sum();
    let requests: u64 = windows.map(|window| window.requests).sum();
    within.filter(|_| requests > 0).map(|within| within / requests as f64)
}
