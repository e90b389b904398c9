//! The control loop: estimate the load, predict, compare with what was observed, and size the cluster.
//!
//! No I/O and no clock. A backend hands the [`Controller`] an [`Observation`] when it asks for one, and then
//! makes the world match its orders: how many nodes run, which map they fill for, and which map serves.
#![deny(clippy::disallowed_methods)]

mod autoscaler;
mod compare;
mod controller;
mod load;
mod membership;
mod monitor;
mod observation;
pub mod record;
mod search;

pub use autoscaler::{Basis, Bottleneck, Decision, ModelAccuracy};
pub use compare::Reading;
pub use controller::{ControlState, Controller, Outlook};
pub use observation::{AccessPointReport, NodeReport, Observation};
pub use search::least_near;
