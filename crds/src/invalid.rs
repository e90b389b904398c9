//! The one shape of every complaint about a spec.

use std::fmt::Display;
use std::ops::RangeInclusive;

/// A field that is wrong, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{field}{}{problem}", if field.is_empty() { "" } else { ": " })]
pub struct Invalid {
    /// The path from the document's root, such as `spec.node.cache`. Empty for the whole document.
    pub field: String,
    /// What is wrong, then the cure.
    pub problem: String,
}

impl Invalid {
    pub fn new(field: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { field: field.into(), problem: problem.into() }
    }

    /// Refuses a value outside `range`. NaN is outside every range.
    pub fn unless_within<T: PartialOrd + Display>(
        field: &str,
        value: T,
        range: RangeInclusive<T>,
    ) -> Result<(), Self> {
        if range.contains(&value) {
            return Ok(());
        }
        let (low, high) = range.into_inner();
        Err(Self::new(field, format!("{value} is out of range; use a value from {low} to {high}")))
    }
}
