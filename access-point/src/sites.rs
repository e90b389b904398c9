//! Sends requests for unpopular keys to their home sites.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use anyhow::Context;
use hyper::Response;
use hyper::header::HeaderValue;
use hyper::http::request::Parts;
use hyper::http::uri::Authority;
use parking_lot::Mutex;
use sojourn_crds::Site;
use sojourn_routing::{Locale, Zebra};
use sojourn_wire::client::HttpClient;
use sojourn_wire::{Body, clock, headers};

use crate::upstream;

pub(crate) struct Sites {
    name: HeaderValue,
    zebra: Mutex<Zebra>,
    /// Each peer's access points, in the order of the spec.
    peers: Vec<Vec<Authority>>,
    turn: AtomicUsize,
}

impl Sites {
    pub fn new(site: &Site, addresses: &BTreeMap<String, Vec<String>>) -> anyhow::Result<Self> {
        let peers = site.peers.iter().map(|peer| {
            let known = addresses.get(&peer.name).filter(|known| !known.is_empty());
            let known = known.with_context(|| format!("the site {} has no address", peer.name))?;
            known
                .iter()
                .map(|address| address.parse().with_context(|| format!("`{address}` is not host:port")))
                .collect()
        });
        Ok(Self {
            name: site.name.parse()?,
            zebra: Mutex::new(Zebra::new(site, clock::now())),
            peers: peers.collect::<anyhow::Result<_>>()?,
            turn: AtomicUsize::new(0),
        })
    }

    pub fn locale(&self, key_hash: u64, now: Duration) -> Locale {
        self.zebra.lock().locale(key_hash, now)
    }

    /// `None` if the peer has no answer by `deadline`.
    pub async fn forward(
        &self,
        client: &HttpClient,
        head: &Parts,
        peer: usize,
        delay: Duration,
        deadline: Duration,
    ) -> Option<Response<Body>> {
        let addresses = &self.peers[peer];
        let address = addresses[self.turn.fetch_add(1, Ordering::Relaxed) % addresses.len()].clone();
        let mut request = upstream::request_for(head, address);
        request.headers_mut().insert(headers::FORWARDED, self.name.clone());
        let there_and_back = async {
            travel(delay).await;
            let reply = upstream::exchange(client, request).await;
            travel(delay).await;
            reply.inspect_err(|cause| tracing::debug!("another site failed a read: {cause}")).ok()
        };
        tokio::time::timeout_at(clock::instant(deadline), there_and_back).await.ok()?
    }
}

/// Stands in for a distance that the real network lacks.
pub(crate) async fn travel(delay: Duration) {
    if delay.is_zero() {
        return;
    }
    let arrival = clock::now() + delay;
    let precisely = async { clock::PreciseTimer::new()?.sleep_until(arrival).await };
    if precisely.await.is_err() {
        tokio::time::sleep_until(clock::instant(arrival)).await;
    }
}
