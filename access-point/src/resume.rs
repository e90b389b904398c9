//! Passes a large object on as it arrives. If its node breaks off or falls silent, another sends the rest.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use http_body_util::BodyExt;
use hyper::header::{self, CONTENT_LENGTH, CONTENT_RANGE, ETAG, HeaderValue};
use hyper::http::request::Parts;
use hyper::{HeaderMap, Response, StatusCode};
use sojourn_routing::Attempt;
use sojourn_stats::NodeId;
use sojourn_wire::{Body, clock, headers};

use crate::proxy::Proxy;

/// In a row, with no byte between them.
const MAX_RESUMPTIONS: u32 = 3;

struct Download {
    proxy: Arc<Proxy>,
    /// Asks for this version of the object and no other.
    head: Parts,
    key_hash: u64,
    node: NodeId,
    body: Body,
    left: Range<u64>,
}

/// The bytes of the object that a reply holds.
fn covered(reply: &HeaderMap) -> Option<Range<u64>> {
    let start = match reply.get(CONTENT_RANGE) {
        Some(range) => range.to_str().ok()?.strip_prefix("bytes ")?.split_once('-')?.0.parse().ok()?,
        None => 0_u64,
    };
    Some(start..start.checked_add(headers::number(reply, CONTENT_LENGTH)?)?)
}

pub(crate) fn resumable(
    proxy: &Arc<Proxy>,
    head: &Parts,
    key_hash: u64,
    node: NodeId,
    reply: Response<Body>,
) -> Response<Body> {
    let known = reply.headers().get(ETAG).cloned().zip(covered(reply.headers()));
    let Some((tag, left)) = known.filter(|_| reply.status().is_success()) else { return reply };
    let mut head = head.clone();
    head.headers.remove(header::IF_NONE_MATCH);
    head.headers.remove(header::IF_RANGE);
    head.headers.insert(header::IF_MATCH, tag);
    head.headers
        .extend(reply.headers().get(headers::VERSION).map(|version| (headers::AT_LEAST, version.clone())));
    reply.map(|body| {
        let download = Download { proxy: proxy.clone(), head, key_hash, node, body, left };
        Body::stream(stream::try_unfold(download, async |mut download| {
            Ok(download.next().await?.map(|bytes| (bytes, download)))
        }))
    })
}

impl Download {
    async fn next(&mut self) -> io::Result<Option<Bytes>> {
        for resumptions in 0.. {
            if self.left.is_empty() {
                break;
            }
            if let Ok(Some(Ok(frame))) = tokio::time::timeout(self.proxy.timeout / 3, self.body.frame()).await
            {
                let bytes = frame.into_data().unwrap_or_default();
                self.left.start += bytes.len() as u64;
                return Ok(Some(bytes));
            }
            if resumptions == MAX_RESUMPTIONS || self.resume().await.is_none() {
                self.proxy.books.count(|activity| activity.failed += 1);
                return Err(io::Error::other("no replica can send the rest of this version"));
            }
        }
        Ok(None)
    }

    async fn resume(&mut self) -> Option<()> {
        let range = HeaderValue::try_from(format!("bytes={}-{}", self.left.start, self.left.end - 1)).ok()?;
        self.head.headers.insert(header::RANGE, range);
        self.proxy.books.count(|activity| activity.retries += 1);
        let (key_hash, deadline) = (self.key_hash, clock::now() + self.proxy.timeout);
        let fetched = self
            .proxy
            .fetch(&self.head, Attempt { key_hash, deadline, tried: [self.node].into_iter().collect() })
            .await
            .ok()?;
        let continues = fetched.reply.status() == StatusCode::PARTIAL_CONTENT
            && covered(fetched.reply.headers())? == self.left;
        (self.node, self.body) = (fetched.served.filter(|_| continues)?.node, fetched.reply.into_body());
        Some(())
    }
}
