//! Carries the control loop's orders to real processes over their admin ports, and brings back what they measured.
//!
//! The local backend and the operator share this. They differ only in how processes start and are found.

mod cluster;
mod counters;
mod generators;

pub use cluster::{ClusterDriver, Endpoints, NodeEndpoint};
pub use generators::{GeneratorError, Generators, RequestsError};

/// Long enough for a process on a busy machine; short enough that a dead one does not stall the loop.
const CALL_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(2);
