//! Gets a request answered by some node: tries, retries, hedges and probes, as the router directs.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join_all;
use hyper::Response;
use hyper::http::request::Parts;
use sojourn_routing::{Answer, Attempt, Completion, Refusal, Replicas};
use sojourn_stats::{NodeId, Served};
use sojourn_wire::{Body, clock, headers};

use crate::dispatch::Permit;
use crate::proxy::Proxy;
use crate::upstream;

pub(crate) struct Fetched {
    pub reply: Response<Body>,
    pub served: Option<Served>,
}

enum Tried {
    Answered(Fetched),
    Declined(NodeId),
    Failed,
}

impl Proxy {
    pub(crate) async fn fetch(
        self: &Arc<Self>,
        head: &Parts,
        mut attempt: Attempt,
    ) -> Result<Fetched, Refusal> {
        let first = self.dispatcher.admit(attempt.clone()).await?;
        self.probe(head, &attempt, &first);
        let (mut backlog, mut next) = (first.held, Some(first));
        let (mut under_way, mut declined, mut last_sent) = (Vec::new(), Replicas::new(), Duration::ZERO);
        loop {
            let now = clock::now();
            if let Some(permit) = next.take() {
                let limit = self.dispatcher.limit(&attempt, permit.node, &declined);
                attempt.tried.push(permit.node);
                under_way.push(self.try_node(head, attempt.key_hash, permit, limit));
                last_sent = now;
            }
            let next_look = attempt.deadline.min(now + self.dispatcher.patience(now - last_sent));
            match tokio::time::timeout_at(clock::instant(next_look), first_ended(&mut under_way)).await {
                Ok(Tried::Answered(Fetched { reply, served })) => {
                    finish_unheeded(under_way, attempt.deadline);
                    return Ok(Fetched { reply, served: served.map(|served| Served { backlog, ..served }) });
                }
                Ok(Tried::Declined(node)) => {
                    self.books.count(|activity| activity.declined += 1);
                    attempt.tried.retain(|tried| *tried != node);
                    declined.push(node);
                    next =
                        under_way.is_empty().then(|| self.dispatcher.after_decline(&attempt)).transpose()?;
                }
                Ok(Tried::Failed) if under_way.is_empty() => {
                    backlog += next.insert(self.dispatcher.admit(attempt.clone()).await?).held;
                    self.books.count(|activity| activity.retries += 1);
                }
                Ok(Tried::Failed) => {}
                Err(_) if next_look == attempt.deadline => return Err(Refusal::Expired),
                Err(_) => {
                    next = self.dispatcher.second_try(&attempt);
                    self.books.count(|activity| activity.extra_reads += u64::from(next.is_some()));
                }
            }
        }
    }

    fn probe(self: &Arc<Self>, head: &Parts, attempt: &Attempt, chosen: &Permit) {
        let permits = self.dispatcher.probes(attempt, chosen.node);
        if !permits.is_empty() {
            self.books.count(|activity| activity.extra_reads += permits.len() as u64);
            let probes =
                permits.into_iter().map(|permit| self.try_node(head, attempt.key_hash, permit, None));
            finish_unheeded(probes.collect(), attempt.deadline);
        }
    }

    fn try_node(
        self: &Arc<Self>,
        head: &Parts,
        key_hash: u64,
        permit: Permit,
        limit: Option<Duration>,
    ) -> Pin<Box<impl Future<Output = Tried> + use<>>> {
        let (proxy, node, mut request) =
            (self.clone(), permit.node, upstream::request_for(head, permit.address.clone()));
        limit.into_iter().for_each(|limit| headers::put_within(request.headers_mut(), limit));
        Box::pin(async move {
            let sent = clock::now();
            let reply = match upstream::exchange(&proxy.client.http, request).await {
                Ok(reply) => reply,
                Err(cause) => {
                    tracing::debug!("node {node} failed a read: {cause}");
                    permit.complete(Completion::Failed);
                    return Tried::Failed;
                }
            };
            let (served, feedback) =
                (headers::served(reply.headers()), headers::feedback(reply.headers()).unwrap_or_default());
            let answer = Answer {
                key_hash,
                latency: clock::now() - sent,
                tier: served.map(|served| served.tier),
                feedback,
            };
            if limit.is_some() && reply.status() == headers::DECLINED {
                permit.complete(Completion::Declined(answer));
                return Tried::Declined(node);
            }
            permit.complete(Completion::Answered(answer));
            Tried::Answered(Fetched { reply, served })
        })
    }
}

/// There are three at most. `FuturesUnordered` would wake the whole connection once more for each.
fn first_ended<F: Future>(tries: &mut Vec<Pin<Box<F>>>) -> impl Future<Output = F::Output> {
    poll_fn(|context| {
        for index in 0..tries.len() {
            if let Poll::Ready(tried) = tries[index].as_mut().poll(context) {
                drop(tries.remove(index));
                return Poll::Ready(tried);
            }
        }
        Poll::Pending
    })
}

/// Lets reads that nobody waits for run to their end. Dropping one would close its connection, and lose its feedback.
fn finish_unheeded(tries: Vec<impl Future<Output: Send> + Send + 'static>, deadline: Duration) {
    if !tries.is_empty() {
        tokio::spawn(tokio::time::timeout_at(
            clock::instant(deadline),
            join_all(tries.into_iter().map(|tried| tried.map(drop))),
        ));
    }
}
