//! The labs, a file each. A figure that is written in one is its source's; ours all come from runs.

mod arrivals;
mod autoscaling;
mod c3;
mod object_store;
mod spoca;
mod spotify;

use sojourn_control::record::Tiers;

use crate::Lab;

pub static LABS: &[Lab] =
    &[spotify::LAB, object_store::LAB, spoca::LAB, c3::LAB, arrivals::LAB, autoscaling::LAB];

fn hit_ratio(tiers: Tiers) -> Option<f64> {
    (tiers.reads() > 0).then(|| tiers.memory as f64 / tiers.reads() as f64)
}

/// One of a field's choices, as a spec spells it.
fn name_of(choice: &impl serde::Serialize) -> String {
    serde_json::json!(choice).as_str().unwrap_or_default().to_owned()
}
