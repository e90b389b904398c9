//! The read path: memory, a disk's queue, another replica, and last the origin.

use std::sync::Arc;
use std::time::Duration;

use sojourn_routing::ObjectId;
use sojourn_stats::{NodeId, Tier};
use sojourn_storage::Job;
use sojourn_wire::clock;
use sojourn_wire::peer::Holds;
use tokio::sync::watch;

use crate::disk::Timed;
use crate::failure::Unserved;
use crate::object::{Chunks, Contents, Object};
use crate::origin::Origin;
use crate::page_in::PagedIn;
use crate::store::Store;
use crate::volume::{Kind, Location, Position, RECORD_HEADER_BYTES};

#[derive(Clone, Copy)]
pub struct Ask<'a> {
    pub key: &'a str,
    pub id: ObjectId,
    /// The size that the synthetic origin is to give the key.
    pub named_bytes: Option<u64>,
    /// A disk read is declined if it would probably take longer.
    pub within: Option<Duration>,
    pub at_least: Option<u64>,
    pub is_passed_on: bool,
}

pub enum Answer {
    Found(Tier, Timed<Object>),
    /// With the tombstone's version, or 0.
    Absent(u64),
    PassTo(NodeId),
    /// The object is large, and the volume cannot take it.
    PassToOrigin,
}

impl<'a> Ask<'a> {
    pub fn new(key: &'a str) -> Self {
        Self {
            key,
            id: ObjectId::of(key),
            named_bytes: None,
            within: None,
            at_least: None,
            is_passed_on: false,
        }
    }
}

fn at_once<T>(value: T) -> Timed<T> {
    Timed { value, wait: Duration::ZERO, service: Duration::ZERO }
}

impl Store {
    pub async fn read(self: &Arc<Self>, ask: Ask<'_>) -> Result<Answer, Unserved> {
        // What is not in memory is boxed, or every request would copy its futures.
        // Damage that a turn finds changes the index, so the next one goes elsewhere.
        loop {
            let held = self.volume.touch(ask.id);
            if (ask.at_least.is_some() || self.volume.is_written())
                && let Some(node) = self.better_replica(ask, held).await?
            {
                return Ok(Answer::PassTo(node));
            }
            let version = held.map_or(0, |held| held.version());
            let origin_bytes =
                self.origin.synthetic().and_then(|origin| origin.size_of(ask.key, ask.named_bytes));
            let is_current = |bytes: u64| version > 0 || origin_bytes.is_none_or(|wanted| wanted == bytes);
            if held.is_some_and(|held| held.kind() == Kind::DELETED) {
                return Ok(self.absent(version));
            }
            if let Some(object) =
                self.read_memory(ask.id, |object| object.version == version && is_current(object.bytes()))
            {
                return Ok(Answer::Found(Tier::Memory, at_once(object)));
            }
            let object_bytes = |held: Location| {
                u64::from(held.bytes()).saturating_sub((RECORD_HEADER_BYTES + ask.key.len()) as u64)
            };
            if held.is_none_or(|held| !is_current(object_bytes(held))) {
                if let Some(answer) = Box::pin(self.read_missing(ask, origin_bytes)).await? {
                    return Ok(answer);
                }
            } else if let Some(found) = Box::pin(self.read_disk(ask, held)).await? {
                return Ok(Answer::Found(Tier::Disk, found));
            }
        }
    }

    fn absent(&self, version: u64) -> Answer {
        self.count(|activity| activity.work.memory_reads += 1);
        Answer::Absent(version)
    }

    /// The node to pass a read to, if what this one holds may not be good enough.
    async fn better_replica(
        self: &Arc<Self>,
        ask: Ask<'_>,
        held: Option<Location>,
    ) -> Result<Option<NodeId>, Unserved> {
        let (ours, least) =
            (held.map_or(Holds::Nothing, |held| held.holds()), held.map_or(0, |held| held.version()));
        let least = least.max(ask.at_least.unwrap_or(0));
        let is_behind = ours.version() < least;
        let (is_stray, has_view) = match &*self.volume.roster.borrow() {
            Some(roster) => {
                (roster.serving().is_some_and(|map| !map.holds(self.id, ask.id.key_hash())), true)
            }
            None => (false, false),
        };
        if ask.is_passed_on || !has_view || !(is_behind || is_stray || self.repairs.is_catching_up()) {
            // An empty volume that no view has reached yet knows nothing of what was written.
            return if is_behind || !has_view && !self.volume.has_writes() {
                Err(Unserved::NoReplica)
            } else {
                Ok(None)
            };
        }
        match Box::pin(self.best_replica(ask.id)).await.filter(|(_, theirs)| theirs.version() >= least) {
            Some((node, _)) if is_stray => Ok(Some(node)),
            Some((node, theirs)) if theirs.version() > ours.version() => {
                self.mend(ask.id, theirs, node);
                Ok(Some(node))
            }
            None if is_behind || is_stray && ours.version() == 0 => Err(Unserved::NoReplica),
            _ => Ok(None),
        }
    }

