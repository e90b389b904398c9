//! The parts of an Experiment that describe its load.

mod arrivals;
mod files;
mod keys;
mod mix;
mod phase;
mod tenant;

pub use arrivals::*;
pub use files::*;
pub use keys::*;
pub use mix::*;
pub use phase::*;
pub use tenant::*;

use crate::{Dataset, ExperimentSpec, Invalid};

impl ExperimentSpec {
    /// The file that the backend must supply, if the load comes from one.
    pub fn input_file(&self) -> Option<InputFile<'_>> {
        self.trace.as_ref().map(Trace::file).or_else(|| self.rate_series.as_ref().map(RateSeries::file))
    }

    /// Whether some requests wait for earlier replies.
    pub fn has_closed_loop(&self) -> bool {
        self.all_phases().any(is_closed_loop)
    }

    /// Every mix that is set, with its field.
    pub fn mixes(&self) -> impl Iterator<Item = (String, Mix)> {
        let of_tenants = self
            .tenants
            .iter()
            .enumerate()
            .map(|(index, tenant)| (format!("spec.tenants[{index}].mix"), tenant.mix));
        [("spec.mix".to_owned(), self.mix)]
            .into_iter()
            .chain(of_tenants)
            .filter_map(|(field, mix)| Some((field, mix?)))
    }

    fn all_phases(&self) -> impl Iterator<Item = &[Phase]> {
        self.tenants.iter().map(|tenant| &tenant.phases[..]).chain([&self.phases[..]])
    }

    /// The first field that makes the load write or delete.
    pub(crate) fn writing_field(&self) -> Option<String> {
        let of_trace =
            self.trace.as_ref().filter(|trace| trace.writes).map(|_| "spec.trace.writes".to_owned());
        of_trace.or_else(|| self.mixes().find(|(_, mix)| !mix.only_reads()).map(|(field, _)| field))
    }

    pub fn validate_load(&self, dataset: &Dataset) -> Result<(), Invalid> {
        self.check_one_source()?;
        if let Some(trace) = &self.trace {
            let own = [
                ("keys", self.keys != Keys::default()),
                ("arrivals", self.arrivals != Arrivals::default()),
                ("mix", self.mix.is_some()),
            ];
            refuse_any("spec", &own, "a trace brings its own times, keys and operations; remove this field")?;
            return trace.validate();
        }
        if dataset.objects == 0 {
            let problem = "the cluster's dataset has no objects to ask for; raise its spec.dataset.objects, or replay a trace";
            return Err(Invalid::new("spec.keys", problem));
        }
        self.mixes().try_for_each(|(field, mix)| mix.validate(&field))?;
        self.keys.validate("spec.keys")?;
        self.arrivals.validate("spec.arrivals")?;
        match &self.rate_series {
            Some(series) => self.arrivals.check_loop("spec.arrivals", false).and_then(|()| series.validate()),
            None if self.tenants.is_empty() => {
                validate_phases(&self.phases, "spec.phases")?;
                self.arrivals.check_loop("spec.arrivals", is_closed_loop(&self.phases))
            }
            None => self.validate_tenants(dataset),
        }?;
        self.check_clients_fit()
    }

    fn check_one_source(&self) -> Result<(), Invalid> {
        let sources = [
            ("phases", !self.phases.is_empty()),
            ("tenants", !self.tenants.is_empty()),
            ("trace", self.trace.is_some()),
            ("rateSeries", self.rate_series.is_some()),
        ];
        let mut given = sources.into_iter().filter_map(|(name, given)| given.then_some(name));
        match (given.next(), given.next()) {
            (None, _) => {
                let problem = "there is no load; add phases such as [{duration: 20s, rate: 300}], a trace or a rateSeries";
                Err(Invalid::new("spec.phases", problem))
            }
            (Some(first), Some(second)) => Err(Invalid::new(
                format!("spec.{second}"),
                format!("{first} and {second} both describe the load; remove one"),
            )),
            (Some(_), None) => Ok(()),
        }
    }

    fn validate_tenants(&self, dataset: &Dataset) -> Result<(), Invalid> {
        if self.tenants.len() > MAX_TENANTS {
            return Err(Invalid::new(
                "spec.tenants",
                format!("there may be {MAX_TENANTS} tenants; merge some"),
            ));
        }
        for (index, tenant) in self.tenants.iter().enumerate() {
            let path = format!("spec.tenants[{index}]");
            tenant.validate(&path, &self.tenants[..index], dataset)?;
            validate_phases(&tenant.phases, &format!("{path}.phases"))?;
            tenant.keys.iter().try_for_each(|keys| keys.validate(&format!("{path}.keys")))?;
            let (arrivals, path) = match &tenant.arrivals {
                Some(own) => (own, format!("{path}.arrivals")),
                None => (&self.arrivals, "spec.arrivals".to_owned()),
            };
            arrivals.validate(&path)?;
            arrivals.check_loop(&path, is_closed_loop(&tenant.phases))?;
        }
        Ok(())
    }

    fn check_clients_fit(&self) -> Result<(), Invalid> {
        let most = |phases: &[Phase]| phases.iter().filter_map(|phase| phase.clients).max().unwrap_or(0);
        let each: u32 = self.all_phases().map(|phases| most(phases).div_ceil(self.generators.max(1))).sum();
        if each > self.max_in_flight {
            let problem =
                format!("a generator would have {each} clients waiting for replies; raise this to {each}");
            return Err(Invalid::new("spec.maxInFlight", problem));
        }
        Ok(())
    }
}

/// Refuses the first of `fields` that is set although it would have no effect.
fn refuse_any(path: &str, fields: &[(&str, bool)], problem: &str) -> Result<(), Invalid> {
    match fields.iter().find(|(_, set)| *set) {
        Some((name, _)) => Err(Invalid::new(format!("{path}.{name}"), problem)),
        None => Ok(()),
    }
}
