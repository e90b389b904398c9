//! Recorded requests.
//!
//! A trace is read twice: once for its keys and its faults, and again, as a stream, while it plays.

mod op;
mod reader;
mod recording;
mod replay;
mod sorter;
mod summary;

pub(crate) use recording::Recording;
pub(crate) use replay::Replay;
pub use summary::TraceSummary;