    fn read_memory(&self, id: ObjectId, is_usable: impl Fn(&Object) -> bool) -> Option<Object> {
        let mut state = self.state.lock();
        let cached = state.cache.get(&id).filter(|object| is_usable(object)).cloned();
        let object = cached.or_else(|| self.page_ins.unwritten(id).filter(is_usable))?;
        state.activity.work.memory_reads += 1;
        Some(object)
    }

    /// `None` if the record is damaged, or is no longer of the kind that `held` was.
    async fn read_disk(
        self: &Arc<Self>,
        ask: Ask<'_>,
        held: Option<Location>,
    ) -> Result<Option<Timed<Object>>, Unserved> {
        let (id, hash, kind) = (ask.id, ask.id.key_hash(), held.map(|held| held.kind()));
        let found = match kind.is_some_and(Kind::is_large) {
            true => self.volume.find_with_chunks(id),
            false => self.volume.find(id).map(|stored| (stored, Vec::new())),
        };
        let Some((stored, chunks)) = found.filter(|(stored, _)| Some(stored.location.kind()) == kind) else {
            return Ok(None);
        };
        let is_too_slow = |limit| {
            let disks = &self.state.lock().disks;
            disks.would_exceed(disks.disk_of(hash), limit, clock::now())
        };
        if ask.within.is_some_and(is_too_slow) {
            return Err(Unserved::TooSlow);
        }
        let position = stored.location.position;
        let Timed { value, wait, service } = self.read_record(Job::Read, hash, stored).await?;
        let record = value.filter(|record| *record.key == *ask.key);
        let Some((mut object, record)) = record.and_then(|record| Some((Object::of(&record)?, record)))
        else {
            self.report_damage(id, position);
            return Ok(None);
        };
        if let Some(manifest) = record.manifest() {
            let chunks =
                Chunks { bytes: manifest.bytes, stored: watch::channel(chunks).1, record: Some(position) };
            object.contents = Contents::Chunked(Arc::new(chunks));
        }
        self.cache(id, &object);
        Ok(Some(Timed { value: object, wait, service }))
    }

    pub fn report_damage(&self, id: ObjectId, position: Position) {
        tracing::warn!(
            "the object whose record is at byte {} of segment {} is damaged",
            position.offset,
            position.segment
        );
        self.count(|activity| activity.damaged += 1);
        self.volume.report_damage(id, position);
        self.repairs.start_afresh();
    }

    /// `None` if the object has come while the replicas were asked.
    async fn read_missing(
        self: &Arc<Self>,
        ask: Ask<'_>,
        origin_bytes: Option<u64>,
    ) -> Result<Option<Answer>, Unserved> {
        // The synthetic origin is quicker than any replica, which can know better only if something was written.
        let may_know_better = origin_bytes.is_none() || ask.at_least.is_some() || self.volume.is_written();
        let asks = may_know_better && !ask.is_passed_on && !self.page_ins.is_fetching(ask.id, origin_bytes);
        let best = if asks { self.best_replica(ask.id).await } else { None };
        let with_copy = match best {
            Some((node, theirs @ Holds::Version(_))) => {
                self.mend(ask.id, theirs, node);
                return Ok(Some(Answer::PassTo(node)));
            }
            // The origin's object, or none, would be older than what was written.
            Some((_, Holds::Damaged(_))) => return Err(Unserved::NoReplica),
            best => best.filter(|(_, theirs)| *theirs == Holds::Copy).map(|(node, _)| node),
        };
        if matches!(self.origin, Origin::Synthetic(_)) && origin_bytes.is_none() {
            return Ok(Some(with_copy.map_or_else(|| self.absent(0), Answer::PassTo)));
        }
        // In this order, since an object goes from the one to the other.
        let has_come = || self.page_ins.unwritten(ask.id).is_some() || self.volume.location(ask.id).is_some();
        if origin_bytes.is_none() && has_come() {
            return Ok(None);
        }
        let start = clock::now();
        let (tier, paged_in) = self.page_in(ask.key, ask.id, origin_bytes, with_copy).await?;
        let service = clock::now() - start;
        if !matches!(paged_in, PagedIn::TooLarge) {
            self.count_missing(tier, service);
        }
        Ok(Some(match paged_in {
            PagedIn::Object(object) => Answer::Found(tier, Timed { service, ..at_once(object) }),
            PagedIn::Absent => Answer::Absent(0),
            PagedIn::TooLarge => Answer::PassToOrigin,
        }))
    }

    pub fn count_missing(&self, tier: Tier, service: Duration) {
        self.count(|activity| {
            activity.work.origin_reads += 1;
            activity.work.replica_reads += u64::from(tier == Tier::Replica);
            activity.work.origin_service.record(service);
        });
    }
}
