//! The papers' experiments as spec files, and their claims judged by what the runs measure.
//!
//! No I/O: a backend runs each [`Study`]'s spec like any other, and hands back the [`Run`]s.
#![deny(clippy::disallowed_methods)]

mod claim;
mod evidence;
mod figure;
mod findings;
mod labs;
mod render;
mod requests;
mod study;

pub use claim::{Claim, Verdict};
pub use evidence::{LabError, Run};
pub use findings::{LabResult, StudyResult};
pub use labs::LABS;
pub use study::{Lab, Study, Venue, planned};
