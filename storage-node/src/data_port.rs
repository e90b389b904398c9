//! GET, HEAD, PUT and DELETE of a key.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use hyper::body::Incoming;
use hyper::header::{self, CONTENT_TYPE, ETAG, HeaderValue};
use hyper::http::request::Parts;
use hyper::{HeaderMap, Method, Request, Response, StatusCode};
use sojourn_crds::MAX_OBJECT_BYTES;
use sojourn_routing::ObjectId;
use sojourn_stats::{NodeId, Served, Tier};
use sojourn_wire::peer::{self, To, Upload};
use sojourn_wire::server::{empty, text, unavailable};
use sojourn_wire::{Body, clock, headers, key};

use crate::disk::Timed;
use crate::failure::Unserved;
use crate::read::{Answer, Ask};
use crate::store::Store;
use crate::volume::{Kind, Labels, Manifest, Record};
use crate::write::Taken;
use crate::{faults, peer_port};

pub async fn answer(store: Arc<Store>, request: Request<Incoming>) -> Response<Body> {
    faults::sit_out_pause(&store).await;
    // An event loop takes a connection for each read.
    let closes = store.workers.is_some() && matches!(*request.method(), Method::GET | Method::HEAD);
    let mut response = route(&store, request).await.unwrap_or_else(|failure| failure.reply());
    faults::sit_out_pause(&store).await;
    headers::put_feedback(response.headers_mut(), &store.feedback());
    response.headers_mut().extend(closes.then(|| (header::CONNECTION, HeaderValue::from_static("close"))));
    response
}

async fn route(store: &Arc<Store>, request: Request<Incoming>) -> Result<Response<Body>, Unserved> {
    if let Some(refusal) = store.door.refusal(request.headers()) {
        return Ok(refusal);
    }
    if let Some((_, cause)) = store.peers.refusal() {
        return Ok(unavailable(cause));
    }
    if request.method() == Method::POST && request.uri().path().starts_with(peer::PREFIX) {
        return Box::pin(peer_port::answer(store, request)).await;
    }
    let (head, body) = request.into_parts();
    match key::named_by(&head) {
        Err(bad_request) => Ok(bad_request.reply()),
        Ok(key) if matches!(head.method, Method::GET | Method::HEAD) => read(store, &key, &head).await,
        Ok(key) => Box::pin(write(store, &key, &head, body)).await,
    }
}

fn timed(
    store: &Store,
    mut reply: Response<Body>,
    tier: Tier,
    wait: Duration,
    service: Duration,
) -> Response<Body> {
    headers::put_served(
        reply.headers_mut(),
        &Served { node: store.id, tier, backlog: Duration::ZERO, wait, service },
    );
    reply
}

fn absent(version: u64) -> Response<Body> {
    let mut reply = text(StatusCode::NOT_FOUND, "there is no such object");
    headers::put_version(reply.headers_mut(), version);
    reply
}

/// HEAD reads the object like GET, and hyper leaves the body out. Answered from the index, it would be a
/// second, quicker kind of request in statistics that the predictor takes for one kind.
async fn read(store: &Arc<Store>, key: &str, head: &Parts) -> Result<Response<Body>, Unserved> {
    let named_bytes =
        headers::number(&head.headers, headers::SIZE).filter(|bytes| *bytes <= MAX_OBJECT_BYTES);
    if named_bytes.is_none() && head.headers.contains_key(headers::SIZE) {
        let problem = format!("Sojourn-Size must be a whole number of bytes from 0 to {MAX_OBJECT_BYTES}");
        return Ok(text(StatusCode::BAD_REQUEST, problem));
    }
    let ask = Ask {
        named_bytes,
        within: headers::within(&head.headers),
        at_least: headers::number(&head.headers, headers::AT_LEAST),
        is_passed_on: head.headers.contains_key(headers::PASSED_ON),
        ..Ask::new(key)
    };
    let answer = match &store.workers {
        None => store.read(ask).await,
        Some(workers) => Box::pin(workers.read(store, ask)).await,
    };
    match answer? {
        Answer::Found(tier, Timed { value, wait, service }) => {
            Ok(timed(store, store.reply_with(ask.id, value, &head.headers), tier, wait, service))
        }
        Answer::Absent(version) => {
            Ok(timed(store, absent(version), Tier::Memory, Duration::ZERO, Duration::ZERO))
        }
        Answer::PassTo(node) => Box::pin(pass_on(store, Some(node), key, head)).await,
        Answer::PassToOrigin => Box::pin(pass_on(store, None, key, head)).await,
    }
}

