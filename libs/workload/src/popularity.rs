//! Which object a request asks for.

use std::time::Duration;

use rand::RngExt;
use rand_distr::Zipf;
use rand_distr::weighted::WeightedAliasIndex;
use sojourn_crds::{KeyDistribution, Keys};

use crate::random::Random;

#[derive(Debug)]
pub(crate) enum Popularity {
    Uniform,
    Zipf(Ranks),
    Latest(Ranks),
    HotSpot { objects: f64, requests: f64, move_every: Option<Duration> },
}

impl Popularity {
    /// `keys` has been validated, and there is at least one object.
    pub fn new(keys: &Keys, objects: u32) -> Self {
        match keys.distribution {
            KeyDistribution::Uniform => Self::Uniform,
            KeyDistribution::Zipf => Self::Zipf(Ranks::new(objects, keys.exponent())),
            KeyDistribution::Latest => Self::Latest(Ranks::new(objects, keys.exponent())),
            KeyDistribution::HotSpot => Self::HotSpot {
                objects: keys.hot_objects(),
                requests: keys.hot_requests(),
                move_every: keys.move_every.map(|every| every.0),
            },
        }
    }

    /// One of the `objects` that exist by now, which are no fewer than at the start.
    /// `measured` is the time since the warm-up ended.
    pub fn draw(&self, objects: u32, measured: Duration, random: &mut Random) -> u32 {
        match self {
            Self::Uniform => random.random_range(0..objects),
            Self::Zipf(ranks) => ranks.draw(random),
            Self::Latest(ranks) => objects - 1 - ranks.draw(random),
            Self::HotSpot { objects: share, requests, move_every } => {
                let hot = ((f64::from(objects) * share).round() as u32).clamp(1, objects);
                let is_hot = hot == objects || random.random_bool(*requests);
                let offset = random.random_range(if is_hot { 0..hot } else { hot..objects });
                let moves = move_every.map_or(0, |every| measured.as_nanos() / every.as_nanos());
                ((moves * u128::from(hot) + u128::from(offset)) % u128::from(objects)) as u32
            }
        }
    }
}

/// Zipf-distributed ranks from 0.
#[derive(Debug)]
pub(crate) enum Ranks {
    /// Several times as fast, at 16 bytes an object.
    Table(WeightedAliasIndex<f64>),
    Rejection(Zipf<f64>, u32),
}

impl Ranks {
    const LARGEST_TABLE: u32 = 1 << 20;

    fn new(objects: u32, exponent: f64) -> Self {
        if objects > Self::LARGEST_TABLE {
            let zipf = Zipf::new(f64::from(objects), exponent).expect("the exponent has been validated");
            return Self::Rejection(zipf, objects);
        }
        let weights = (1..=objects).map(|rank| libm::pow(f64::from(rank), -exponent)).collect();
        Self::Table(WeightedAliasIndex::new(weights).expect("the weights are positive and finite"))
    }

    fn draw(&self, random: &mut Random) -> u32 {
        match self {
            Self::Table(table) => random.sample(table) as u32,
            Self::Rejection(zipf, objects) => (random.sample(zipf) as u32).clamp(1, *objects) - 1,
        }
    }
}
