//! An object as it is cached and served.

use std::sync::Arc;

use bytes::Bytes;
use tokio::sync::watch;

use crate::volume::{Labels, Position, Record, Stored};

#[derive(Clone)]
pub struct Object {
    pub contents: Contents,
    /// 0 for a copy of the origin's object.
    pub version: u64,
    /// `None` for the synthetic origin's.
    pub labels: Option<Arc<Labels>>,
}

#[derive(Clone)]
pub enum Contents {
    Whole(Bytes),
    Chunked(Arc<Chunks>),
}

pub struct Chunks {
    pub bytes: u64,
    /// They are still arriving, if the object is being fetched.
    pub stored: watch::Receiver<Vec<Stored>>,
    /// Of the record that names them, once there is one.
    pub record: Option<Position>,
}

impl Object {
    /// For a large object this gives the manifest in place of the contents.
    pub fn of(record: &Record) -> Option<Self> {
        let (labels, contents) = record.parts()?;
        Some(Self {
            contents: Contents::Whole(contents),
            version: if record.kind.is_copy() { 0 } else { record.version },
            labels: record.kind.is_labelled().then(|| Arc::new(labels)),
        })
    }

    pub fn bytes(&self) -> u64 {
        match &self.contents {
            Contents::Whole(body) => body.len() as u64,
            Contents::Chunked(chunks) => chunks.bytes,
        }
    }
}
