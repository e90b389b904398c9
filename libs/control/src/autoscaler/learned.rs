//! What the autoscaler would take long to learn again after a restart.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::lead::{LONGEST_LEAD, LeadTime};
use super::model::{CAUTIONS, ModelPolicy};
use super::watch::{CORRECTIONS, Watch};
use crate::load::{LoadForecaster, StoredCycle};

/// Part of a stored format. Every field may be missing, and one that is out of range is ignored.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub(crate) struct Learned {
    lead_seconds: Option<f64>,
    correction: Option<f64>,
    caution: Option<f64>,
    roughness: Option<f64>,
    cycle: StoredCycle,
}

impl Learned {
    pub(super) fn of(lead: &LeadTime, watch: &Watch, model: &ModelPolicy, load: &LoadForecaster) -> Self {
        let (roughness, cycle) = load.stored();
        // Short decimals read back exactly.
        let short = |value: f64| Some((value * 1e6).round() / 1e6);
        Self {
            lead_seconds: lead.measured().and_then(|lead| short(lead.as_secs_f64())),
            correction: short(watch.correction),
            caution: short(model.caution),
            roughness: short(roughness),
            cycle,
        }
    }

    pub(super) fn restore(&self) -> (LeadTime, Watch, ModelPolicy, LoadForecaster) {
        let within =
            |value: Option<f64>, range: RangeInclusive<f64>| value.filter(|value| range.contains(value));
        let lead = within(self.lead_seconds, 0.0..=LONGEST_LEAD.as_secs_f64());
        (
            LeadTime::restored(lead.map(Duration::from_secs_f64)),
            Watch::new(within(self.correction, CORRECTIONS).unwrap_or(1.0)),
            ModelPolicy::new(within(self.caution, CAUTIONS).unwrap_or(0.0)),
            LoadForecaster::restored(within(self.roughness, 0.0..=1e4).unwrap_or(0.0), &self.cycle),
        )
    }
}
