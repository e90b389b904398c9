//! Copies records from a peer, no faster than `node.transferRate`.

use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, Bytes};
use sojourn_crds::CHUNK_BYTES;
use sojourn_routing::ObjectId;
use sojourn_stats::NodeId;
use sojourn_storage::Job;
use sojourn_wire::peer::{self, Holds, Listed, Message, Upload};
use tokio::time::Instant;

use crate::failure::Unserved;
use crate::store::Store;
use crate::volume::{Evict, Manifest, Position, Record, Writer, is_full};

const BATCH_RECORDS: usize = 4096;
/// A transfer queues for the peer's disk like any read.
const TIMEOUT: Duration = Duration::from_secs(15);

pub enum Trouble {
    Peer,
    Volume(String),
}

impl From<Unserved> for Trouble {
    fn from(failure: Unserved) -> Self {
        match failure {
            Unserved::Full(_) | Unserved::Volume(_) => Self::Volume(failure.to_string()),
            _ => Self::Peer,
        }
    }
}

pub struct Pace {
    bytes_a_second: f64,
    next: Instant,
}

impl Pace {
    pub fn new(store: &Store) -> Self {
        Self { bytes_a_second: store.spec.transfer_rate.0 as f64, next: Instant::now() }
    }

    async fn call(&mut self, store: &Store, peer: NodeId, message: Message) -> Result<Bytes, Trouble> {
        let start = Instant::now().max(self.next);
        let body = store.call(peer, message, TIMEOUT).await.map_err(|_| Trouble::Peer)?.into_body();
        self.next = start + Duration::from_secs_f64(body.len() as f64 / self.bytes_a_second);
        tokio::time::sleep_until(self.next).await;
        Ok(body)
    }
}

fn lacks(store: &Store, id: ObjectId, theirs: Holds) -> bool {
    // A damaged record keeps its version, and an intact one of that version mends it.
    store.volume.location(id).is_none_or(|held| theirs > held.holds() && theirs.version() >= held.version())
}

/// Takes those of the listed records that are newer than what the node holds.
pub async fn pull(
    store: &Arc<Store>,
    peer: NodeId,
    mut listed: Vec<Listed>,
    pace: &mut Pace,
) -> Result<(), Trouble> {
    listed.retain(|(id, theirs, _)| lacks(store, *id, *theirs));
    let mut left = &listed[..];
    while !left.is_empty() {
        let (mut ids, mut bytes) = (Vec::new(), 0);
        for (id, _, record_bytes) in left.iter().take(BATCH_RECORDS) {
            ids.push(*id);
            bytes += u64::from(*record_bytes);
            if bytes >= CHUNK_BYTES {
                break;
            }
        }
        let mut reply = pace.call(store, peer, Message::json(peer::RECORDS, &ids)).await?;
        let covered =
            reply.try_get_u32_le().ok().filter(|covered| (1..=ids.len()).contains(&(*covered as usize)));
        left = &left[covered.ok_or(Trouble::Peer)? as usize..];
        let mut small = Vec::new();
        while !reply.is_empty() {
            let record = Record::decode(Position::IN_TRANSIT, &reply).ok_or(Trouble::Peer)?;
            reply.advance(record.bytes() as usize);
            match record.manifest() {
                Some(_) if record.kind.is_copy() => {}
                Some(manifest) => {
                    pull_chunks(store, peer, manifest, pace).await?;
                    store_all(store, vec![record]).await?;
                }
                None => small.push(record),
            }
        }
        store_all(store, small).await?;
    }
    Ok(())
}

async fn pull_chunks(
    store: &Arc<Store>,
    peer: NodeId,
    manifest: Manifest,
    pace: &mut Pace,
) -> Result<(), Trouble> {
    for chunk in
        (0..manifest.chunks()).filter(|chunk| store.volume.find_chunk(manifest.upload, *chunk).is_none())
    {
        let upload = Upload { id: manifest.upload, chunk, bytes: manifest.bytes };
        let reply = pace.call(store, peer, Message::post(peer::CHUNK, Bytes::new()).about(upload)).await?;
        store.stage(upload, reply, ()).await?;
    }
    Ok(())
}

/// Copies of the origin's objects take only room that is free.
async fn store_all(store: &Arc<Store>, mut records: Vec<Record>) -> Result<(), Trouble> {
    let is_current = |record: &Record| {
        store.origin.still_gives(record.kind, record.version, &record.key, record.head().body_bytes)
    };
    records.retain(|record| !record.kind.is_copy() || is_current(record));
    let Some(first) = records.first() else { return Ok(()) };
    let hash = sojourn_routing::key_hash(&first.key);
    let job = move |writer: &mut Writer| {
        let mut written = 0;
        for record in &records {
            if record.manifest().is_some_and(|manifest| !writer.has_chunks(manifest)) {
                return Ok(None);
            }
            match writer.append(record, if record.kind.is_copy() { Evict::Nothing } else { Evict::AnyCopy }) {
                Err(error) if record.kind.is_copy() && is_full(&error) => {}
                appended => appended?,
            }
            written += u64::from(!record.kind.is_copy());
        }
        Ok(Some(written))
    };
    let written = store.commit(Job::Chore, hash, job).await?.value.ok_or(Trouble::Peer)?;
    store.count(|activity| activity.transferred += written);
    Ok(())
}