async fn pass_on(
    store: &Store,
    replica: Option<NodeId>,
    key: &str,
    head: &Parts,
) -> Result<Response<Body>, Unserved> {
    use header::{
        ACCEPT_RANGES, CONTENT_LENGTH, CONTENT_RANGE, IF_MATCH, IF_NONE_MATCH, IF_RANGE, RANGE, RETRY_AFTER,
    };
    let only = |names: &[header::HeaderName], all: &HeaderMap| -> HeaderMap {
        all.iter()
            .filter(|(name, _)| names.contains(name))
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect()
    };
    let mut asked =
        only(&[RANGE, IF_RANGE, IF_MATCH, IF_NONE_MATCH, headers::SIZE, headers::AT_LEAST], &head.headers);
    asked.extend(sojourn_telemetry::context_in(&head.headers));
    let (start, method) = (clock::now(), head.method.clone());
    let (tier, reply) = match replica {
        Some(node) => (Tier::Replica, Some(store.ask_replica(node, key, method, asked).await?)),
        None => (Tier::Origin, store.ask_origin(key, method, asked).await?),
    };
    let mut reply = reply.map_or_else(|| absent(0), |reply| reply.map(Body::passing_on));
    let kept =
        [CONTENT_LENGTH, CONTENT_TYPE, CONTENT_RANGE, ACCEPT_RANGES, ETAG, RETRY_AFTER, headers::VERSION];
    *reply.headers_mut() = only(&kept, reply.headers());
    let service = clock::now() - start;
    store.count_missing(tier, service);
    Ok(timed(store, reply, tier, Duration::ZERO, service))
}

/// An access point's write names its version and its view. One that comes straight from a client is stored here
/// alone, and left to repair.
async fn write(
    store: &Arc<Store>,
    key: &str,
    head: &Parts,
    body: Incoming,
) -> Result<Response<Body>, Unserved> {
    let to = To::of(&head.headers);
    if let Some(refusal) = to.and_then(|_| peer_port::refusal(store, head)) {
        return Ok(refusal);
    }
    if store.volume.roster().is_some_and(|roster| !roster.view.takes_writes()) {
        return Ok(key::BadRequest::ReadOnly.reply());
    }
    let staged =
        to.and(Upload::of(&head.headers)).map(|upload| Manifest { upload: upload.id, bytes: upload.bytes });
    let taken =
        if head.method == Method::PUT && staged.is_none() { Some(store.take_in(body).await?) } else { None };
    let version = to.and(headers::number(&head.headers, headers::VERSION)).unwrap_or_else(|| {
        let held = store.volume.location(ObjectId::of(key)).map_or(0, |held| held.version());
        store.versions.lock().above(held, 0, clock::now())
    });
    let labels = Labels { content_type: head.headers.get(CONTENT_TYPE).cloned(), tag: None };
    let large = |manifest: Manifest| {
        Record::labelled(Kind::WRITTEN_LARGE, version, key, &labels, &manifest.encoded())
    };
    let (record, charge, _staged) = match (taken, staged) {
        (Some(Taken::Whole(mut piece)), _) => {
            let record =
                Record::labelled(Kind::WRITTEN, version, key, &labels, &std::mem::take(&mut piece.bytes));
            (record, Some(piece), None)
        }
        (Some(Taken::Chunked(manifest, staged)), _) => (large(manifest), None, Some(staged)),
        (None, Some(manifest)) => (large(manifest), None, None),
        (None, None) => (Record::new(Kind::DELETED, version, key, Bytes::new()), None, None),
    };
    let Timed { value: held, wait, service } = store.write(record, to.map(|to| to.epoch), charge).await?;

    let in_dataset = || store.origin.synthetic().is_some_and(|origin| origin.0.contains(key));
    let existed = held.map_or_else(in_dataset, |held| held.kind() != Kind::DELETED);
    let mut reply = empty(if existed || head.method == Method::DELETE {
        StatusCode::NO_CONTENT
    } else {
        StatusCode::CREATED
    });
    reply.headers_mut().insert(headers::HELD, HeaderValue::from(held.map_or(0, |held| held.version())));
    reply.headers_mut().extend((head.method == Method::PUT).then(|| (ETAG, headers::tag(version))));
    headers::put_version(reply.headers_mut(), version);
    Ok(timed(store, reply, Tier::Disk, wait, service))
}
