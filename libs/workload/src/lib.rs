//! What to send and when: arrivals, keys, traces, and the bytes of each object.
//!
//! No I/O and no clock: files come as a [`Source`], and everything random follows from the seed.
#![deny(clippy::disallowed_methods)]

mod arrivals;
pub mod content;
mod file;
mod keys;
pub mod log;
mod popularity;
mod random;
mod request;
mod series;
mod source;
mod synthetic;
mod trace;
mod workload;

pub use file::{FileError, MAX_LINE_BYTES};
pub use keys::KeySpace;
pub use request::{KeyId, Method, Request, Share};
pub use series::MAX_SERIES_ROWS;
pub use source::Source;
pub use trace::TraceSummary;
pub use workload::Workload;
