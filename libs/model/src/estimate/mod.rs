//! From counts to the quantities that the models take, without the noise of counting.

mod bursts;
mod groups;
mod hit_line;
mod miss_curve;
mod pool;
mod rates;
mod tracker;

pub(crate) use bursts::BurstMeter;
pub use bursts::Bursts;
pub use groups::DiskGroup;
pub(crate) use groups::{DiskLoad, group_disks};
pub(crate) use hit_line::HitLine;
pub use miss_curve::MissCurve;
pub(crate) use pool::Pool;
pub(crate) use rates::RateProfile;
pub(crate) use tracker::{Recent, ServiceTracker, Tracker};
