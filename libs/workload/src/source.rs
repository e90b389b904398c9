//! A file's bytes, without the file system.

use std::fmt;
use std::io::{self, Cursor, Read};
use std::sync::Arc;

type Open = dyn Fn() -> io::Result<Box<dyn Read + Send>> + Send + Sync;

/// Opens the same bytes again and again, so that a long trace need not be held in memory.
#[derive(Clone)]
pub struct Source(Arc<Open>);

impl Source {
    pub fn new(open: impl Fn() -> io::Result<Box<dyn Read + Send>> + Send + Sync + 'static) -> Self {
        Self(Arc::new(open))
    }

    pub fn from_bytes(bytes: impl Into<Vec<u8>>) -> Self {
        let bytes: Arc<[u8]> = bytes.into().into();
        Self::new(move || Ok(Box::new(Cursor::new(bytes.clone()))))
    }

    pub fn open(&self) -> io::Result<Box<dyn Read + Send>> {
        (self.0)()
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Source")
    }
}
