//! Makes the node hold what a map gives it, and warms its cache. None of this counts as a read.

mod orders;

use std::cell::RefCell;
use std::io;
use std::time::Duration;

use futures_util::StreamExt;
use sojourn_crds::{Dataset, MAX_KEY_BYTES, MAX_OBJECT_BYTES, RECORD_OVERHEAD_BYTES};
use sojourn_routing::key_hash;
use sojourn_storage::warm_set;
use sojourn_wire::admin::Token;
use sojourn_wire::client::AdminClient;
use sojourn_wire::node::{INVENTORY, Inventory};

pub use self::orders::Fills;
use self::orders::Share;
use crate::store::Store;
use crate::volume::{Writer, is_full};

/// A fill goes in steps of at most this much. Between them a newer fill, a page-in or a stop gets its turn.
const STEP_BYTES: u64 = 16 << 20;
const STEP_KEYS: usize = 1 << 16;
/// The cluster waits for the fill, and a peer's list only saves some misses.
const PEER_TIMEOUT: Duration = Duration::from_secs(2);
const PEERS_AT_ONCE: usize = 16;

pub struct Filler<'a> {
    store: &'a Store,
    writer: &'a RefCell<Writer>,
    client: AdminClient,
}

impl<'a> Filler<'a> {
    pub fn new(store: &'a Store, writer: &'a RefCell<Writer>, token: Token) -> Self {
        Self { store, writer, client: AdminClient::new(token, PEER_TIMEOUT) }
    }

    /// Works on the latest fill, for ever.
    pub async fn follow(&self, fills: &Fills) {
        fills.change().await;
        while let Some(share) = fills.latest() {
            let gains = fills.progress().filled.is_none_or(|filled| share.may_exceed(&filled));
            let superseded = async {
                while !fills.supersede(&share) {
                    fills.change().await;
                }
            };
            tokio::select! {
                filled = self.fill(&share, gains) => {
                    fills.report(share.clone(), filled.map_err(explain));
                    fills.change().await;
                }
                () = superseded => {}
            }
        }
    }

    async fn fill(&self, share: &Share, gains: bool) -> io::Result<()> {
        let dataset = &self.store.origin.dataset;
        let objects = (0..dataset.objects).map(|index| (Dataset::key(index), dataset.size_of(index)));
        // Making room on a full file system can drop copies that this pass has already counted on.
        loop {
            let lost_before = self.writer.borrow().lost_copies();
            self.store_all(share, objects.clone(), true).await?;
            if self.writer.borrow().lost_copies() == lost_before {
                break;
            }
        }
        if gains {
            // Asked last, so that what is hot is as fresh as can be when the node joins.
            let (cached, paged_in): (Vec<_>, Vec<_>) =
                self.inventories(share).await.into_iter().map(|peer| (peer.cached, peer.paged_in)).unzip();
            let mut paged_in = paged_in.concat();
            paged_in.sort_unstable();
            paged_in.dedup_by(|(key, _), (other, _)| key == other);
            paged_in.retain(|(key, _)| self.store.volume.find(key_hash(key)).is_none());
            if let Err(error) = self.store_all(share, paged_in.into_iter(), false).await {
                tracing::warn!("some of the peers' objects will come from the origin at first use: {error}");
            }
            self.warm(cached).await;
        }
        Ok(())
    }

    /// Stores those of the objects that are in the share and are missing.
    async fn store_all(
        &self,
        share: &Share,
        objects: impl Iterator<Item = (String, u64)>,
        outranks_paged_in: bool,
    ) -> io::Result<()> {
        let mut objects = objects.peekable();
        while objects.peek().is_some() {
            let (mut step, mut step_bytes) = (Vec::new(), 0);
            for (key, bytes) in objects.by_ref().take(STEP_KEYS) {
                if share.includes(key_hash(&key)) && !self.writer.borrow().holds(&key, bytes) {
                    step_bytes += bytes + RECORD_OVERHEAD_BYTES;
                    step.push((key, bytes));
                }
                if step_bytes >= STEP_BYTES {
                    break;
                }
            }
            self.store_making_room(share, &step, outranks_paged_in)?;
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    fn store_making_room(
        &self,
        share: &Share,
        objects: &[(String, u64)],
        outranks_paged_in: bool,
    ) -> io::Result<()> {
        let writer = &mut *self.writer.borrow_mut();
        let ours = |hash| share.includes(hash);
        let ours_in_dataset = |hash| ours(hash) && !self.store.volume.is_paged_in(hash);
        loop {
            let full = match self.write(writer, objects) {
                Err(error) if is_full(&error) => error,
                written => return written,
            };
            let missing = objects.iter().filter(|(key, bytes)| !writer.holds(key, *bytes));
            let wanted_bytes = missing.map(|(_, bytes)| bytes + RECORD_OVERHEAD_BYTES).sum();
            let made_room = writer.reclaim(wanted_bytes, ours)? > 0
                || (outranks_paged_in && writer.reclaim(wanted_bytes, ours_in_dataset)? > 0);
            if !made_room {
                return Err(full);
            }
        }
    }

    fn write(&self, writer: &mut Writer, objects: &[(String, u64)]) -> io::Result<()> {
        let appended = objects.iter().try_for_each(|(key, bytes)| match writer.holds(key, *bytes) {
            true => Ok(()),
            false => writer.append(key, &self.store.origin.fetch(key, *bytes)),
        });
        writer.flush().and(appended)
    }

    /// What the peers that answer have of this share.
    async fn inventories(&self, share: &Share) -> Vec<Inventory> {
        let wanted = |(key, bytes): &(String, u64)| {
            key.len() <= MAX_KEY_BYTES && *bytes <= MAX_OBJECT_BYTES && share.includes(key_hash(key))
        };
        let ask = async |peer: &String| {
            let answer = self.client.get::<Inventory>(peer, INVENTORY).await;
            let mut inventory = answer
                .inspect_err(|error| tracing::warn!("filling without a peer: {error}"))
                .unwrap_or_default();
            inventory.cached.retain(wanted);
            inventory.paged_in.retain(wanted);
            inventory
        };
        futures_util::stream::iter(&share.peers).map(ask).buffered(PEERS_AT_ONCE).collect().await
    }

    /// Takes only room that is free: a node that serves already knows better what is hot.
    async fn warm(&self, mut peers: Vec<Vec<(String, u64)>>) {
        let state = &self.store.state;
        peers
            .iter_mut()
            .for_each(|hottest| hottest.retain(|(key, _)| !state.lock().cache.contains(key.as_str())));
        let free_bytes = state.lock().cache.free_bytes();
        for (key, bytes) in warm_set(peers, |_| true, free_bytes) {
            let body = self.store.origin.fetch(&key, bytes);
            state.lock().cache.insert(key.into(), body, bytes);
            tokio::task::consume_budget().await;
        }
    }
}

fn explain(error: io::Error) -> String {
    let cure = if is_full(&error) { "; use a larger volume, more nodes or a smaller dataset" } else { "" };
    format!("cannot store this node's share of the dataset: {error}{cure}")
}
