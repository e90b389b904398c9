//! Gets objects over HTTP, from another replica or from an origin server.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, ETAG, HeaderValue};
use hyper::{HeaderMap, Method, Request, Response, StatusCode};
use sojourn_routing::ObjectId;
use sojourn_stats::{NodeId, Tier};
use sojourn_wire::intake::{Intake, NotTaken, Piece};
use sojourn_wire::peer::Upload;
use sojourn_wire::{Body, headers, key, with_causes};
use tokio::sync::watch;

use crate::failure::Unserved;
use crate::object::{Chunks, Contents, Object};
use crate::origin::Origin;
use crate::page_in::{Outcome, PagedIn};
use crate::store::Store;
use crate::volume::{Evict, Kind, Labels, Manifest, Record};
use crate::write::Staged;

const HEAD_TIMEOUT: Duration = Duration::from_secs(30);

async fn exchange<F, E>(
    url: String,
    method: Method,
    headers: HeaderMap,
    send: impl FnOnce(Request<Body>) -> F,
) -> Result<Response<Incoming>, String>
where
    F: Future<Output = Result<Response<Incoming>, E>>,
    E: std::error::Error,
{
    let mut request = Request::builder()
        .method(method)
        .uri(url)
        .body(Body::default())
        .map_err(|error| error.to_string())?;
    *request.headers_mut() = headers;
    let reply = tokio::time::timeout(HEAD_TIMEOUT, send(request)).await;
    reply.map_err(|_| format!("no answer within {HEAD_TIMEOUT:?}"))?.map_err(|error| with_causes(&error))
}

fn from_origin(cause: NotTaken) -> Unserved {
    if matches!(cause, NotTaken::Busy) { cause.into() } else { Unserved::Origin(cause.to_string()) }
}

impl Store {
    pub async fn ask_replica(
        &self,
        node: NodeId,
        key: &str,
        method: Method,
        mut headers: HeaderMap,
    ) -> Result<Response<Incoming>, Unserved> {
        let url =
            format!("http://{}{}", self.address_of(node).ok_or(Unserved::NoReplica)?, key::path_of(key));
        headers.insert(AUTHORIZATION, self.peers.client.token.header());
        headers.insert(headers::PASSED_ON, HeaderValue::from_static("1"));
        let reply = exchange(url, method, headers, |request| self.peers.client.http.request(request)).await;
        reply.map_err(|_| Unserved::NoReplica)
    }

    /// `None` if the origin has no such object.
    pub async fn ask_origin(
        &self,
        key: &str,
        method: Method,
        headers: HeaderMap,
    ) -> Result<Option<Response<Incoming>>, Unserved> {
        let Origin::Http(server) = &self.origin else { return Ok(None) };
        let Some(url) = server.url_of(key) else { return Ok(None) };
        let reply = exchange(url, method, headers, |request| server.client.request(request))
            .await
            .map_err(Unserved::Origin)?;
        match reply.status().as_u16() {
            200 | 206 | 304 | 412 | 416 => Ok(Some(reply)),
            404 | 410 => Ok(None),
            _ => Err(Unserved::Origin(format!("it answers {}", reply.status()))),
        }
    }

    /// Tells the waiting reads as soon as they can be answered, which for a large object is long before this ends.
    pub async fn fetch(
        self: &Arc<Self>,
        key: &str,
        id: ObjectId,
        with_copy: Option<NodeId>,
        tell: &impl Fn(Outcome),
    ) -> Result<(), Unserved> {
        let Origin::Http(server) = &self.origin else { return Err(Unserved::Stopping) };
        let from_replica = match with_copy {
            Some(node) => self.ask_replica(node, key, Method::GET, HeaderMap::new()).await.ok(),
            None => None,
        };
        let is_copy = |reply: &Response<_>| {
            reply.status() == StatusCode::OK && !reply.headers().contains_key(headers::VERSION)
        };
        let (tier, reply) = match from_replica.filter(is_copy) {
            Some(reply) => (Tier::Replica, Some(reply)),
            None => (Tier::Origin, self.ask_origin(key, Method::GET, HeaderMap::new()).await?),
        };
        let tell = |paged_in| tell(Ok((tier, paged_in)));
        let Some((head, body)) = reply.map(Response::into_parts) else {
            tell(PagedIn::Absent);
            return Ok(());
        };
        if head.status != StatusCode::OK {
            return Err(Unserved::Origin(format!(
                "it answers {} when asked for the whole object",
                head.status
            )));
        }
        let [content_type, tag] = [CONTENT_TYPE, ETAG].map(|name| head.headers.get(name).cloned());
        let mut intake = self.budget.take_in(body).map_err(from_origin)?;
        let first = intake.next().await.map_err(from_origin)?;
        if first.is_last {
            let of_contents = || {
                HeaderValue::try_from(format!(
                    "\"{:08x}-{:x}\"",
                    crc32fast::hash(&first.bytes),
                    first.bytes.len()
                ))
                .ok()
            };
            let labels = Labels { content_type, tag: tag.or_else(of_contents) };
            let record = Record::labelled(Kind::FETCHED, server.mark, key, &labels, &first.bytes);
            tell(self.keep(id, record).map_or(PagedIn::Absent, PagedIn::Object));
        } else if let Err(cause) =
            self.fetch_large((key, server.mark), Labels { content_type, tag }, first, intake, &tell).await
        {
            self.page_ins.count_unstored(&cause);
            tell(PagedIn::TooLarge);
        }
        Ok(())
    }

    /// Readers follow the chunks as they reach the volume.
    async fn fetch_large(
        self: &Arc<Self>,
        (key, mark): (&str, u64),
        labels: Labels,
        first: Piece,
        mut intake: Intake,
        tell: &impl Fn(PagedIn),
    ) -> Result<(), Unserved> {
        let bytes = intake
            .length
            .ok_or_else(|| Unserved::Origin("it does not give a large object's length".into()))?;
        let (staged, (arrived, stored)) = (Staged::new(self), watch::channel(Vec::new()));
        let manifest = Manifest { upload: staged.id, bytes };
        let record = Record::labelled(Kind::FETCHED_LARGE, mark, key, &labels, &manifest.encoded());
        let contents = Contents::Chunked(Arc::new(Chunks { bytes, stored, record: None }));
        let mut unannounced = Some(Object { contents, version: 0, labels: Some(Arc::new(labels)) });
        let mut first = Some(first);
        for chunk in 0..manifest.chunks() {
            let piece = match first.take() {
                Some(piece) => piece,
                None => intake.next().await.map_err(from_origin)?,
            };
            self.stage(Upload { id: staged.id, chunk, bytes }, piece.bytes.clone(), piece).await?;
            let stored = self.volume.find_chunk(staged.id, chunk).ok_or(Unserved::NoChunks)?;
            arrived.send_modify(|chunks| chunks.push(stored));
            unannounced.take().into_iter().for_each(|object| tell(PagedIn::Object(object)));
        }
        Ok(self.committer.run(move |writer| writer.append(&record, Evict::AnyCopy)).await?)
    }
}
