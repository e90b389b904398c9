//! Turns an object into the reply that a request's range and conditions ask for.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use hyper::header::{ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG, HeaderValue};
use hyper::{HeaderMap, Response, StatusCode};
use sojourn_crds::CHUNK_BYTES;
use sojourn_routing::ObjectId;
use sojourn_storage::Job;
use sojourn_wire::conditions::{Wanted, wanted};
use sojourn_wire::server::{empty, text};
use sojourn_wire::{Body, headers};
use tokio::sync::OwnedSemaphorePermit;

use crate::object::{Chunks, Contents, Object};
use crate::store::Store;

/// Chunks that are read ahead of the client.
const CHUNKS_AT_ONCE: usize = 2;

/// The most that a read's reply has, with those that the data port adds.
const REPLY_HEADERS: usize = 8;

/// Counts against the budget until the client has taken it.
struct Charged(Bytes, #[expect(dead_code, reason = "it is held to be dropped")] OwnedSemaphorePermit);

impl AsRef<[u8]> for Charged {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Store {
    /// The same on every replica.
    fn tag_of(&self, id: ObjectId, object: &Object) -> Option<HeaderValue> {
        match (&object.labels, self.origin.synthetic()) {
            _ if object.version > 0 => Some(headers::tag(object.version)),
            (None, Some(origin)) => {
                Some(headers::tag(id.key_hash() ^ origin.0.seed.rotate_left(32) ^ object.bytes()))
            }
            (labels, _) => labels.as_ref()?.tag.clone(),
        }
    }

    pub fn reply_with(self: &Arc<Self>, id: ObjectId, object: Object, request: &HeaderMap) -> Response<Body> {
        let (tag, length) = (self.tag_of(id, &object), object.bytes());
        let with = |part: Range<u64>| {
            let mut reply = Response::new(match &object.contents {
                Contents::Whole(body) => Body::new(body.slice(part.start as usize..part.end as usize)),
                Contents::Chunked(chunks) => Body::stream(self.read_chunks(id, chunks.clone(), part.clone())),
            });
            let content_type = object.labels.as_ref().and_then(|labels| labels.content_type.clone());
            let head = reply.headers_mut();
            head.reserve(REPLY_HEADERS);
            head.insert(CONTENT_LENGTH, (part.end - part.start).into());
            head.insert(
                CONTENT_TYPE,
                content_type.unwrap_or(HeaderValue::from_static("application/octet-stream")),
            );
            head.insert(ACCEPT_RANGES, HeaderValue::from_static("bytes"));
            reply
        };
        let ranged = |mut reply: Response<Body>, status, part: String| {
            *reply.status_mut() = status;
            reply.headers_mut().extend(
                HeaderValue::try_from(format!("bytes {part}/{length}")).map(|value| (CONTENT_RANGE, value)),
            );
            reply
        };
        let mut reply = match wanted(request, tag.as_ref().map(HeaderValue::as_bytes), length) {
            Wanted::Whole => with(0..length),
            Wanted::Part(part) => ranged(
                with(part.clone()),
                StatusCode::PARTIAL_CONTENT,
                format!("{}-{}", part.start, part.end - 1),
            ),
            Wanted::NotModified => empty(StatusCode::NOT_MODIFIED),
            Wanted::PreconditionFailed => {
                text(StatusCode::PRECONDITION_FAILED, "the object has another ETag")
            }
            Wanted::Unsatisfiable => {
                let status = StatusCode::RANGE_NOT_SATISFIABLE;
                ranged(text(status, format!("the object has {length} bytes")), status, "*".into())
            }
        };
        reply.headers_mut().extend(tag.map(|tag| (ETAG, tag)));
        headers::put_version(reply.headers_mut(), object.version);
        reply
    }

    /// A chunk that fails its checksum ends the stream with an error, and none of it is sent.
    fn read_chunks(
        self: &Arc<Self>,
        id: ObjectId,
        chunks: Arc<Chunks>,
        part: Range<u64>,
    ) -> impl Stream<Item = io::Result<Bytes>> + use<> {
        let (store, Range { start, end }) = (self.clone(), part);
        let read = move |number: u64| {
            let (store, mut arrived, record) = (store.clone(), chunks.stored.clone(), chunks.record);
            async move {
                let stored = arrived.wait_for(|stored| stored.len() as u64 > number).await;
                let stored = stored
                    .map(|stored| stored[number as usize].clone())
                    .map_err(|_| io::Error::other("the fetch broke off"))?;
                let charge = store.chunk_budget.clone().acquire_owned().await.map_err(io::Error::other)?;
                let read = store
                    .read_record(Job::Chore, id.key_hash() ^ number, stored)
                    .await
                    .map_err(io::Error::other)?;
                let offset = number * CHUNK_BYTES;
                let wanted = start.saturating_sub(offset) as usize..(end - offset).min(CHUNK_BYTES) as usize;
                let bytes =
                    read.value.and_then(|chunk| chunk.parts()).filter(|(_, bytes)| bytes.len() >= wanted.end);
                bytes.map(|(_, bytes)| Bytes::from_owner(Charged(bytes.slice(wanted), charge))).ok_or_else(
                    || {
                        record.inspect(|record| store.report_damage(id, *record));
                        io::Error::other("a chunk is damaged")
                    },
                )
            }
        };
        stream::iter(start / CHUNK_BYTES..end.div_ceil(CHUNK_BYTES)).map(read).buffered(CHUNKS_AT_ONCE)
    }
}
