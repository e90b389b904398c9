//! One request's way through the access point.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::{self, HeaderMap, HeaderValue};
use hyper::http::request::Parts;
use hyper::http::uri::{Authority, Scheme};
use hyper::{Request, Response, StatusCode, Uri};
use parking_lot::Mutex;
use sojourn_crds::{AccessPoints, MAX_OBJECT_BYTES};
use sojourn_routing::{Attempt, Completion, Refusal, Replicas, key_hash};
use sojourn_stats::{AccessPointActivity, ReuseSampler, Served};
use sojourn_wire::client::{self, HttpClient};
use sojourn_wire::server::text;
use sojourn_wire::{Body, clock, headers, key, process, with_causes};

use crate::dispatch::Dispatcher;

pub(crate) struct Proxy {
    pub dispatcher: Arc<Dispatcher>,
    pub incarnation: u64,
    client: HttpClient,
    timeout: Duration,
    books: Mutex<Books>,
}

#[derive(Default)]
struct Books {
    activity: AccessPointActivity,
    reuse: ReuseSampler,
}

/// Counts a request as failed unless it is answered, so that one whose client gave up still misses the SLA.
struct Entry<'a> {
    books: &'a Mutex<Books>,
    arrived: Duration,
    answered: bool,
}

impl<'a> Entry<'a> {
    fn open(books: &'a Mutex<Books>) -> Self {
        let arrived = clock::now();
        books.lock().activity.demand.record_arrival(arrived);
        Self { books, arrived, answered: false }
    }

    fn close(mut self, key_hash: u64, bytes: u64, served: Option<&Served>) {
        self.answered = true;
        let Books { activity, reuse } = &mut *self.books.lock();
        activity.stages.record(clock::now() - self.arrived, served);
        reuse.record(key_hash, bytes, &mut activity.demand.reuse);
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        if !self.answered {
            self.books.lock().activity.failed += 1;
        }
    }
}

impl Proxy {
    pub fn new(spec: AccessPoints, seed: u64) -> Self {
        Self {
            timeout: spec.timeout.0,
            dispatcher: Dispatcher::new(spec, seed),
            incarnation: process::new_incarnation(),
            client: client::pooled(),
            books: Mutex::default(),
        }
    }

    pub fn activity(&self) -> AccessPointActivity {
        self.books.lock().activity.clone()
    }

    pub async fn handle(self: Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let key_hash = match key::read_by(&request) {
            Ok(key) => key_hash(&key),
            Err(wrong) => return wrong.reply(),
        };
        let entry = Entry::open(&self.books);
        let (mut head, _) = request.into_parts();
        strip_hop_headers(&mut head.headers);
        head.headers.remove(header::HOST);
        head.headers.remove(header::CONTENT_LENGTH);
        let attempt = Attempt { key_hash, deadline: entry.arrived + self.timeout, tried: Replicas::new() };
        let (mut reply, backlog) = match self.fetch(&head, attempt).await {
            Ok(answer) => answer,
            Err(refusal) => return refuse(refusal),
        };
        let served = headers::served(reply.headers()).map(|served| Served { backlog, ..served });
        if let Some(served) = served.filter(|_| !backlog.is_zero()) {
            headers::put_served(reply.headers_mut(), &served);
        }
        strip_hop_headers(reply.headers_mut());
        reply.headers_mut().remove(headers::FEEDBACK);
        // A reply to HEAD has the object's length and no body.
        let length =
            reply.headers().get(header::CONTENT_LENGTH).and_then(|value| value.to_str().ok()?.parse().ok());
        entry.close(key_hash, length.unwrap_or(0), served.as_ref());
        reply.map(Body::new)
    }

    /// Tries replicas until one answers. Also gives the time spent in the backlog.
    async fn fetch(
        &self,
        head: &Parts,
        mut attempt: Attempt,
    ) -> Result<(Response<Bytes>, Duration), Refusal> {
        let mut backlog = Duration::ZERO;
        loop {
            let permit = self.dispatcher.admit(attempt.clone()).await?;
            backlog += permit.held;
            if !attempt.tried.is_empty() {
                self.books.lock().activity.retries += 1;
            }
            let sent = clock::now();
            let exchange = self.exchange(head, permit.address.clone());
            let cause = match tokio::time::timeout_at(clock::instant(attempt.deadline), exchange).await {
                Ok(Ok(reply)) if !reply.status().is_server_error() => {
                    let feedback = headers::feedback(reply.headers()).unwrap_or_default();
                    permit.complete(Completion::Answered { latency: clock::now() - sent, feedback });
                    return Ok((reply, backlog));
                }
                Ok(Ok(reply)) => reply.status().to_string(),
                Ok(Err(error)) => with_causes(&*error),
                Err(elapsed) => elapsed.to_string(),
            };
            tracing::debug!("node {} failed a read: {cause}", permit.node);
            attempt.tried.push(permit.node);
            permit.complete(Completion::Failed);
        }
    }

    /// Takes in the whole reply, so that a node that dies half-way through can still be replaced.
    async fn exchange(
        &self,
        head: &Parts,
        node: Authority,
    ) -> Result<Response<Bytes>, Box<dyn std::error::Error + Send + Sync>> {
        let mut uri = head.uri.clone().into_parts();
        (uri.scheme, uri.authority) = (Some(Scheme::HTTP), Some(node));
        let mut request = Request::new(Body::default());
        *request.method_mut() = head.method.clone();
        *request.uri_mut() = Uri::from_parts(uri)?;
        *request.headers_mut() = head.headers.clone();
        let (reply, body) = self.client.request(request).await?.into_parts();
        let body = Limited::new(body, MAX_OBJECT_BYTES as usize).collect().await?;
        Ok(Response::from_parts(reply, body.to_bytes()))
    }
}

/// These describe one connection, and end with it (RFC 9110, section 7.6.1).
fn strip_hop_headers(headers: &mut HeaderMap) {
    if let Some(connection) = headers.remove(header::CONNECTION) {
        for name in connection.to_str().unwrap_or_default().split(',') {
            headers.remove(name.trim());
        }
    }
    for name in [header::TE, header::TRANSFER_ENCODING, header::UPGRADE] {
        headers.remove(name);
    }
}

fn refuse(refusal: Refusal) -> Response<Body> {
    let status = StatusCode::from_u16(refusal.status()).unwrap_or(StatusCode::BAD_GATEWAY);
    let mut reply = text(status, refusal);
    reply.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    reply
}
