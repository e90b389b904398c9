//! Latency predictors, their calibration, and planning.
//!
//! No I/O and no clock. The models see a [`Layout`] and what the processes measure as
//! [`Usage`](sojourn_stats::Usage), never a spec's `device`, nor the latencies that they are judged by.
#![deny(clippy::disallowed_methods)]

mod calibration;
mod calibrator;
mod delay;
mod estimate;
mod event_loop;
mod fit;
mod forecast;
mod law;
mod layout;
mod mean_field;
pub mod mm1;
mod parameters;
mod prediction;
mod predictor;
mod published;
mod search;
pub mod union;
mod writes;
mod yaml;

pub use calibration::Calibration;
pub use calibrator::Calibrator;
pub use delay::Delay;
pub use estimate::{Bursts, DiskGroup, MissCurve};
pub use event_loop::{EventLoops, Workers};
pub use fit::{Fit, fit_service};
pub use law::Law;
pub use layout::{Backpressure, Layout, covers};
pub use mean_field::Overheads;
pub use parameters::Parameters;
pub use prediction::{ModelName, Prediction, StageMeans, Target};
pub use predictor::Predictor;
pub use writes::Writes;

/// The default of a count in a parameter file.
fn one() -> u32 {
    1
}
