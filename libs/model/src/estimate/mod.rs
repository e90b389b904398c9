//! From counts to the quantities that the models take, without the noise of counting.

mod bursts;
mod groups;
mod hit_line;
mod miss_curve;
mod rates;
mod tracker;

pub(crate) use bursts::BurstMeter;
pub use bursts::Bursts;
pub use groups::NodeGroup;
pub(crate) use groups::{NodeLoad, group_nodes};
pub(crate) use hit_line::HitLine;
pub use miss_curve::MissCurve;
pub(crate) use rates::RateProfile;
pub(crate) use tracker::{Recent, ServiceTracker, Tracker};
