//! What a trace or a series is like, and an Experiment that imitates it.
//!
//! No I/O: files come as a [`sojourn_workload::Source`]. Times are in seconds, and shares run from 0 to 1.
#![deny(clippy::disallowed_methods)]

mod analysis;
mod bias;
mod correlation;
mod fit;
mod hurst;
mod imitation;
mod misses;
mod popularity;
mod sizes;
mod spectrum;

pub use analysis::{Analysis, Arrivals, Kind, Objects};
pub use bias::Bias;
pub use correlation::{Cycle, autocorrelation};
pub use hurst::{Evidence, Hurst};
pub use imitation::imitate_ycsb;
pub use misses::MissRatios;
pub use popularity::Popularity;
pub use sizes::Sizes;
