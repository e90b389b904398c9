//! Our model. It follows the distribution of one disk's state, jobs held and service left, through the
//! arrival rate as it rises and falls, while routing steers reads by what it can see of the other disks.
//! docs/models.md derives it.

mod disks;
mod queue;
mod response;
mod routing;
mod service;
mod steady;
mod waits;

pub(crate) use disks::Disks;
pub(crate) use queue::{Levels, Queue};
pub use response::Overheads;
pub(crate) use response::{DiskPath, Response};
pub(crate) use routing::Routing;
pub(crate) use waits::Waits;
