//! The virtual-time backend. It supplies only a clock and a network: routing, caches, disk queues, load and
//! control are the code that the real processes run.
//!
//! No I/O and no real clock, so the same spec and seed give the same bytes.
#![deny(clippy::disallowed_methods)]

mod clients;
mod keys;
mod nodes;
mod simulation;
mod site;
pub mod study;
mod traffic;

pub use simulation::{SimError, Simulation};

/// An independent seed for one of a run's random streams.
fn seed_for(seed: u64, role: &str, index: u64) -> u64 {
    sojourn_routing::key_hash(&format!("{seed}/{role}/{index}"))
}
