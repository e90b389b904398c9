//! The chance that all of a key's replicas are busy at once.

use super::Setting;

/// A key's replicas, drawn without replacement from a few nodes.
#[derive(Clone, Debug)]
pub(super) struct Rivals {
    pub choices: u32,
    outrun: f64,
    /// At evenly spaced shares from 0 to 1: the factor by which independent nodes would have to be busier.
    crowding: [f64; Self::STEPS + 1],
}

impl Rivals {
    const STEPS: usize = 16;
    /// More nodes than this are as good as independent.
    const MANY: u32 = 400;

    /// The number of busy nodes is taken as that of an M/M/n queue, so where every node is a candidate
    /// the chance that all are busy is Erlang's.
    pub fn new(choices: u32, &Setting { nodes, slots, variation, dispersion, outrun, .. }: &Setting) -> Self {
        let wander = if slots > 1 { 1.0 } else { 0.5 * (1.0 + variation.min(1.0)) };
        // An even beat of reads that all take as long keeps nodes from being busy together.
        let beat = 1.0 - (1.0 - dispersion) * (1.0 - 0.5 * variation.min(1.0));
        let drawn = |busy: u32| {
            (0..choices)
                .map(|taken| f64::from(busy.saturating_sub(taken)) / f64::from(nodes - taken))
                .product::<f64>()
        };
        let crowding = |step: usize| {
            if choices == 1 || nodes > Self::MANY || step == Self::STEPS {
                return 1.0;
            }
            let share = (step as f64 / Self::STEPS as f64).max(1e-3);
            let (mut chance, mut all_busy, mut sum, mut full) = (1.0, 0.0, 0.0, 0.0);
            for busy in 0..=nodes {
                let weight = if busy < nodes { chance } else { chance / (1.0 - share) };
                all_busy += weight * drawn(busy);
                sum += weight;
                full = weight;
                chance *= share * f64::from(nodes) / f64::from(busy + 1);
            }
            // A router that misses idle nodes pools them less than that, and so do steady service times.
            let pooled = (sum - all_busy) / (sum - full) * wander.powf(0.5 * share) * beat;
            ((all_busy / sum).powf(f64::from(choices).recip()) / share).powf(pooled)
        };
        Self { choices, outrun, crowding: std::array::from_fn(crowding) }
    }

    /// The chance that every candidate is among a given share of the nodes.
    pub fn all_among(&self, share: f64) -> f64 {
        let theirs = if self.outrun == 1.0 { share } else { share.powf(self.outrun) };
        let place = theirs * Self::STEPS as f64;
        let step = (place as usize).min(Self::STEPS - 1);
        let crowding =
            self.crowding[step] + (self.crowding[step + 1] - self.crowding[step]) * (place - step as f64);
        share * (1..self.choices).fold(crowding, |chance, _| chance * theirs * crowding).min(1.0)
    }
}
