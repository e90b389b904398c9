//! Fetches a missing object once for all the reads that wait for it, and stores it after they have been answered.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use foldhash::HashMap;
use parking_lot::Mutex;
use sojourn_routing::ObjectId;
use sojourn_stats::{NodeId, Tier};
use sojourn_storage::CACHE_ENTRY_OVERHEAD_BYTES;
use tokio::sync::watch;

use crate::failure::Unserved;
use crate::object::Object;
use crate::store::{INLINE_BYTES, Store, in_proportion};
use crate::volume::{Evict, Record};

/// Once this much waits for the volume, further objects are served without being stored.
const MAX_UNWRITTEN_BYTES: u64 = 16 << 20;
const MAX_FETCHES: usize = 1024;

#[derive(Clone)]
pub enum PagedIn {
    Object(Object),
    Absent,
    TooLarge,
}

pub type Outcome = Result<(Tier, PagedIn), Unserved>;
/// With the size that the synthetic origin is to give it.
type Wanted = (ObjectId, Option<u64>);

#[derive(Default)]
pub struct PageIns {
    fetches: Mutex<HashMap<Wanted, watch::Receiver<Option<Outcome>>>>,
    /// Objects on their way to the volume, and their weight. They are served from here meanwhile.
    unwritten: Mutex<(HashMap<ObjectId, Object>, u64)>,
    unstored: AtomicU64,
}

impl PageIns {
    pub fn unwritten(&self, id: ObjectId) -> Option<Object> {
        self.unwritten.lock().0.get(&id).cloned()
    }

    pub fn is_fetching(&self, id: ObjectId, origin_bytes: Option<u64>) -> bool {
        self.fetches.lock().contains_key(&(id, origin_bytes))
    }

    /// How many fetched objects the volume had no room or no time for.
    pub fn unstored(&self) -> u64 {
        self.unstored.load(Ordering::Relaxed)
    }

    pub fn count_unstored(&self, cause: &dyn std::fmt::Display) {
        if self.unstored.fetch_add(1, Ordering::Relaxed) == 0 {
            tracing::warn!("serving objects from the origin without storing them: {cause}");
        }
    }
}

impl Store {
    /// `with_copy` is a replica to try before an HTTP origin.
    pub async fn page_in(
        self: &Arc<Self>,
        key: &str,
        id: ObjectId,
        origin_bytes: Option<u64>,
        with_copy: Option<NodeId>,
    ) -> Outcome {
        if let Some(bytes) = origin_bytes.filter(|bytes| *bytes <= INLINE_BYTES) {
            return self.make(key, id, bytes);
        }
        let mut outcome = {
            let mut fetches = self.page_ins.fetches.lock();
            if fetches.len() >= MAX_FETCHES && !fetches.contains_key(&(id, origin_bytes)) {
                return Err(Unserved::QueueFull);
            }
            let fetch = || self.start_fetch(key.to_owned(), (id, origin_bytes), with_copy);
            fetches.entry((id, origin_bytes)).or_insert_with(fetch).clone()
        };
        outcome
            .wait_for(Option::is_some)
            .await
            .ok()
            .and_then(|outcome| outcome.clone())
            .unwrap_or(Err(Unserved::Stopping))
    }

    /// In a task of its own, so that it outlasts the read that began it.
    fn start_fetch(
        self: &Arc<Self>,
        key: String,
        wanted: Wanted,
        with_copy: Option<NodeId>,
    ) -> watch::Receiver<Option<Outcome>> {
        let (store, (told, outcome), (id, origin_bytes)) = (self.clone(), watch::channel(None), wanted);
        tokio::spawn(async move {
            let tell = |outcome| drop(told.send_replace(Some(outcome)));
            match origin_bytes {
                Some(bytes) => {
                    let maker = store.clone();
                    tell(
                        in_proportion(bytes, move || maker.make(&key, id, bytes))
                            .await
                            .unwrap_or(Err(Unserved::Stopping)),
                    );
                }
                None => {
                    store.fetch(&key, id, with_copy, &tell).await.unwrap_or_else(|failure| tell(Err(failure)))
                }
            }
            store.page_ins.fetches.lock().remove(&wanted);
        });
        outcome
    }

    fn make(self: &Arc<Self>, key: &str, id: ObjectId, bytes: u64) -> Outcome {
        let made = self.origin.synthetic().and_then(|origin| self.keep(id, origin.fetch(key, bytes)));
        Ok((Tier::Origin, made.map_or(PagedIn::Absent, PagedIn::Object)))
    }

    /// Caches a copy and has it stored.
    pub fn keep(self: &Arc<Self>, id: ObjectId, record: Record) -> Option<Object> {
        let (object, weight) = (Object::of(&record)?, record.bytes() + CACHE_ENTRY_OVERHEAD_BYTES);
        self.cache(id, &object);
        let (waiting, waiting_bytes) = &mut *self.page_ins.unwritten.lock();
        let store = move |writer: &mut crate::volume::Writer| writer.append(&record, Evict::AnyCopy);
        let Some(stored) =
            (*waiting_bytes < MAX_UNWRITTEN_BYTES).then(|| self.committer.try_start(store)).flatten()
        else {
            self.page_ins.count_unstored(&"the volume cannot keep up");
            return Some(object);
        };
        *waiting_bytes += weight;
        waiting.insert(id, object.clone());
        let (store, bytes) = (self.clone(), object.bytes());
        self.runtime.spawn(async move {
            stored.await.unwrap_or_else(|error| store.page_ins.count_unstored(&error));
            let (waiting, waiting_bytes) = &mut *store.page_ins.unwritten.lock();
            *waiting_bytes -= weight;
            // It may have been fetched again at another size meanwhile.
            if waiting.get(&id).is_some_and(|held| held.bytes() == bytes) {
                waiting.remove(&id);
            }
        });
        Some(object)
    }
}
