//! What requests do.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Invalid;

/// The weight of each operation; one that is left out is never made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Mix {
    /// A GET.
    pub read: f64,
    /// A PUT of an object that exists.
    pub write: f64,
    /// A PUT of a new object.
    pub insert: f64,
    /// A DELETE.
    pub delete: f64,
    /// A GET and then a PUT of the same object, timed as one.
    pub read_modify_write: f64,
}

impl Mix {
    pub const READS: Self = Self { read: 1.0, write: 0.0, insert: 0.0, delete: 0.0, read_modify_write: 0.0 };

    /// Each with its field's name.
    pub fn weights(&self) -> [(&'static str, f64); 5] {
        [
            ("read", self.read),
            ("write", self.write),
            ("insert", self.insert),
            ("delete", self.delete),
            ("readModifyWrite", self.read_modify_write),
        ]
    }

    pub fn only_reads(&self) -> bool {
        self.weights()[1..].iter().all(|(_, weight)| *weight == 0.0)
    }

    pub(super) fn validate(&self, path: &str) -> Result<(), Invalid> {
        for (name, weight) in self.weights() {
            Invalid::unless_within(&format!("{path}.{name}"), weight, 0.0..=1e9)?;
        }
        if self.weights().iter().all(|(_, weight)| *weight == 0.0) {
            return Err(Invalid::new(path, "every weight is 0; give some, such as {read: 95, write: 5}"));
        }
        Ok(())
    }
}
