//! PUT and DELETE: to all replicas, acknowledged once a majority have synced them.

use std::sync::Arc;

use bytes::Bytes;
use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, ETAG};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode};
use sojourn_routing::Refusal;
use sojourn_wire::peer::Message;
use sojourn_wire::server::empty;
use sojourn_wire::{Body, clock, headers, key, process};

use crate::proxy::Proxy;
use crate::replicas::Defeat;
use crate::upload::Staging;

impl Proxy {
    /// Gives the reply, and the object's length.
    pub(crate) async fn write(
        self: &Arc<Self>,
        key: &str,
        key_hash: u64,
        head: &Parts,
        body: Incoming,
    ) -> Result<(Response<Body>, u64), Defeat> {
        if !self.dispatcher.admits_write() {
            return Err(Defeat::Refused(Refusal::Shed));
        }
        let mut message = Message {
            method: head.method.clone(),
            path: key::path_of(key),
            headers: sojourn_telemetry::context_in(&head.headers),
            body: Bytes::new(),
        };
        if head.method == Method::DELETE {
            return Ok((self.commit(key_hash, message).await?, 0));
        }
        message.headers.extend(head.headers.get(CONTENT_TYPE).map(|kind| (CONTENT_TYPE, kind.clone())));
        let mut intake = self.budget.take_in(body)?;
        let mut piece = intake.next().await?;
        if piece.is_last {
            message.body = piece.bytes.clone();
            return Ok((self.commit(key_hash, message).await?, intake.taken));
        }

        let mut staging = Staging::new(self, key_hash, intake.length)?;
        while !piece.is_last {
            let (staged, next) = tokio::join!(staging.add(piece.bytes.clone()), intake.next());
            staged?;
            piece = next?;
        }
        staging.add(piece.bytes.clone()).await?;
        let upload = staging.finish(intake.taken).await;
        let reply = self.commit(key_hash, message.about(upload)).await?;
        staging.keep();
        Ok((reply, intake.taken))
    }

    /// The version is this access point's time. If a replica holds a later one, that may be of a write that ended
    /// before this began, so this one is made again above it. A majority has then been heard, and whatever is later
    /// still is concurrent.
    async fn commit(self: &Arc<Self>, key_hash: u64, mut message: Message) -> Result<Response<Body>, Defeat> {
        let deadline = clock::now() + self.timeout;
        let held = |reply: &Response<Bytes>| headers::number(reply.headers(), headers::HELD).unwrap_or(0);
        let mut version = self.versions.lock().next(clock::now());
        headers::put_version(&mut message.headers, version);
        let mut replies = self.ask_majority(key_hash, message.clone(), deadline).await?;
        let newest = replies.iter().max_by_key(|reply| held(reply));
        let (status, newest) =
            newest.map_or((StatusCode::NO_CONTENT, 0), |reply| (reply.status(), held(reply)));
        if newest >= version {
            self.books.count(|activity| activity.retries += 1);
            version = self.versions.lock().above(newest, process::new_incarnation(), clock::now());
            headers::put_version(&mut message.headers, version);
            replies = self.ask_majority(key_hash, message.clone(), deadline).await?;
        }
        let mut reply = empty(status);
        let served = replies.last().and_then(|reply| reply.headers().get(headers::SERVED));
        reply.headers_mut().extend(served.map(|served| (headers::SERVED, served.clone())));
        reply.headers_mut().extend((message.method == Method::PUT).then(|| (ETAG, headers::tag(version))));
        headers::put_version(reply.headers_mut(), version);
        Ok(reply)
    }
}
