//! Recorded requests.

mod summary;

pub use summary::TraceSummary;
