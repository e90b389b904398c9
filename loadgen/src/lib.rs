//! Sends a workload's schedule over HTTP, and records what came back.
//!
//! What to send is decided in `sojourn-workload`; this crate has the sockets and the clock.

mod addresses;
mod cluster;
mod download;
mod engine;
mod feed;
mod pacer;
mod role;
pub mod server;

use std::fs::File;
use std::path::Path;

pub use role::{Generator, run};
use sojourn_workload::Source;

/// The file at `path`, opened anew for each pass over it.
pub fn file_source(path: &Path) -> Source {
    let path = path.to_owned();
    Source::new(move || {
        // A pipe would be empty the second time, and opening it again could block for ever.
        if !path.metadata()?.is_file() {
            return Err(std::io::Error::other("it is not a regular file; save the data to a file first"));
        }
        Ok(Box::new(File::open(&path)?))
    })
}
