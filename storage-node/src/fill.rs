//! Makes the node ready for a map: its share of the dataset, what was written, and a warm cache.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use sojourn_crds::Dataset;
use sojourn_routing::{Locator, ObjectId, Roster};
use sojourn_stats::NodeId;
use sojourn_storage::warm_set;
use sojourn_wire::peer::{self, Message};

use crate::object::Object;
use crate::origin::Synthetic;
use crate::store::Store;
use crate::volume::{Evict, Kind, Record, is_full};

/// A fill goes in steps of at most this much. Between them a write, a newer map or a stop gets its turn.
const STEP_BYTES: u64 = 4 << 20;
const STEP_KEYS: u64 = 1 << 16;
/// The cluster waits for the fill, and a peer's list only saves some misses.
const PEER_TIMEOUT: Duration = Duration::from_secs(1);
const PEERS_AT_ONCE: usize = 16;
const RETRY_PERIOD: Duration = Duration::from_secs(1);

/// By the versions of maps.
#[derive(Clone, Default)]
pub struct Progress {
    pub filled: Option<u64>,
    pub error: Option<(u64, String)>,
}

/// Works on the latest map, and never returns.
pub async fn run(store: &Store, progress: &Mutex<Progress>) {
    let mut views = store.volume.roster.subscribe();
    let map_of = |roster: &Option<Arc<Roster>>| {
        roster.as_ref().and_then(|it| Some((it.view.born, it.view.filling()?.version)))
    };
    loop {
        let roster = views.borrow_and_update().clone();
        let map = map_of(&roster);
        let work = async {
            if let Some((roster, (_, version))) = roster.zip(map) {
                let is_first = progress.lock().filled.is_none();
                while let Err(error) = fill(store, &roster, is_first).await {
                    progress.lock().error = Some((version, explain(&error)));
                    tokio::time::sleep(RETRY_PERIOD).await;
                }
                *progress.lock() = Progress { filled: Some(version), error: None };
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            _ = views.wait_for(|latest| map_of(latest) != map) => {}
            () = work => {}
        }
    }
}

async fn fill(store: &Store, roster: &Roster, is_first: bool) -> io::Result<()> {
    let Some(map) = roster.filling() else { return Ok(()) };
    if let Some(origin) = store.origin.synthetic().filter(|_| store.id.index() < map.nodes()) {
        // Making room on a full file system can drop copies that a pass has already counted on.
        let lost_copies = || store.committer.run(|writer| Ok(writer.lost_copies));
        loop {
            let lost_before = lost_copies().await?;
            match store_dataset(store, origin, |hash| map.holds(store.id, hash)).await {
                // Written data has the first claim, and the origin serves what is left out.
                Err(error) if is_full(&error) && store.volume.has_writes() => break,
                stored => stored?,
            }
            if lost_copies().await? == lost_before || store.volume.has_writes() {
                break;
            }
        }
    }
    let gains = roster.view.gives_more(store.id);
    if gains {
        drop(
            store.repairs.progress.subscribe().wait_for(|repairs| repairs.synced >= roster.view.epoch).await,
        );
    }
    if gains || is_first {
        // Last, so that what is hot is as fresh as can be when the node joins.
        warm(store, roster, map).await;
    }
    Ok(())
}

pub async fn store_dataset(
    store: &Store,
    origin: &Synthetic,
    is_ours: impl Fn(u64) -> bool,
) -> io::Result<()> {
    let (dataset, mut next) = (&origin.0, 0);
    while next < dataset.objects {
        let (mut step, mut step_bytes, end) =
            (Vec::<Record>::new(), 0, dataset.objects.min(next + STEP_KEYS));
        while next < end && step_bytes < STEP_BYTES {
            let key = Dataset::key(next);
            let id = ObjectId::of(&key);
            if is_ours(id.key_hash())
                && store.volume.location(id).is_none_or(|held| held.kind() == Kind::PAGED_IN)
            {
                step_bytes += step.push_mut(origin.fetch(&key, dataset.size_of(next))).bytes();
            }
            next += 1;
        }
        store
            .committer
            .run(move |writer| {
                step.iter().try_for_each(|record| writer.append(record, Evict::OutsideDataset))
            })
            .await?;
    }
    Ok(())
}

/// Takes only room that is free: a node that serves already knows better what is hot.
async fn warm(store: &Store, roster: &Roster, map: &Locator) {
    let ask = async |peer| -> Vec<(ObjectId, u64)> {
        let reply = store.call(peer, Message::post(peer::HOT, Bytes::new()), PEER_TIMEOUT).await;
        reply.and_then(|reply| peer::parsed(&reply)).unwrap_or_default()
    };
    let free_bytes = store.state.lock().cache.free_bytes();
    let serving = (0..roster.serving().map_or(0, Locator::nodes) as u32).map(NodeId);
    let peers = serving.filter(|peer| *peer != store.id && free_bytes > 0);
    let hottest = stream::iter(peers).map(ask).buffered(PEERS_AT_ONCE).collect().await;
    let is_wanted =
        |id: &ObjectId| map.holds(store.id, id.key_hash()) && !store.state.lock().cache.contains(id);
    for (id, _) in warm_set(hottest, is_wanted, free_bytes) {
        let stored = store.volume.find(id).filter(|stored| stored.location.kind().is_whole_object());
        let object =
            stored.and_then(|stored| Object::of(&stored.decode(&stored.extent().read_blocking().ok()?)?));
        object.inspect(|object| store.cache(id, object));
        tokio::task::consume_budget().await;
    }
}

fn explain(error: &io::Error) -> String {
    let cure = if is_full(error) { "; use a larger volume, more nodes or a smaller dataset" } else { "" };
    format!("cannot store this node's share of the dataset: {error}{cure}")
}
