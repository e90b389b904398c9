//! The parts of an Experiment that describe its load.

mod arrivals;
mod files;
mod keys;
mod phase;

pub use arrivals::*;
pub use files::*;
pub use keys::*;
pub use phase::*;

use crate::{Dataset, ExperimentSpec, Invalid};

impl ExperimentSpec {
    /// The file that the backend must supply, if the load comes from one.
    pub fn input_file(&self) -> Option<InputFile<'_>> {
        self.trace.as_ref().map(Trace::file).or_else(|| self.rate_series.as_ref().map(RateSeries::file))
    }

    /// Checks the fields that describe the load.
    pub fn validate_load(&self, dataset: &Dataset) -> Result<(), Invalid> {
        let sources = [
            ("phases", !self.phases.is_empty()),
            ("trace", self.trace.is_some()),
            ("rateSeries", self.rate_series.is_some()),
        ];
        let mut given = sources.into_iter().filter_map(|(name, given)| given.then_some(name));
        let Some(first) = given.next() else {
            let problem =
                "there is no load; add phases such as [{duration: 20s, rate: 300}], a trace or a rateSeries";
            return Err(Invalid::new("spec.phases", problem));
        };
        if let Some(second) = given.next() {
            let problem = format!("{first} and {second} both describe the load; remove one");
            return Err(Invalid::new(format!("spec.{second}"), problem));
        }
        if let Some(trace) = &self.trace {
            let own =
                [("keys", self.keys != Keys::default()), ("arrivals", self.arrivals != Arrivals::default())];
            refuse_any("spec", &own, "a trace brings its own keys and times; remove this field")?;
            return trace.validate();
        }
        if dataset.objects == 0 {
            let problem = "the cluster's dataset has no objects to ask for; raise its spec.dataset.objects, or replay a trace";
            return Err(Invalid::new("spec.keys", problem));
        }
        self.keys.validate("spec.keys")?;
        self.arrivals.validate("spec.arrivals")?;
        match &self.rate_series {
            Some(series) => series.validate(),
            None => validate_phases(&self.phases, "spec.phases"),
        }
    }
}

/// Refuses the first of `fields` that is set although it would have no effect.
fn refuse_any(path: &str, fields: &[(&str, bool)], problem: &str) -> Result<(), Invalid> {
    match fields.iter().find(|(_, set)| *set) {
        Some((name, _)) => Err(Invalid::new(format!("{path}.{name}"), problem)),
        None => Ok(()),
    }
}
