//! Expands a sweep into runs, and compares runs with confidence intervals.
//!
//! No I/O: a backend carries out each [`Run`] of a [`Plan`], and hands back a [`Sample`] of it.
#![deny(clippy::disallowed_methods)]

mod comparison;
mod field;
mod interval;
mod plan;
mod sample;

pub use comparison::{Comparison, Measured, Variant};
pub use field::Setting;
pub use interval::{CONFIDENCE, Estimate};
pub use plan::{Plan, Run};
pub use sample::{Metric, Sample};
