//! Zebra (Chawla et al.): an unpopular key is served by its home site, and a popular one is cached near its readers.

mod filters;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_crds::Site;

use self::filters::RecentKeys;
use crate::hash::{draw, key_hash};

/// Every site's name and weight, this site's first. All sites work out the same home for a key.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Homes(Vec<(String, f64)>);

impl Homes {
    pub fn of(site: &Site) -> Self {
        Self(site.homes().map(|(name, weight)| (name.to_owned(), weight)).collect())
    }

    /// The key's home, as a place in this site's list of peers; `None` if it is this site.
    /// By weighted rendezvous hashing, so a site that is added takes keys and moves no others.
    pub fn peer_of(&self, hash: u64) -> Option<usize> {
        let arrival = |(name, weight): &(String, f64)| {
            let uniform = ((draw(hash ^ key_hash(name), 0) >> 12) as f64 + 0.5) / (1_u64 << 52) as f64;
            -uniform.ln() / weight.abs()
        };
        let (home, _) = self.0.iter().map(arrival).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))?;
        home.checked_sub(1)
    }
}

/// Where a request is served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Locale {
    /// By this site's nodes. If they lack the object, fetching it takes `page_in` longer than at its home.
    Here { page_in: Duration },
    /// By this peer, which is `delay` away.
    There { peer: usize, delay: Duration },
}

#[derive(Debug)]
pub struct Zebra {
    homes: Homes,
    delays: Vec<Duration>,
    recent: RecentKeys,
}

impl Zebra {
    pub fn new(site: &Site, now: Duration) -> Self {
        Self {
            homes: Homes::of(site),
            delays: site.peers.iter().map(|peer| peer.delay.0).collect(),
            recent: RecentKeys::new(site.keys, site.filters, site.interval.0, now),
        }
    }

    /// Counts a client's request.
    pub fn locale(&mut self, key_hash: u64, now: Duration) -> Locale {
        match self.homes.peer_of(key_hash) {
            None => Locale::Here { page_in: Duration::ZERO },
            Some(peer) if self.recent.insert(key_hash, now) => {
                Locale::Here { page_in: 2 * self.delays[peer] }
            }
            Some(peer) => Locale::There { peer, delay: self.delays[peer] },
        }
    }
}
