//! A cluster as one of several sites, which share a dataset and each are home to a part of it (Zebra).

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Invalid, Named, Span, StorageClusterSpec};

const MAX_PEERS: usize = 15;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Site {
    /// This cluster's name.
    pub name: String,
    /// Sites are home to keys in proportion to this. 0 makes a site that only caches.
    #[serde(default = "one")]
    pub home: f64,
    /// All the other sites.
    pub peers: Vec<Peer>,
    /// A key is popular, and cached here, if it was asked for in this interval or one of those remembered.
    #[serde(default = "an_hour")]
    pub interval: Span,
    /// The intervals remembered, the current one included. Each has a Bloom filter.
    #[serde(default = "seventeen")]
    pub filters: u32,
    /// How many distinct keys those intervals hold together before over 1% of the others pass for popular.
    #[serde(default = "a_million")]
    pub keys: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Peer {
    /// Its StorageCluster's name.
    pub name: String,
    /// The same as in its own spec.
    #[serde(default = "one")]
    pub home: f64,
    /// One way. It is added to what the real network takes.
    #[serde(default)]
    pub delay: Span,
}

fn one() -> f64 {
    1.0
}

fn an_hour() -> Span {
    Span::secs(3600)
}

fn seventeen() -> u32 {
    17
}

fn a_million() -> u32 {
    1_000_000
}

impl Site {
    /// Every site's name and weight, this one's first.
    pub fn homes(&self) -> impl Iterator<Item = (&str, f64)> {
        [(self.name.as_str(), self.home)]
            .into_iter()
            .chain(self.peers.iter().map(|peer| (peer.name.as_str(), peer.home)))
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_within("spec.site.home", self.home, 0.0..=1000.0)?;
        Invalid::unless_within(
            "spec.site.interval",
            self.interval,
            Span::millis(10)..=Span::secs(7 * 86_400),
        )?;
        Invalid::unless_within("spec.site.filters", self.filters, 1..=64)?;
        Invalid::unless_within("spec.site.keys", self.keys, 1..=100_000_000)?;
        if !(1..=MAX_PEERS).contains(&self.peers.len()) {
            return Err(Invalid::new(
                "spec.site.peers",
                format!("list the other sites, 1 to {MAX_PEERS} of them"),
            ));
        }
        for (index, peer) in self.peers.iter().enumerate() {
            let field = |name| format!("spec.site.peers[{index}].{name}");
            Named::<()>::check_name(&peer.name)
                .map_err(|invalid| Invalid::new(field("name"), invalid.problem))?;
            if self.homes().filter(|(name, _)| *name == peer.name).count() > 1 {
                return Err(Invalid::new(
                    field("name"),
                    format!("`{}` is named twice; list each other site once", peer.name),
                ));
            }
            Invalid::unless_within(&field("home"), peer.home, 0.0..=1000.0)?;
            Invalid::unless_within(&field("delay"), peer.delay, Span::ZERO..=Span::secs(10))?;
        }
        if self.homes().all(|(_, weight)| weight == 0.0) {
            return Err(Invalid::new(
                "spec.site.home",
                "no site is home to anything; raise it at one of them",
            ));
        }
        Ok(())
    }
}

impl Named<StorageClusterSpec> {
    /// Finds this cluster's peers among `others`, in the order of its spec, and checks that they agree with it.
    pub fn peers_among<'a>(&self, others: &'a [Self]) -> Result<Vec<&'a Self>, Invalid> {
        let Some(site) = &self.spec.site else { return Ok(Vec::new()) };
        if site.name != self.name {
            return Err(Invalid::new(
                "spec.site.name",
                format!("it must be the cluster's own name, {}", self.name),
            ));
        }
        let find = |(index, Peer { name, .. }): (usize, &Peer)| {
            let refuse = |problem: &str| {
                Invalid::new(format!("spec.site.peers[{index}]"), format!("`{name}` {problem}"))
            };
            let peer = others
                .iter()
                .find(|other| other.name == *name)
                .ok_or_else(|| refuse("is not a StorageCluster here; add it"))?;
            let agrees = |theirs: &Site| {
                theirs.name == *name
                    && theirs.peers.len() == site.peers.len()
                    && theirs.homes().all(|home| site.homes().any(|ours| ours == home))
            };
            if !peer.spec.site.as_ref().is_some_and(agrees) {
                return Err(refuse(
                    "disagrees on where keys are at home; list the same sites and `home` weights in both",
                ));
            }
            if peer.spec.dataset != self.spec.dataset {
                return Err(refuse("has another dataset; give all sites the same"));
            }
            Ok(peer)
        };
        site.peers.iter().enumerate().map(find).collect()
    }
}
