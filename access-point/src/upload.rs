//! Takes a large object to its replicas a chunk at a time. They serve none of it until its write follows.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use hyper::Response;
use sojourn_routing::{Quorum, Refusal, Replicas};
use sojourn_stats::NodeId;
use sojourn_wire::peer::{self, Message, PeerError, Upload};
use sojourn_wire::{clock, process};

use crate::proxy::Proxy;
use crate::replicas::Defeat;

/// How much longer than the majority a replica may take over a chunk, before it is left to repair.
const GRACE: Duration = Duration::from_secs(1);

/// Dropped before it is kept, it frees what was staged.
pub(crate) struct Staging {
    proxy: Arc<Proxy>,
    key_hash: u64,
    /// With the number of the next chunk.
    upload: Upload,
    quorum: Quorum,
    /// The nodes that have every chunk so far, and all that were sent any.
    holders: Replicas,
    asked: Replicas,
}

impl Proxy {
    /// Chunks are no writes yet, so any view will do.
    async fn call_under_any_view(
        &self,
        node: NodeId,
        message: &Message,
    ) -> Result<Response<Bytes>, PeerError> {
        loop {
            let found = self.dispatcher.find(node);
            let (roster, address) =
                found.ok_or_else(|| PeerError::Unreachable("it has left the map".into()))?;
            match self.call((node, address.as_str()), &roster, message, clock::now() + self.timeout).await {
                Err(error)
                    if error.is(peer::OTHER_VIEW) && self.dispatcher.snapshot().epoch > roster.view.epoch => {
                }
                reply => return reply,
            }
        }
    }
}

impl Staging {
    pub fn new(proxy: &Arc<Proxy>, key_hash: u64, bytes: Option<u64>) -> Result<Self, Defeat> {
        let quorum = proxy.dispatcher.quorum(key_hash).ok_or(Defeat::Refused(Refusal::NoReplica))?;
        let upload = Upload { id: process::new_incarnation(), chunk: 0, bytes: bytes.unwrap_or(0) };
        Ok(Self {
            proxy: proxy.clone(),
            key_hash,
            upload,
            holders: quorum.nodes(),
            asked: quorum.nodes(),
            quorum,
        })
    }

    pub async fn add(&mut self, chunk: Bytes) -> Result<(), Defeat> {
        self.follow_the_map().await;
        let (proxy, message) = (&self.proxy, &Message::post(peer::STAGE, chunk).about(self.upload));
        let stage = |node| async move { (node, proxy.call_under_any_view(node, message).await) };
        let mut under_way: FuturesUnordered<_> =
            std::mem::take(&mut self.holders).into_iter().map(stage).collect();
        let mut defeat = Defeat::default();
        loop {
            let patience = if self.quorum.is_met_by(&self.holders) { GRACE } else { Duration::MAX };
            match tokio::time::timeout(patience, under_way.next()).await {
                Ok(Some((node, Ok(_)))) => self.holders.push(node),
                Ok(Some((_, Err(error)))) => defeat.note(error),
                Ok(None) | Err(_) => break,
            }
        }
        drop(under_way);
        self.upload.chunk += 1;
        if !self.quorum.is_met_by(&self.holders) && !matches!(defeat, Defeat::Full(_)) {
            // In a rolling restart, a replica that dropped out earlier is back by the time that the next goes.
            self.catch_up(
                self.quorum.nodes().into_iter().filter(|node| !self.holders.contains(node)).collect(),
            )
            .await;
        }
        if self.quorum.is_met_by(&self.holders) { Ok(()) } else { Err(defeat) }
    }

    /// The key may have got new replicas.
    async fn follow_the_map(&mut self) {
        self.quorum = self.proxy.dispatcher.quorum(self.key_hash).unwrap_or_else(|| self.quorum.clone());
        let replicas = self.quorum.nodes();
        let joining: Replicas = replicas.iter().copied().filter(|node| !self.asked.contains(node)).collect();
        self.asked.extend(joining.clone());
        self.catch_up(joining).await;
        self.holders.retain(|node| replicas.contains(node));
    }

    /// Gives these nodes the chunks so far, from those that have them.
    async fn catch_up(&mut self, mut joining: Replicas) {
        for upload in (0..self.upload.chunk).map(|chunk| Upload { chunk, ..self.upload }) {
            if joining.is_empty() {
                break;
            }
            let message =
                self.read_back(upload).await.map(|chunk| Message::post(peer::STAGE, chunk).about(upload));
            let stage = async |node: &NodeId| {
                self.proxy.call_under_any_view(*node, message.as_ref()?).await.ok().map(|_| *node)
            };
            joining = join_all(joining.iter().map(stage)).await.into_iter().flatten().collect();
        }
        self.holders.extend(joining);
    }

    async fn read_back(&self, upload: Upload) -> Option<Bytes> {
        let message = Message::post(peer::CHUNK, Bytes::new()).about(upload);
        for node in &self.holders {
            if let Ok(reply) = self.proxy.call_under_any_view(*node, &message).await {
                return Some(reply.into_body());
            }
        }
        None
    }

    /// Gives what the write is to name.
    pub async fn finish(&mut self, bytes: u64) -> Upload {
        self.follow_the_map().await;
        Upload { bytes, ..self.upload }
    }

    pub fn keep(&mut self) {
        let holders = std::mem::take(&mut self.holders);
        self.asked.retain(|node| !holders.contains(node));
    }
}

impl Drop for Staging {
    fn drop(&mut self) {
        for node in std::mem::take(&mut self.asked) {
            let (proxy, message) =
                (self.proxy.clone(), Message::post(peer::ABANDON, Bytes::new()).about(self.upload));
            tokio::spawn(async move { proxy.call_under_any_view(node, &message).await.is_ok() });
        }
    }
}
