//! Which access point a client's request goes to, and which site that one has serve it.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::{ExperimentSpec, Skew, StorageClusterSpec};
use sojourn_routing::{Locale, Zebra};

use crate::clients::Serial;
use crate::seed_for;

pub(super) struct FrontDoor {
    access_points: u16,
    skew: Option<Skew>,
    rng: Xoshiro256PlusPlus,
    /// One for each access point, if there are several sites.
    zebras: Vec<Zebra>,
}

impl FrontDoor {
    pub fn new(cluster: &StorageClusterSpec, experiment: &ExperimentSpec) -> Self {
        let access_points = cluster.access_points.replicas as u16;
        let zebra = |_| cluster.site.as_ref().map(|site| Zebra::new(site, Duration::ZERO));
        Self {
            access_points,
            skew: experiment.simulation.skew.filter(|_| access_points > 1),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed_for(experiment.seed, "skew", 0)),
            zebras: (0..access_points).filter_map(zebra).collect(),
        }
    }

    pub fn enter(&mut self, serial: Serial, key_hash: u64, now: Duration) -> (u16, Locale) {
        let all = self.access_points;
        let index = self.skew.map_or((serial % u64::from(all)) as u16, |skew| {
            let busy = ((skew.access_points * f64::from(all)).round() as u16).clamp(1, all - 1);
            let among = if self.rng.random_bool(skew.requests) { 0..busy } else { busy..all };
            self.rng.random_range(among)
        });
        let locale = self.zebras.get_mut(usize::from(index)).map(|zebra| zebra.locale(key_hash, now));
        (index, locale.unwrap_or(Locale::Here { page_in: Duration::ZERO }))
    }
}
