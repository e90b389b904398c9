//! Several loads at once.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Arrivals, Keys, Mix, Phase};
use crate::{Dataset, Invalid};

pub const MAX_TENANTS: usize = 64;

/// A load of its own, sent alongside the other tenants' and reported by itself too.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Tenant {
    /// Names the tenant in the results.
    pub name: String,
    /// Its stretches of load, from the end of the warm-up.
    pub phases: Vec<Phase>,
    /// Which objects it asks for. The experiment's `keys` if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub keys: Option<Keys>,
    /// When its requests arrive. The experiment's `arrivals` if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub arrivals: Option<Arrivals>,
    /// What its requests do. The experiment's `mix` if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mix: Option<Mix>,
    /// The first of the dataset's objects that it uses.
    #[serde(default)]
    pub first_object: u32,
    /// How many objects it uses. All from `firstObject` on if left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub objects: Option<u32>,
}

impl Tenant {
    pub fn objects_of(&self, dataset: &Dataset) -> u32 {
        self.objects.unwrap_or((dataset.objects as u32).saturating_sub(self.first_object))
    }

    pub(super) fn validate(&self, path: &str, earlier: &[Self], dataset: &Dataset) -> Result<(), Invalid> {
        let is_plain = |c: char| c.is_alphanumeric() || "-_.".contains(c);
        if !(1..=63).contains(&self.name.len()) || !self.name.chars().all(is_plain) {
            return Err(Invalid::new(
                format!("{path}.name"),
                "use 1 to 63 letters, digits, dashes, dots and underscores",
            ));
        }
        if earlier.iter().any(|other| other.name == self.name) {
            let problem = format!("two tenants are named `{}`; rename one", self.name);
            return Err(Invalid::new(format!("{path}.name"), problem));
        }
        let first = u64::from(self.first_object);
        Invalid::unless_within(&format!("{path}.firstObject"), first, 0..=dataset.objects - 1)?;
        Invalid::unless_within(
            &format!("{path}.objects"),
            self.objects_of(dataset).into(),
            1..=dataset.objects - first,
        )
    }
}
