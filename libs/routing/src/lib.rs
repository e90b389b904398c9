//! Which site and which nodes hold a key (Zebra, SPOCA), which of them serves a request, and when (C3 and others).
//!
//! No I/O and no clock: the access point and the simulator drive the same [`Router`].
#![deny(clippy::disallowed_methods)]

mod admission;
mod backlog;
mod budget;
mod hash;
mod health;
mod hedge;
mod map;
mod placement;
mod policy;
mod popularity;
mod quorum;
mod rate;
mod request;
mod router;
mod selector;
mod view;
mod zebra;

pub use admission::Admission;
pub use hash::{ObjectId, key_hash};
pub use map::{InvalidMap, Map, Member, Segment};
pub use placement::{Locator, Replicas};
pub use quorum::{Ballot, Quorum, Versions};
pub use request::{Answer, Attempt, Completion, Refusal, Routed};
pub use router::Router;
pub use view::{Roster, View};
pub use zebra::{Homes, Locale, Zebra};
