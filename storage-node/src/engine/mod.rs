//! How a volume is read: through io_uring or a thread pool, past the page cache where that works.

mod buffer;
mod probe;
mod ring;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use bytes::Bytes;
use rustix::fs::{Advice, OFlags};

use self::buffer::BlockRead;
pub use self::buffer::Extent;
pub use self::probe::{Probed, probe};
use self::ring::Ring;

/// How files are opened for the engine.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// With O_DIRECT, so that the node's own cache is the only one.
    Direct,
    Buffered,
}

impl Access {
    pub fn open(self, path: &Path) -> io::Result<File> {
        let flags = if self == Self::Direct { OFlags::DIRECT } else { OFlags::empty() };
        File::options().read(true).custom_flags(flags.bits().cast_signed()).open(path)
    }
}

/// Gives back the memory that scanning or writing a file took. It is advice, so a refusal is harmless.
pub fn drop_cached_pages(file: &File) {
    let _ = rustix::fs::fadvise(file, 0, None, Advice::DontNeed);
}

pub enum Engine {
    Uring(Ring),
    /// The runtime's pool of blocking threads.
    Threads,
}

impl Engine {
    pub fn name(&self) -> &'static str {
        match self {
            Self::Uring(_) => "io_uring",
            Self::Threads => "threads",
        }
    }

    /// Safe to cancel: the read then ends by itself, and its memory is freed afterwards.
    pub async fn read(&self, extent: Extent) -> io::Result<Bytes> {
        let read = BlockRead::new(extent);
        match self {
            Self::Uring(ring) => ring.read(read).await,
            Self::Threads => tokio::task::spawn_blocking(|| read.perform_blocking()).await?,
        }
    }
}
