//! Stores what requests fetched from the origin, after they have been answered.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use parking_lot::Mutex;
use sojourn_routing::key_hash;
use sojourn_storage::CACHE_ENTRY_OVERHEAD_BYTES;
use tokio::sync::Notify;

use crate::volume::{Writer, is_full};

/// Once this much waits for the volume, further objects are served without being stored.
const MAX_UNWRITTEN_BYTES: u64 = 16 << 20;
/// Looking for garbage walks the whole index, and a full volume would ask for it at every request.
const RECLAIM_PAUSE: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Waiting {
    objects: HashMap<Arc<str>, Bytes>,
    bytes: u64,
}

/// Objects on their way to the volume. They are served from here meanwhile.
#[derive(Default)]
pub struct Unwritten {
    waiting: Mutex<Waiting>,
    arrived: Notify,
    unstored: AtomicU64,
}

fn weight(key: &str, body: &Bytes) -> u64 {
    (key.len() + body.len()) as u64 + CACHE_ENTRY_OVERHEAD_BYTES
}

impl Unwritten {
    pub fn get(&self, key: &str) -> Option<Bytes> {
        self.waiting.lock().objects.get(key).cloned()
    }

    pub fn offer(&self, key: Arc<str>, body: Bytes) {
        let mut waiting = self.waiting.lock();
        if waiting.bytes >= MAX_UNWRITTEN_BYTES {
            self.unstored.fetch_add(1, Ordering::Relaxed);
            return;
        }
        waiting.bytes += weight(&key, &body);
        if let Some(older) = waiting.objects.insert(key.clone(), body) {
            waiting.bytes -= weight(&key, &older);
        }
        drop(waiting);
        self.arrived.notify_one();
    }

    pub async fn arrival(&self) {
        self.arrived.notified().await;
    }

    /// How many fetched objects the volume had no room or no time for.
    pub fn unstored(&self) -> u64 {
        self.unstored.load(Ordering::Relaxed)
    }

    fn snapshot(&self) -> Vec<(Arc<str>, Bytes)> {
        self.waiting.lock().objects.iter().map(|(key, body)| (key.clone(), body.clone())).collect()
    }

    /// Lets go of an object, unless it has been fetched again at another size meanwhile.
    fn release(&self, key: &str, body: &Bytes) {
        let mut waiting = self.waiting.lock();
        if waiting.objects.get(key).is_some_and(|held| held.len() == body.len()) {
            waiting.objects.remove(key);
            waiting.bytes -= weight(key, body);
        }
    }
}

/// Moves objects from [`Unwritten`] to the volume.
#[derive(Default)]
pub struct Pager {
    last_reclaim: Option<Instant>,
    warned: bool,
}

impl Pager {
    /// `keep` says by a key's hash whether its copy must survive a reclaim.
    pub fn store(&mut self, unwritten: &Unwritten, writer: &mut Writer, keep: impl Fn(u64) -> bool) {
        let objects = unwritten.snapshot();
        // Any copy that the volume has is damaged or stale, or it would not have been fetched.
        objects.iter().for_each(|(key, _)| writer.forget(key_hash(key)));
        let mut written = write(writer, &objects);
        if written.as_ref().is_err_and(is_full)
            && self.last_reclaim.is_none_or(|at| at.elapsed() > RECLAIM_PAUSE)
        {
            let wanted_bytes: u64 = objects.iter().map(|(key, body)| weight(key, body)).sum();
            let reclaimed = writer.reclaim(wanted_bytes + writer.segment_bytes(), keep);
            self.last_reclaim =
                reclaimed.as_ref().map_or(true, |freed| *freed < writer.segment_bytes()).then(Instant::now);
            written = reclaimed.and_then(|_| write(writer, &objects));
        }
        for (key, body) in &objects {
            if !writer.holds(key, body.len() as u64) {
                unwritten.unstored.fetch_add(1, Ordering::Relaxed);
            }
            unwritten.release(key, body);
        }
        if let Err(error) = written
            && !std::mem::replace(&mut self.warned, true)
        {
            tracing::warn!("serving objects from the origin without storing them: {error}");
        }
    }
}

/// Stores as many as fit: a large object that does not must not keep out the small ones behind it.
fn write(writer: &mut Writer, objects: &[(Arc<str>, Bytes)]) -> io::Result<()> {
    let mut appended = Ok(());
    for (key, body) in objects {
        if !writer.holds(key, body.len() as u64) {
            appended = appended.and(writer.append(key, body));
        }
    }
    writer.flush().and(appended)
}
