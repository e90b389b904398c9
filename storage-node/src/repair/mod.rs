//! Keeps this node's written data in step with its peers': after a start, for a new map, and all the time.
//!
//! A round asks every peer what it holds of this node's share, and copies what is newer. Nothing about it is stored:
//! after a crash the next round lists again, and skips what has arrived.

mod hand_off;
mod transfer;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use foldhash::HashSet;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use sojourn_routing::{ObjectId, Roster, View};
use sojourn_stats::NodeId;
use sojourn_wire::peer::{self, Cursor, Holds, Listing, Message, Page};
use tokio::sync::watch;

use self::transfer::{Pace, Trouble};
use crate::store::Store;

/// Between rounds. Large clusters wait longer, so that a node asks no more than 20 peers a second.
const PERIOD: Duration = Duration::from_secs(1);
const PERIOD_A_PEER: Duration = Duration::from_millis(50);
/// While the cluster may be waiting for this node.
const HURRIED_PERIOD: Duration = Duration::from_millis(200);
/// A round that found no room will list everything again.
const PERIOD_WHEN_FULL: Duration = Duration::from_secs(3);
const GREETING_TIMEOUT: Duration = Duration::from_secs(1);
const GREETINGS_AT_ONCE: usize = 32;
const LIST_TIMEOUT: Duration = Duration::from_secs(10);
const MENDS_AT_ONCE: usize = 32;

#[derive(Clone, Debug, Default)]
pub struct Progress {
    /// The latest epoch in which a round has left nothing undone.
    pub synced: u64,
    /// Why the latest round could not store what it lacked.
    pub error: Option<String>,
}

#[derive(Default)]
pub struct Repairs {
    pub progress: watch::Sender<Progress>,
    /// A start may follow an outage of any length, or bring an old volume back.
    has_caught_up: AtomicBool,
    /// The volume had never seen a view, so it may be new in the place of one that held acknowledged writes.
    started_blank: bool,
    wants_full_listing: AtomicBool,
    mending: Mutex<HashSet<ObjectId>>,
}

impl Repairs {
    pub fn new(started_blank: bool) -> Self {
        Self { started_blank, ..Self::default() }
    }

    /// Whether the node's lack of an object says nothing, and so must not count towards a quorum.
    pub fn may_have_forgotten(&self) -> bool {
        self.started_blank && self.is_catching_up()
    }

    pub fn is_catching_up(&self) -> bool {
        !self.has_caught_up.load(Ordering::Relaxed)
    }

    /// For when something is missing that the peers will not list as a change.
    pub fn start_afresh(&self) {
        self.wants_full_listing.store(true, Ordering::Relaxed);
    }
}

impl Store {
    /// Copies one object that a read has found to be newer elsewhere. What this leaves undone, a round does.
    pub fn mend(self: &Arc<Self>, id: ObjectId, theirs: Holds, peer: NodeId) {
        let mut mending = self.repairs.mending.lock();
        let is_ours = self.volume.roster().is_some_and(|roster| roster.gives(self.id, id.key_hash()));
        if is_ours && mending.len() < MENDS_AT_ONCE && mending.insert(id) {
            let store = self.clone();
            self.runtime.spawn(async move {
                drop(transfer::pull(&store, peer, vec![(id, theirs, 0)], &mut Pace::new(&store)).await);
                store.repairs.mending.lock().remove(&id);
            });
        }
    }
}

/// Never returns.
pub async fn run(store: &Arc<Store>) {
    let (mut views, mut last) = (store.volume.roster.subscribe(), None::<Arc<Roster>>);
    loop {
        let roster = views.borrow_and_update().clone();
        let had_none = std::mem::replace(&mut last, roster.clone()).is_some_and(|last| !last.view.written);
        let follow = async {
            let Some(roster) = roster else { return std::future::pending().await };
            // With no control loop, this is how a node that missed the first write hears of it.
            let announces = had_none && roster.view.written;
            Rounds { store, roster, cursors: BTreeMap::new(), announces }.run().await;
        };
        tokio::select! {
            biased;
            _ = views.changed() => {}
            () = follow => {}
        }
    }
}

