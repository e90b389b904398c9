//! What we send: one buffer, or the pieces of an object that is too large to hold.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt, TryStreamExt};
use http_body_util::BodyExt;
use hyper::body::{Frame, Incoming, SizeHint};
use parking_lot::Mutex;

use crate::with_causes;

#[derive(Default)]
pub struct Body {
    whole: Bytes,
    /// The lock is never taken. It only lets a request be shared between threads.
    pieces: Option<Mutex<BoxStream<'static, io::Result<Bytes>>>>,
}

impl Body {
    pub fn new(whole: Bytes) -> Self {
        Self { whole, pieces: None }
    }

    /// Its message needs a `Content-Length`, or it is sent in chunked encoding. An error breaks the connection.
    pub fn stream(pieces: impl Stream<Item = io::Result<Bytes>> + Send + 'static) -> Self {
        Self { whole: Bytes::new(), pieces: Some(Mutex::new(pieces.boxed())) }
    }

    pub fn passing_on(incoming: Incoming) -> Self {
        Self::stream(incoming.into_data_stream().map_err(|error| io::Error::other(with_causes(&error))))
    }

    pub fn is_stream(&self) -> bool {
        self.pieces.is_some()
    }
}

impl<T: Into<Bytes>> From<T> for Body {
    fn from(whole: T) -> Self {
        Self::new(whole.into())
    }
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        match &mut self.pieces {
            Some(pieces) => pieces.get_mut().poll_next_unpin(context).map_ok(Frame::data),
            None => {
                Poll::Ready((!self.is_end_stream()).then(|| Ok(Frame::data(std::mem::take(&mut self.whole)))))
            }
        }
    }

    fn is_end_stream(&self) -> bool {
        self.pieces.is_none() && self.whole.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        if self.is_stream() { SizeHint::default() } else { SizeHint::with_exact(self.whole.len() as u64) }
    }
}
