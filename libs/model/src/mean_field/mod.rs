//! Our model. It follows the distribution of one disk's state, jobs held and service left, through the
//! arrival rate as it rises and falls, while routing steers reads by what it can see of the other disks.
//! docs/models.md lists its approximations.

mod backlog;
mod deep;
mod disks;
mod levels;
mod majority;
mod pooled;
mod queue;
mod response;
mod rivals;
mod routing;
mod service;
mod sight;
mod steady;
mod waits;

pub(crate) use backlog::Backlog;
pub(crate) use disks::Disks;
pub(crate) use levels::Levels;
pub(crate) use majority::WritePath;
pub(crate) use queue::Queue;
pub use response::Overheads;
pub(crate) use response::{DiskPath, Response};
pub(crate) use routing::{Routing, Setting};
pub(crate) use waits::Waits;
