//! The StorageCluster and Experiment specs, with the defaults and validation that every backend shares.
//!
//! No I/O. Kubernetes types come in only with the `kubernetes` feature.
#![deny(clippy::disallowed_methods)]

mod access_points;
mod autoscaling;
mod cluster;
mod device;
mod event_loop;
mod experiment;
mod fault;
mod invalid;
#[cfg(feature = "kubernetes")]
pub mod kubernetes;
mod manifest;
mod parse;
mod pods;
mod quantity;
mod site;
mod sizes;
mod sla;
mod storage;
mod sweep;
mod workload;

pub use access_points::*;
pub use autoscaling::*;
pub use cluster::*;
pub use device::*;
pub use event_loop::*;
pub use experiment::*;
pub use fault::*;
pub use invalid::Invalid;
pub use manifest::{API_VERSION, Manifest, Named};
pub use parse::{MAX_FILE_BYTES, from_value, yaml_documents};
pub use pods::*;
pub use quantity::{ByteSize, Span};
pub use site::*;
pub use sizes::{SizeDistribution, Sizes};
pub use sla::*;
pub use storage::*;
pub use sweep::{MAX_RUNS, SweptField};
pub use workload::*;
