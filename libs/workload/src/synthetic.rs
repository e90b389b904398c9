//! Load that is drawn from a model.

use std::sync::Arc;
use std::time::Duration;

use sojourn_crds::{Arrivals, Keys, Phase};

use crate::arrivals::{Curve, Piece, Sine, Times};
use crate::popularity::Popularity;
use crate::{KeyId, Method, Request, random};

#[derive(Debug)]
pub(crate) struct Synthetic {
    pub curve: Curve,
    arrivals: Arrivals,
    popularity: Popularity,
    objects: u32,
    warmup: Duration,
    seed: u64,
}

/// The rate after the warm-up.
#[derive(Debug)]
pub(crate) struct Rates {
    pub pieces: Vec<Piece>,
    pub is_series: bool,
}

impl Rates {
    pub fn of_phases(phases: &[Phase]) -> Self {
        let pieces = phases.iter().scan(Duration::ZERO, |end, phase| {
            let start = std::mem::replace(end, *end + phase.duration.0);
            Some(Piece { start, end: *end, from: phase.rate, to: phase.final_rate() })
        });
        Self { pieces: pieces.collect(), is_series: false }
    }

    /// Where each phase starts and ends.
    pub fn phases(&self) -> Vec<(Duration, Duration)> {
        match self.pieces.last() {
            Some(last) if self.is_series => vec![(Duration::ZERO, last.end)],
            _ => self.pieces.iter().map(|piece| (piece.start, piece.end)).collect(),
        }
    }
}

impl Synthetic {
    /// The warm-up runs at the rate with which the measured load starts.
    pub fn new(
        rates: Rates,
        arrivals: &Arrivals,
        keys: &Keys,
        objects: u32,
        warmup: Duration,
        seed: u64,
    ) -> Self {
        let opening = rates.pieces.first().map_or(0.0, |piece| piece.from);
        let warming = Piece { start: Duration::ZERO, end: warmup, from: opening, to: opening };
        let delayed = |piece: Piece| Piece { start: piece.start + warmup, end: piece.end + warmup, ..piece };
        let sine = Sine {
            modulation: arrivals.modulation(rates.is_series),
            cycle: arrivals.cycle().0,
            origin: warmup,
        };
        let curve = Curve::new([warming].into_iter().chain(rates.pieces.into_iter().map(delayed)), sine);
        Self {
            curve,
            arrivals: arrivals.clone(),
            popularity: Popularity::new(keys, objects),
            objects,
            warmup,
            seed,
        }
    }

    pub fn requests(self: Arc<Self>) -> impl Iterator<Item = Request> + Send {
        let mut random = random::stream(self.seed, "keys");
        Times::new(&self.arrivals, &self.curve, random::stream(self.seed, "arrivals")).map(move |at| {
            let key = self.popularity.draw(self.objects, at.saturating_sub(self.warmup), &mut random);
            Request { at, key: KeyId(key), method: Method::Get }
        })
    }
}
