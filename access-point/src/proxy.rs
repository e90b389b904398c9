//! One request's way through the access point.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{self, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Request, Response, StatusCode};
use sojourn_crds::AccessPoints;
use sojourn_routing::{Attempt, Locale, Refusal, Replicas, key_hash};
use sojourn_stats::Tier;
use sojourn_wire::client::{self, HttpClient};
use sojourn_wire::server::text;
use sojourn_wire::{Body, clock, headers, key, process};

use crate::books::{Books, Entry};
use crate::dispatch::Dispatcher;
use crate::fetch::Fetched;
use crate::sites::{Sites, travel};
use crate::upstream::strip_hop_headers;

pub(crate) struct Proxy {
    pub dispatcher: Arc<Dispatcher>,
    pub incarnation: u64,
    pub client: HttpClient,
    pub books: Books,
    sites: Option<Sites>,
    timeout: Duration,
}

impl Proxy {
    pub fn new(spec: AccessPoints, sites: Option<Sites>, seed: u64) -> Self {
        Self {
            timeout: spec.timeout.0,
            dispatcher: Dispatcher::new(spec, seed),
            incarnation: process::new_incarnation(),
            client: client::pooled(),
            books: Books::default(),
            sites,
        }
    }

    pub async fn handle(self: Arc<Self>, request: Request<Incoming>) -> Response<Body> {
        let key_hash = match key::read_by(&request) {
            Ok(key) => key_hash(&key),
            Err(wrong) => return wrong.reply(),
        };
        let mut entry = self.books.open();
        let (mut head, _) = request.into_parts();
        strip_hop_headers(&mut head.headers);
        head.headers.remove(header::HOST);
        head.headers.remove(headers::WITHIN);
        head.headers.remove(header::CONTENT_LENGTH);
        let Fetched { mut reply, served } = match self.serve(&head, key_hash, &mut entry).await {
            Ok(fetched) => fetched,
            Err(refusal) => return refuse(refusal),
        };
        // Otherwise the node's own header says it all.
        if let Some(served) = served.filter(|served| !served.backlog.is_zero() || self.sites.is_some()) {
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
                if let Some(reply) = sites.forward(&self.client, head, peer, delay, deadline).await {
                    let served = headers::served(reply.headers())
                        .map(|there| there.seen_from_afar(clock::now() - entry.arrived));
                    return Ok(Fetched { reply, served });
                }
                2 * delay
            }
        };
        entry.serve_here();
        let attempt = Attempt { key_hash, deadline: entry.arrived + self.timeout, tried: Replicas::new() };
        let mut fetched = self.fetch(head, attempt).await?;
        if let Some(served) = fetched.served.as_mut().filter(|served| served.tier == Tier::Origin) {
            travel(page_in).await;
            served.service += page_in;
        }
        Ok(fetched)
    }
}

fn refuse(refusal: Refusal) -> Response<Body> {
    let mut reply = text(StatusCode::from_u16(Refusal::STATUS).unwrap_or(StatusCode::BAD_GATEWAY), refusal);
    reply.headers_mut().insert(header::RETRY_AFTER, HeaderValue::from_static("1"));
    reply
}
