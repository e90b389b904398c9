//! Gets a request answered by some node: tries, retries, hedges and probes, as the router directs.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use hyper::Response;
use hyper::http::request::Parts;
use sojourn_routing::{Answer, Attempt, Completion, Refusal};
use sojourn_stats::Served;
use sojourn_wire::{clock, headers};

use crate::dispatch::Permit;
use crate::proxy::Proxy;
use crate::upstream;

pub(crate) struct Fetched {
    pub reply: Response<Bytes>,
    pub served: Option<Served>,
}

impl Proxy {
    pub(crate) async fn fetch(
        self: &Arc<Self>,
        head: &Parts,
        mut attempt: Attempt,
    ) -> Result<Fetched, Refusal> {
        let (mut under_way, mut backlog) = (FuturesUnordered::new(), Duration::ZERO);
        let (mut last_sent, mut next_look) = (Duration::ZERO, Duration::ZERO);
        loop {
            let mut permit = None;
            if under_way.is_empty() {
                let admitted = self.dispatcher.admit(attempt.clone()).await?;
                backlog += admitted.held;
                match attempt.tried.is_empty() {
                    true => self.probe(head, &attempt, &admitted),
                    false => self.books.count(|activity| activity.retries += 1),
                }
                permit = Some(admitted);
            } else {
                match tokio::time::timeout_at(
                    clock::instant(next_look.min(attempt.deadline)),
                    under_way.next(),
                )
                .await
                {
                    Ok(Some(Some(Fetched { reply, served }))) => {
                        finish_unheeded(under_way, attempt.deadline);
                        return Ok(Fetched {
                            reply,
                            served: served.map(|served| Served { backlog, ..served }),
                        });
                    }
                    Ok(_) => continue,
                    Err(_) if next_look >= attempt.deadline => return Err(Refusal::Expired),
                    Err(_) => permit = permit.or(self.dispatcher.second_try(&attempt)),
                }
                self.books.count(|activity| activity.extra_reads += u64::from(permit.is_some()));
            }
            let now = clock::now();
            if let Some(permit) = permit {
                attempt.tried.push(permit.node);
                under_way.push(self.try_node(head, attempt.key_hash, permit));
                last_sent = now;
            }
            next_look = now + self.dispatcher.patience(now - last_sent);
        }
    }

    fn probe(self: &Arc<Self>, head: &Parts, attempt: &Attempt, chosen: &Permit) {
        let permits = self.dispatcher.probes(attempt, chosen.node);
        if !permits.is_empty() {
            self.books.count(|activity| activity.extra_reads += permits.len() as u64);
            let probes = permits.into_iter().map(|permit| self.try_node(head, attempt.key_hash, permit));
            finish_unheeded(probes.collect(), attempt.deadline);
        }
    }

    /// Gives `None` if the node failed.
    fn try_node(
        self: &Arc<Self>,
        head: &Parts,
        key_hash: u64,
        permit: Permit,
    ) -> impl Future<Output = Option<Fetched>> + use<> {
        let (proxy, request) = (self.clone(), upstream::request_for(head, permit.address.clone()));
        async move {
            let sent = clock::now();
            match upstream::exchange(&proxy.client, request).await {
                Ok(reply) => {
                    let (served, feedback) =
                        (headers::served(reply.headers()), headers::feedback(reply.headers()));
                    let (latency, tier) = (clock::now() - sent, served.map(|served| served.tier));
                    permit.complete(Completion::Answered(Answer {
                        key_hash,
                        latency,
                        tier,
                        feedback: feedback.unwrap_or_default(),
                    }));
                    Some(Fetched { reply, served })
                }
                Err(cause) => {
                    tracing::debug!("node {} failed a read: {cause}", permit.node);
                    permit.complete(Completion::Failed);
                    None
                }
            }
        }
    }
}

/// Lets reads that nobody waits for run to their end. Dropping one would close its connection, and lose its feedback.
fn finish_unheeded(tries: FuturesUnordered<impl Future<Output: Send> + Send + 'static>, deadline: Duration) {
    if !tries.is_empty() {
        tokio::spawn(tokio::time::timeout_at(clock::instant(deadline), tries.count()));
    }
}
