//! Which nodes hold a key (SPOCA), which of them serves a request, and when (C3 and its baselines).
//!
//! No I/O and no clock: the access point and the simulator drive the same [`Router`].
#![deny(clippy::disallowed_methods)]

mod backlog;
mod health;
mod map;
mod policy;
mod rate;
mod retry;
mod router;
mod spoca;

pub use map::{InvalidMap, Map, Member, Segment};
pub use router::{Attempt, Completion, Refusal, Routed, Router};
pub use spoca::{Locator, Replicas, key_hash};
