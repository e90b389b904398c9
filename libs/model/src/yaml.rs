//! Keeps the files that this crate writes short enough to read.

use serde::{Serialize, Serializer};

pub(crate) fn on_one_line<T: Serialize, S: Serializer>(items: &[T], out: S) -> Result<S::Ok, S::Error> {
    serde_saphyr::FlowSeq(items).serialize(out)
}

/// Rounds to a number of decimal places.
pub(crate) fn rounded(value: f64, places: i32) -> f64 {
    (value * 10f64.powi(places)).round() / 10f64.powi(places)
}
