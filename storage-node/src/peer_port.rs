//! Answers the cluster's own processes on the data port; `sojourn_wire::peer` has the routes.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use hyper::body::Incoming;
use hyper::http::request::Parts;
use hyper::{Request, Response, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sojourn_routing::ObjectId;
use sojourn_storage::Job;
use sojourn_wire::Body;
use sojourn_wire::admin::unauthorized;
use sojourn_wire::intake::NotTaken;
use sojourn_wire::peer::{self, Holds, Listing, To, Upload};
use sojourn_wire::server::{empty, text};

use crate::disk::unless_damaged;
use crate::failure::Unserved;
use crate::store::Store;
use crate::volume::{Kind, Position, Stored};

/// Room for a view of the most nodes.
const MAX_MESSAGE_BYTES: usize = 8 << 20;
/// A reply of records ends with the one that brings it to this length.
const RECORDS_BYTES: u64 = 2 << 20;
const READS_AT_ONCE: usize = 16;
/// Requests wait while the cache is listed.
const HOT_OBJECTS: usize = 50_000;

/// Why a call that names a node and a view is not for this node, as it is now.
pub fn refusal(store: &Store, head: &Parts) -> Option<Response<Body>> {
    if !store.peers.client.token.admits(&head.headers) {
        return Some(unauthorized("token"));
    }
    let Some(to) = To::of(&head.headers).filter(|to| to.node == store.id) else {
        return Some(text(StatusCode::MISDIRECTED_REQUEST, format!("this is node {}", store.id)));
    };
    // A listing vouches that no older write will follow it, so the node must have the caller's view by then.
    let is_fit = |epoch| if head.uri.path() == peer::LIST { to.epoch == epoch } else { to.epoch >= epoch };
    let agrees =
        store.volume.roster().is_some_and(|roster| roster.view.born == to.born && is_fit(roster.view.epoch));
    (!agrees).then(|| Unserved::OtherView.reply())
}

fn json(value: &impl Serialize) -> Result<Response<Body>, Unserved> {
    Ok(Response::new(serde_json::to_vec(value).map_err(std::io::Error::from)?.into()))
}

async fn parsed<T: DeserializeOwned>(body: Incoming) -> Result<T, Unserved> {
    use http_body_util::{BodyExt, Limited};
    let broken = |cause: &dyn std::fmt::Display| NotTaken::Broken(cause.to_string());
    let text =
        Limited::new(body, MAX_MESSAGE_BYTES).collect().await.map_err(|error| broken(&error))?.to_bytes();
    Ok(serde_json::from_slice(&text).map_err(|error| broken(&error))?)
}

pub async fn answer(store: &Arc<Store>, request: Request<Incoming>) -> Result<Response<Body>, Unserved> {
    let (head, body) = request.into_parts();
    if head.uri.path() == peer::VIEW && store.peers.client.token.admits(&head.headers) {
        store.hear_of(parsed(body).await?).await?;
        return json(&store.volume.roster().map(|roster| roster.view.clone()).unwrap_or_default());
    }
    if let Some(refusal) = refusal(store, &head) {
        return Ok(refusal);
    }
    match (head.uri.path(), Upload::of(&head.headers)) {
        (peer::HOLDS, _) => {
            let ids: Vec<ObjectId> = parsed(body).await?;
            let serves = || {
                store
                    .volume
                    .roster()
                    .is_some_and(|roster| roster.serving().is_some_and(|map| store.id.index() < map.nodes()))
            };
            if !ids.is_empty() && store.repairs.may_have_forgotten() && serves() {
                return Err(Unserved::NoReplica);
            }
            json(&ids.into_iter().map(|id| store.volume.holds(id)).collect::<Vec<Holds>>())
        }
        (peer::LIST, _) => {
            let (store, listing): (_, Listing) = (store.clone(), parsed(body).await?);
            let roster = store.volume.roster().ok_or(Unserved::OtherView)?;
            let list = move || {
                json(&store.volume.list(listing, store.incarnation, |hash| roster.gives(listing.node, hash)))
            };
            tokio::task::spawn_blocking(list).await.map_err(|_| Unserved::Stopping)?
        }
        (peer::RECORDS, _) => Ok(Response::new(records(store, parsed(body).await?).await?.into())),
        (peer::HOT, _) => {
            let hottest: Vec<_> = store
                .state
                .lock()
                .cache
                .hottest()
                .take(HOT_OBJECTS)
                .map(|(id, bytes)| (*id, bytes))
                .collect();
            json(&hottest)
        }
        (peer::CHUNK, Some(upload)) => Ok(Response::new(chunk(store, upload).await?.into())),
        (peer::STAGE, Some(upload)) => {
            let piece = store.budget.take_in(body)?.next().await?;
            store.stage(upload, piece.bytes.clone(), piece).await.map(|()| empty(StatusCode::NO_CONTENT))
        }
        (peer::ABANDON, Some(upload)) => {
            store.abandon(upload.id);
            Ok(empty(StatusCode::NO_CONTENT))
        }
        (path, _) => Ok(text(StatusCode::NOT_FOUND, format!("there is no POST {path} here"))),
    }
}

/// How many of the ids the reply covers, in four bytes, and then the records. It is one job of a disk.
async fn records(store: &Arc<Store>, ids: Vec<ObjectId>) -> Result<Vec<u8>, Unserved> {
    let (mut found, mut bytes, mut covered) = (Vec::new(), 0, 0_u32);
    for id in &ids {
        let stored = store.volume.find(*id).filter(|stored| stored.location.kind() != Kind::LOST);
        bytes += stored.as_ref().map_or(0, |stored| u64::from(stored.location.bytes()));
        found.extend(stored.map(|stored| (*id, stored)));
        covered += 1;
        if bytes >= RECORDS_BYTES {
            break;
        }
    }
    let reader = store.clone();
    let read_all = || async move {
        let store = &reader;
        let read = |(id, stored): (ObjectId, Stored)| async move {
            let bytes = unless_damaged(store.engine.read(stored.extent()).await)?;
            let record = bytes.and_then(|bytes| stored.decode(&bytes));
            Ok::<_, Unserved>(record.ok_or_else(|| store.report_damage(id, stored.location.position)).ok())
        };
        let (mut records, mut reply) =
            (stream::iter(found).map(read).buffered(READS_AT_ONCE), covered.to_le_bytes().to_vec());
        while let Some(record) = records.next().await {
            record?.inspect(|record| record.encode(Position::IN_TRANSIT, &mut reply));
        }
        Ok(reply)
    };
    store.on_disk(Job::Chore, ids.first().map_or(0, |id| id.key_hash()), read_all).await?.value
}

async fn chunk(store: &Arc<Store>, Upload { id, chunk, .. }: Upload) -> Result<Bytes, Unserved> {
    let stored = store.volume.find_chunk(id, chunk).ok_or(Unserved::NoChunks)?;
    let Some(record) = store.read_record(Job::Chore, id ^ u64::from(chunk), stored).await?.value else {
        store.count(|activity| activity.damaged += 1);
        store.volume.report_damaged_chunk(id, chunk);
        store.repairs.start_afresh();
        return Err(Unserved::NoChunks);
    };
    Ok(record.parts().unwrap_or_default().1)
}