/// Under one view.
struct Rounds<'a> {
    store: &'a Arc<Store>,
    roster: Arc<Roster>,
    cursors: BTreeMap<NodeId, Cursor>,
    announces: bool,
}

impl Rounds<'_> {
    async fn run(mut self) {
        let (store, roster) = (self.store, self.roster.clone());
        let (is_member, mut has_handed_off) = (store.id.0 < roster.view.nodes(), false);
        loop {
            if store.volume.has_writes() && !roster.view.written {
                drop(store.hear_of(View { written: true, ..roster.view.clone() }).await);
            }
            let is_synced = store.repairs.progress.borrow().synced == roster.view.epoch;
            let mut outcome = Ok(is_synced);
            if !is_member {
                outcome = Ok(hand_off::leave(store, &roster).await);
            } else if !is_synced || store.volume.is_written() {
                outcome = self.round().await;
            }
            let is_done = outcome == Ok(true);
            store.repairs.progress.send_modify(|progress| {
                progress.synced = if is_done { roster.view.epoch } else { progress.synced };
                progress.error = outcome.clone().err();
            });
            store.repairs.has_caught_up.fetch_or(is_done && is_member, Ordering::Relaxed);
            // On a full volume this is what makes the room for the round to succeed.
            if outcome != Ok(false) && is_member && roster.view.next.is_none() && !has_handed_off {
                has_handed_off = hand_off::others_share(store, &roster).await;
            }
            let pause = match outcome {
                Err(_) => PERIOD_WHEN_FULL,
                Ok(false) if !is_synced => HURRIED_PERIOD,
                Ok(_) => PERIOD,
            };
            tokio::time::sleep(pause.max(PERIOD_A_PEER * roster.view.nodes())).await;
        }
    }

    /// Whether the node now has every acknowledged write of its share. An error if it has no room for some.
    async fn round(&mut self) -> Result<bool, String> {
        let store = self.store;
        if store.repairs.wants_full_listing.swap(false, Ordering::Relaxed) {
            self.cursors.clear();
        }
        // All at once, so that peers that are down cost one timeout together. Copying goes by one peer at a time,
        // or each object would come from all of its replicas.
        let announces = std::mem::take(&mut self.announces);
        let greet = async |peer| match announces {
            true => (peer, store.exchange_views(peer, GREETING_TIMEOUT).await.is_ok()),
            false => (peer, store.holdings(peer, &[], GREETING_TIMEOUT).await.is_some()),
        };
        let greeted: Vec<_> =
            stream::iter(store.others(&self.roster)).map(greet).buffered(GREETINGS_AT_ONCE).collect().await;
        let (mut missing, mut no_room, mut pace) = (Vec::new(), None, Pace::new(store));
        for (peer, answers) in greeted {
            if !answers || self.follow(peer, &mut pace, &mut no_room).await.is_none() {
                missing.push(peer);
            }
        }
        no_room.map_or(Ok(!store.volume.is_written() || self.roster.has_all_without(&missing)), Err)
    }

    /// `None` if the peer failed.
    async fn follow(&mut self, peer: NodeId, pace: &mut Pace, no_room: &mut Option<String>) -> Option<()> {
        let store = self.store;
        let mut listing = Listing {
            node: store.id,
            from: self.cursors.get(&peer).copied(),
            copies: self.roster.view.gives_more(store.id),
        };
        loop {
            let reply = store.call(peer, Message::json(peer::LIST, &listing), LIST_TIMEOUT).await.ok()?;
            let Page { entries, next, is_last } = peer::parsed(&reply).ok()?;
            // Tombstones make room, so they come first and are taken even when nothing else fits.
            let (tombstones, objects) = entries.into_iter().partition(|(.., bytes)| *bytes == 0);
            for (entries, frees_room) in [(tombstones, true), (objects, false)] {
                if frees_room || no_room.is_none() {
                    match transfer::pull(store, peer, entries, pace).await {
                        Ok(()) => {}
                        Err(Trouble::Peer) => return None,
                        Err(Trouble::Volume(cause)) => *no_room = Some(cause),
                    }
                }
            }
            listing.from = Some(next);
            self.cursors.extend(no_room.is_none().then_some((peer, next)));
            if is_last {
                return Some(());
            }
        }
    }
}
