//! What the processes say to each other, and the HTTP and process set-up that they share.
//!
//! Each role's messages have a module. The data port's headers are in [`headers`].

pub mod access_point;
pub mod admin;
mod body;
pub mod client;
pub mod clock;
pub mod conditions;
mod connection;
pub mod generator;
pub mod headers;
pub mod intake;
pub mod key;
pub mod metrics;
pub mod node;
pub mod peer;
pub mod pool;
pub mod process;
pub mod server;
pub mod shelf;
pub mod tls;

pub use body::Body;

/// An error and its causes on one line. hyper's own messages leave the cause out.
pub fn with_causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| (*error).source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
