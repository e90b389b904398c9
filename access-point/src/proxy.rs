//! One request's way through the access point.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header;
use hyper::http::request::Parts;
use hyper::{Method, Request, Response, StatusCode};
use parking_lot::Mutex;
use sojourn_crds::{AccessPoints, Consistency};
use sojourn_routing::{Attempt, Locale, ObjectId, Refusal, Replicas, Versions, key_hash};
use sojourn_stats::Tier;
use sojourn_wire::admin::{Door, Token};
use sojourn_wire::intake::Budget;
use sojourn_wire::peer::PeerClient;
use sojourn_wire::server::{text, unavailable};
use sojourn_wire::{Body, clock, headers, key, process};
use tokio::sync::Semaphore;

use crate::books::{Books, Entry};
use crate::dispatch::Dispatcher;
use crate::fetch::Fetched;
use crate::replicas::STRAGGLER_BYTES;
use crate::resume::resumable;
use crate::sites::{Sites, travel};
use crate::upstream::strip_hop_headers;

pub(crate) struct Proxy {
    pub dispatcher: Arc<Dispatcher>,
    pub incarnation: u64,
    pub client: PeerClient,
    pub books: Books,
    pub timeout: Duration,
    pub budget: Budget,
    pub stragglers: Arc<Semaphore>,
    pub versions: Mutex<Versions>,
    door: Door,
    reads: Consistency,
    sites: Option<Sites>,
}

impl Proxy {
    pub fn new(
        spec: AccessPoints,
        sites: Option<Sites>,
        token: &Token,
        require_token: bool,
        seed: u64,
    ) -> Self {
        Self {
            timeout: spec.timeout.0,
            reads: spec.reads,
            dispatcher: Dispatcher::new(spec, seed),
            incarnation: process::new_incarnation(),
            client: PeerClient::new(token.clone()),
            books: Books::default(),
            budget: Budget::default(),
            stragglers: Arc::new(Semaphore::new(STRAGGLER_BYTES)),
            versions: Mutex::default(),
            door: Door::new(token, require_token),
            sites,
        }
    }

    pub async fn handle(self: Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let (head, body) = request.into_parts();
        if let Some(refusal) = self.door.refusal(&head.headers) {
            return refusal;
        }
        let key = match key::named_by(&head) {
            Ok(key) => key,
            Err(wrong) => return wrong.reply(),
        };
        let key_hash = key_hash(&key);
        if matches!(head.method, Method::GET | Method::HEAD) {
            let consistency = match head.headers.get(headers::CONSISTENCY).map(|value| value.as_bytes()) {
                None => self.reads,
                Some(name) if name.eq_ignore_ascii_case(b"one") => Consistency::One,
                Some(name) if name.eq_ignore_ascii_case(b"quorum") => Consistency::Quorum,
                Some(_) => return text(StatusCode::BAD_REQUEST, "Sojourn-Consistency is `one` or `quorum`"),
            };
            let quorum_on =
                (consistency == Consistency::Quorum && self.sites.is_none()).then(|| ObjectId::of(&key));
            return self.read(head, key_hash, quorum_on).await.unwrap_or_else(unavailable);
        }
        if self.sites.is_some() {
            return key::BadRequest::ReadOnly.reply();
        }
        let mut entry = self.books.open();
        entry.serve_here(true);
        match Box::pin(self.write(&key, key_hash, &head, body)).await {
            Ok((reply, bytes)) => {
                entry.close(key_hash, bytes, headers::served(reply.headers()).as_ref());
                reply
            }
            Err(defeat) => defeat.reply(),
        }
    }

    async fn read(
        self: &Arc<Self>,
        mut head: Parts,
        key_hash: u64,
        quorum_on: Option<ObjectId>,
    ) -> Result<Response<Body>, Refusal> {
        let mut entry = self.books.open();
        for name in
            [header::HOST, header::CONTENT_LENGTH, headers::WITHIN, headers::AT_LEAST, headers::PASSED_ON]
        {
            head.headers.remove(name);
        }
        strip_hop_headers(&mut head.headers);
        let at_least = match quorum_on {
            Some(id) => Some(Box::pin(self.latest_version(id, entry.arrived + self.timeout)).await?),
            None => self.dispatcher.is_written().then_some(0),
        };
        // Nodes take the header for a sign of written data, even at 0.
        let at_least = at_least.filter(|version| *version > 0 || self.dispatcher.is_written());
        head.headers.extend(at_least.map(|version| (headers::AT_LEAST, version.into())));
        let Fetched { mut reply, served } = self.serve(&head, key_hash, &mut entry).await?;
        // Otherwise the node's own header says it all.
        if let Some(served) = served.filter(|served| !served.backlog.is_zero() || self.sites.is_some()) {
            headers::put_served(reply.headers_mut(), &served);
        }
        strip_hop_headers(reply.headers_mut());
        reply.headers_mut().remove(headers::FEEDBACK);
        // A reply to HEAD has the object's length and no body.
        entry.close(
            key_hash,
            headers::number(reply.headers(), header::CONTENT_LENGTH).unwrap_or(0),
            served.as_ref(),
        );
        Ok(match served.filter(|served| reply.body().is_stream() && served.tier != Tier::Remote) {
            Some(served) => resumable(self, &head, key_hash, served.node, reply),
            None => reply,
        })
    }

    async fn serve(
        self: &Arc<Self>,
        head: &Parts,
        key_hash: u64,
        entry: &mut Entry<'_>,
    ) -> Result<Fetched, Refusal> {
        let sites = self.sites.as_ref().filter(|_| !head.headers.contains_key(headers::FORWARDED));
        let page_in = match sites.map(|sites| (sites, sites.locale(key_hash, entry.arrived))) {
            None => Duration::ZERO,
            Some((_, Locale::Here { page_in })) => page_in,
            Some((sites, Locale::There { peer, delay })) => {
                // Half of the time is kept for serving it here after all.
                let deadline = entry.arrived + self.timeout / 2;
                if let Some(reply) =
                    Box::pin(sites.forward(&self.client.http, head, peer, delay, deadline)).await
                {
                    let served = headers::served(reply.headers())
                        .map(|there| there.seen_from_afar(clock::now() - entry.arrived));
                    return Ok(Fetched { reply, served });
                }
                2 * delay
            }
        };
        entry.serve_here(false);
        let attempt = Attempt { key_hash, deadline: entry.arrived + self.timeout, tried: Replicas::new() };
        let mut fetched = self.fetch(head, attempt).await?;
        if let Some(served) = fetched.served.as_mut().filter(|served| served.tier == Tier::Origin) {
            Box::pin(travel(page_in)).await;
            served.service += page_in;
        }
        Ok(fetched)
    }
}
