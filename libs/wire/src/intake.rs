//! Takes an object in, a chunk at a time, within a budget of memory that all requests share.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http_body_util::BodyExt;
use hyper::body::{Body as _, Incoming};
use hyper::{Response, StatusCode};
use sojourn_crds::{ByteSize, CHUNK_BYTES, MAX_WRITTEN_BYTES};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::server::{text, unavailable};
use crate::{Body, with_causes};

const BUDGET_BYTES: usize = 32 << 20;
/// How long a body may pause.
const BODY_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Debug, thiserror::Error)]
pub enum NotTaken {
    #[error("an object is at most {}", ByteSize(MAX_WRITTEN_BYTES))]
    TooLarge,
    #[error("the body paused for {BODY_TIMEOUT:?}")]
    Stalled,
    #[error("the body broke off: {0}")]
    Broken(String),
    #[error("too many bytes are on their way in")]
    Busy,
}

impl NotTaken {
    pub fn reply(&self) -> Response<Body> {
        match self {
            Self::TooLarge => text(StatusCode::PAYLOAD_TOO_LARGE, self),
            Self::Stalled => text(StatusCode::REQUEST_TIMEOUT, self),
            Self::Broken(_) => text(StatusCode::BAD_REQUEST, self),
            Self::Busy => unavailable(self),
        }
    }
}

#[derive(Clone)]
pub struct Budget(Arc<Semaphore>);

impl Default for Budget {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(BUDGET_BYTES)))
    }
}

/// [`CHUNK_BYTES`] of a body, or its end. It counts against the budget until it is dropped.
pub struct Piece {
    pub bytes: Bytes,
    pub is_last: bool,
    _charge: Option<OwnedSemaphorePermit>,
}

pub struct Intake {
    body: Incoming,
    budget: Budget,
    /// As declared.
    pub length: Option<u64>,
    pub taken: u64,
    /// Read already, for the next piece.
    ahead: Bytes,
}

impl Budget {
    pub fn take_in(&self, body: Incoming) -> Result<Intake, NotTaken> {
        let length = body.size_hint().exact();
        if length.is_some_and(|length| length > MAX_WRITTEN_BYTES) {
            return Err(NotTaken::TooLarge);
        }
        Ok(Intake { body, budget: self.clone(), length, taken: 0, ahead: Bytes::new() })
    }
}

impl Intake {
    /// Whether any of the body is left.
    async fn read_ahead(&mut self) -> Result<bool, NotTaken> {
        while self.ahead.is_empty() && !self.body.is_end_stream() {
            let frame = tokio::time::timeout(BODY_TIMEOUT, self.body.frame()).await;
            let Some(frame) = frame.map_err(|_| NotTaken::Stalled)? else { break };
            let frame = frame.map_err(|error| NotTaken::Broken(with_causes(&error)))?;
            self.ahead = frame.into_data().unwrap_or_default();
        }
        Ok(!self.ahead.is_empty())
    }

    /// Bytes are charged as they arrive, so clients that announce much and send little keep nobody out.
    pub async fn next(&mut self) -> Result<Piece, NotTaken> {
        let (mut bytes, mut charge) = (BytesMut::new(), None::<OwnedSemaphorePermit>);
        while self.read_ahead().await? && (bytes.len() as u64) < CHUNK_BYTES {
            let part = self.ahead.split_to(self.ahead.len().min(CHUNK_BYTES as usize - bytes.len()));
            let more = self
                .budget
                .0
                .clone()
                .try_acquire_many_owned(part.len() as u32)
                .map_err(|_| NotTaken::Busy)?;
            match &mut charge {
                Some(charge) => charge.merge(more),
                none => *none = Some(more),
            }
            if bytes.is_empty() {
                // Pages that are never touched cost no memory.
                bytes
                    .reserve(self.length.map_or(0, |length| (length - self.taken).min(CHUNK_BYTES)) as usize);
            }
            bytes.extend_from_slice(&part);
        }
        self.taken += bytes.len() as u64;
        if self.taken > MAX_WRITTEN_BYTES {
            return Err(NotTaken::TooLarge);
        }
        Ok(Piece { bytes: bytes.freeze(), is_last: self.ahead.is_empty(), _charge: charge })
    }
}
