//! What to send and when: arrivals, keys, traces, and the bytes of each object.
//!
//! No I/O and no clock: files come as a [`Source`], and everything random follows from the seed.
#![deny(clippy::disallowed_methods)]

mod arrivals;
mod clients;
pub mod content;
mod file;
mod keys;
pub mod log;
mod model;
mod outline;
mod popularity;
mod random;
mod request;
mod schedule;
mod series;
mod source;
pub mod spreadsheet;
mod trace;
mod workload;
mod ycsb;

pub use file::{FileError, MAX_LINE_BYTES, open_text};
pub use keys::KeySpace;
pub use outline::Outline;
pub use request::{KeyId, Method, Request, Share};
pub use schedule::Schedule;
pub use series::Series;
pub use source::Source;
pub use trace::TraceSummary;
pub use workload::{Receiver, Workload};
pub use ycsb::Ycsb;
