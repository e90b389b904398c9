//! The write path: a record is acknowledged once it is synced.

use std::sync::Arc;

use bytes::Bytes;
use hyper::body::Incoming;
use sojourn_routing::ObjectId;
use sojourn_storage::Job;
use sojourn_wire::intake::Piece;
use sojourn_wire::peer::Upload;
use sojourn_wire::process;

use crate::disk::Timed;
use crate::failure::Unserved;
use crate::object::Object;
use crate::store::Store;
use crate::volume::{Evict, Kind, Location, Manifest, Record, Writer};

/// Chunks whose write is still to come. If it has not when this is dropped, their room is freed.
pub struct Staged {
    store: Arc<Store>,
    pub id: u64,
}

impl Staged {
    pub fn new(store: &Arc<Store>) -> Self {
        Self { store: store.clone(), id: process::new_incarnation() }
    }
}

impl Drop for Staged {
    fn drop(&mut self) {
        self.store.abandon(self.id);
    }
}

pub enum Taken {
    Whole(Piece),
    Chunked(Manifest, Staged),
}

impl Store {
    /// Gives what was held of the key before. A write that an access point made under `epoch` is refused once the
    /// node has a newer view. `charge` is kept for as long as the record is in memory.
    pub async fn write(
        self: &Arc<Self>,
        record: Record,
        epoch: Option<u64>,
        charge: impl Send + 'static,
    ) -> Result<Timed<Option<Location>>, Unserved> {
        let (id, version) = (ObjectId::of(&record.key), record.version);
        let object = Object::of(&record).filter(|_| record.kind == Kind::WRITTEN);
        let job = move |writer: &mut Writer| {
            if epoch.zip(writer.volume.roster()).is_some_and(|(epoch, roster)| epoch < roster.view.epoch) {
                return Ok(Err(Unserved::OtherView));
            }
            if record.manifest().is_some_and(|manifest| !writer.has_chunks(manifest)) {
                return Ok(Err(Unserved::NoChunks));
            }
            let held = writer.volume.location(id);
            writer.append(&record, Evict::AnyCopy).map(|()| Ok((held, charge)))
        };
        let Timed { value, wait, service } = self.commit(Job::Write, id.key_hash(), job).await?;
        let (held, _charge) = value?;
        if self.volume.holds(id).version() == version {
            match object {
                Some(object) => self.cache(id, &object),
                None => self.state.lock().cache.remove(&id),
            }
        }
        Ok(Timed { value: held, wait, service })
    }

    /// Stores one chunk of a large object.
    pub async fn stage(
        self: &Arc<Self>,
        upload: Upload,
        bytes: Bytes,
        charge: impl Send + 'static,
    ) -> Result<(), Unserved> {
        let record = Record::chunk(upload.id, upload.chunk, bytes);
        let job = move |writer: &mut Writer| {
            if upload.chunk == 0 {
                writer.check_could_fit(Kind::CHUNK, upload.bytes, Evict::AnyCopy)?;
            }
            writer.append(&record, Evict::AnyCopy).map(|()| charge)
        };
        self.commit(Job::Chore, upload.id ^ u64::from(upload.chunk), job).await.map(drop)
    }

    /// Behind whatever the volume is still storing of it, its write included.
    pub fn abandon(&self, upload: u64) {
        drop(self.committer.try_start(move |writer| writer.abandon(upload)));
    }

    /// Reads a client's object, and stages it if it is large.
    pub async fn take_in(self: &Arc<Self>, body: Incoming) -> Result<Taken, Unserved> {
        let mut intake = self.budget.take_in(body)?;
        let mut piece = intake.next().await?;
        if piece.is_last {
            return Ok(Taken::Whole(piece));
        }
        let staged = Staged::new(self);
        let mut upload = Upload { id: staged.id, chunk: 0, bytes: intake.length.unwrap_or(0) };
        loop {
            let is_last = piece.is_last;
            self.stage(upload, piece.bytes.clone(), piece).await?;
            if is_last {
                return Ok(Taken::Chunked(Manifest { upload: staged.id, bytes: intake.taken }, staged));
            }
            (piece, upload.chunk) = (intake.next().await?, upload.chunk + 1);
        }
    }
}
