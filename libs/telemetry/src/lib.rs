//! OpenTelemetry spans of requests: made at the edges of each role, exported over OTLP, and read back from a file.
//!
//! The standard `OTEL_*` variables set it up. Until [`start`] has found an endpoint, each hook is one atomic load.

mod attributes;
mod export;
pub mod file;
mod settings;
mod spans;
mod transport;

pub use export::{Exporting, start};
pub use spans::{Trace, answer, call, context_in};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Generator,
    AccessPoint,
    Node,
}

impl Role {
    /// Its subcommand.
    pub fn name(self) -> &'static str {
        match self {
            Self::Generator => "loadgen",
            Self::AccessPoint => "access-point",
            Self::Node => "storage-node",
        }
    }
}
