//! What a storage node decides: caching, disk queueing, compaction and warming.
//!
//! No I/O, no clock and no tokio: the real node and the simulator both run this code.
#![deny(clippy::disallowed_methods)]

mod cache;
mod disks;
mod event_loop;
mod faults;
mod segments;
mod service_time;
mod warm;

pub use cache::{CACHE_ENTRY_OVERHEAD_BYTES, Cache};
pub use disks::{DISK_QUEUE_LIMIT, Disks, Job, Started, Submitted, Table, UNSHAPED_DEPTH};
pub use event_loop::{EventLoop, Step, Visit};
pub use faults::Faults;
pub use segments::{COMPACTION_STEP_BYTES, Segments};
pub use warm::warm_set;
