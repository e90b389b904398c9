//! The chance that a replica has a key in memory, learnt from the tiers that replies name.

use std::time::Duration;

use sojourn_stats::{NodeId, Tier};

/// Keys share these by hash, and the later one wins: 2 MiB in all.
const PLACES: usize = 1 << 17;
const LEARNING_RATE: f64 = 0.02;
/// Two for each doubling of the milliseconds since a key was served.
const AGE_CLASSES: usize = 48;

pub(super) struct Memory {
    /// Made at the first hit: without caches there is nothing to remember.
    sightings: Vec<Sighting>,
    /// The hit ratio where this access point last had the key served, by how long ago that was.
    by_age: [f64; AGE_CLASSES],
    /// The hit ratio anywhere else: other access points' doing.
    unseen: f64,
}

#[derive(Clone, Copy, Default)]
struct Sighting {
    /// The hash's top bits, never 0.
    tag: u32,
    node: NodeId,
    millis: u64,
}

fn tag_of(key_hash: u64) -> u32 {
    (key_hash >> 32) as u32 | 1
}

impl Memory {
    pub fn new() -> Self {
        Self { sightings: Vec::new(), by_age: [1.0; AGE_CLASSES], unseen: 0.0 }
    }

    pub fn has_seen_a_hit(&self) -> bool {
        !self.sightings.is_empty()
    }

    fn age_class(&self, key_hash: u64, node: NodeId, now: Duration) -> Option<usize> {
        let sighting = self.sightings.get(key_hash as usize % PLACES)?;
        let age = (now.as_millis() as u64).saturating_sub(sighting.millis).min(u32::MAX.into()) + 1;
        (sighting.tag == tag_of(key_hash) && sighting.node == node)
            .then(|| (age.saturating_mul(age).ilog2() as usize).min(AGE_CLASSES - 1))
    }

    pub fn chance(&self, key_hash: u64, node: NodeId, now: Duration) -> f64 {
        let unseen = self.unseen;
        self.age_class(key_hash, node, now).map_or(unseen, |class| self.by_age[class].max(unseen))
    }

    /// `sent` is when the choice was made. Without a tier, the node did not read the object.
    pub fn learn(&mut self, key_hash: u64, node: NodeId, tier: Option<Tier>, sent: Duration, now: Duration) {
        let hit = tier == Some(Tier::Memory);
        let ratio = match self.age_class(key_hash, node, sent) {
            Some(class) => &mut self.by_age[class],
            None => &mut self.unseen,
        };
        *ratio += LEARNING_RATE * (f64::from(hit) - *ratio);
        if hit && self.sightings.is_empty() {
            self.sightings = vec![Sighting::default(); PLACES];
        }
        if let Some(sighting) = self.sightings.get_mut(key_hash as usize % PLACES).filter(|_| tier.is_some())
        {
            *sighting = Sighting { tag: tag_of(key_hash), node, millis: now.as_millis() as u64 };
        }
    }
}
