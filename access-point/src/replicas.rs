//! Asks all of a key's replicas at once, and goes on when a majority have agreed.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hyper::{Response, StatusCode};
use sojourn_routing::{Completion, ObjectId, Refusal, Roster};
use sojourn_stats::NodeId;
use sojourn_wire::intake::NotTaken;
use sojourn_wire::peer::{self, Holds, Message, PeerError, To};
use sojourn_wire::server::{text, unavailable};
use sojourn_wire::{Body, clock, headers};

use crate::dispatch::Permit;
use crate::proxy::Proxy;

/// The bytes that may wait for replicas that are slower than the majority. Beyond that they are left to repair.
pub(crate) const STRAGGLER_BYTES: usize = 24 << 20;
/// What one costs at least, with its connection.
const STRAGGLER_OVERHEAD_BYTES: usize = 16 << 10;

pub(crate) enum Defeat {
    Refused(Refusal),
    /// In a node's words.
    Full(String),
    Body(NotTaken),
}

impl From<NotTaken> for Defeat {
    fn from(cause: NotTaken) -> Self {
        Self::Body(cause)
    }
}

impl Defeat {
    pub fn reply(&self) -> Response<Body> {
        match self {
            Self::Refused(refusal) => unavailable(refusal),
            Self::Body(cause) => cause.reply(),
            Self::Full(cause) => text(StatusCode::INSUFFICIENT_STORAGE, cause),
        }
    }

    /// Takes one node's failure into account.
    pub fn note(&mut self, error: PeerError) {
        tracing::debug!("a replica failed: {error}");
        if let PeerError::Refused(StatusCode::INSUFFICIENT_STORAGE, cause) = error {
            *self = Self::Full(cause);
        }
    }
}

impl Default for Defeat {
    fn default() -> Self {
        Self::Refused(Refusal::NoQuorum)
    }
}

impl Proxy {
    /// A node that has another view swaps it for ours. If ours was the newer, it is asked again.
    pub(crate) async fn call(
        &self,
        (node, address): (NodeId, &str),
        roster: &Roster,
        message: &Message,
        deadline: Duration,
    ) -> Result<Response<Bytes>, PeerError> {
        let left = || deadline.saturating_sub(clock::now());
        let send = || self.client.send(address, Some(To::new(node, &roster.view)), message.clone(), left());
        let reply = send().await;
        if !reply.as_ref().is_err_and(|error| error.is(peer::OTHER_VIEW)) {
            return reply;
        }
        let theirs = self.client.exchange_views(address, &roster.view, left()).await?;
        if theirs.epoch <= roster.view.epoch {
            return send().await;
        }
        if theirs.succeeds(&roster.view) {
            drop(self.dispatcher.set_view(theirs, None));
        }
        reply
    }

    /// The replies of a majority, the one that completed it last.
    pub(crate) async fn ask_majority(
        self: &Arc<Self>,
        key_hash: u64,
        message: Message,
        deadline: Duration,
    ) -> Result<Vec<Response<Bytes>>, Defeat> {
        let message = Arc::new(message);
        loop {
            let (roster, mut ballot, permits) =
                self.dispatcher.enlist(key_hash, deadline).ok_or(Defeat::Refused(Refusal::NoReplica))?;
            let ask = |permit: Permit| {
                let (proxy, roster, message) = (self.clone(), roster.clone(), message.clone());
                async move {
                    let (node, reply) = (
                        permit.node,
                        proxy.call((permit.node, permit.address.as_str()), &roster, &message, deadline).await,
                    );
                    permit.complete(if reply.as_ref().is_err_and(PeerError::is_astray) {
                        Completion::Failed
                    } else {
                        Completion::Heard(
                            reply.as_ref().ok().and_then(|reply| headers::feedback(reply.headers())),
                        )
                    });
                    (node, reply)
                }
            };
            let mut under_way: FuturesUnordered<_> = permits.into_iter().map(ask).collect();
            let (mut replies, mut defeat, mut is_outdated) = (Vec::new(), Defeat::default(), false);
            while ballot.outcome().is_none()
                && !is_outdated
                && let Some((node, reply)) = under_way.next().await
            {
                ballot.count(node, reply.is_ok());
                is_outdated = reply.is_err() && self.dispatcher.snapshot().epoch > roster.view.epoch;
                reply.map_or_else(|error| defeat.note(error), |reply| replies.push(reply));
            }
            let bytes = (message.body.len() + STRAGGLER_OVERHEAD_BYTES) as u32;
            if !under_way.is_empty()
                && let Ok(charge) = self.stragglers.clone().try_acquire_many_owned(bytes)
            {
                tokio::spawn(async move { (under_way.count().await, charge) });
            }
            match ballot.outcome() {
                Some(true) => return Ok(replies),
                _ if is_outdated && clock::now() < deadline => {}
                _ => return Err(defeat),
            }
        }
    }

    /// No write that was acknowledged before this call has a later version.
    pub(crate) async fn latest_version(
        self: &Arc<Self>,
        id: ObjectId,
        deadline: Duration,
    ) -> Result<u64, Refusal> {
        let replies = self.ask_majority(id.key_hash(), Message::json(peer::HOLDS, &[id]), deadline).await;
        let version = |reply: &Response<Bytes>| {
            peer::parsed::<[Holds; 1]>(reply).ok().map(|[holds]| holds.least_version())
        };
        let versions =
            replies.ok().and_then(|replies| replies.iter().map(version).collect::<Option<Vec<_>>>());
        versions.and_then(|versions| versions.into_iter().max()).ok_or(Refusal::NoQuorum)
    }
}
