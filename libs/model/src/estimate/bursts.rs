//! Burstiness as a few numbers, and a load that has them.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use sojourn_crds::Invalid;
use sojourn_stats::ArrivalBins;

use crate::yaml::rounded;

/// How unevenly load falls on the two halves of a stretch of 40 ms, 80 ms, 160 ms and so on: the root
/// mean square of their difference over their sum, beyond what Poisson arrivals give. A b-model with
/// bias `b` has `2b − 1` at every scale. Empty for Poisson arrivals.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Bursts(#[serde(serialize_with = "crate::yaml::on_one_line")] pub Vec<f64>);

impl Bursts {
    /// Up to stretches of 10 s. Slower swings are changes of rate.
    pub const SCALES: usize = 9;

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        if self.0.len() > Self::SCALES {
            return Err(Invalid::new(
                "bursts",
                format!("the list is too long; give at most {} scales", Self::SCALES),
            ));
        }
        self.0.iter().try_for_each(|lean| Invalid::unless_within("bursts", *lean, 0.0..=1.0))
    }

    /// Rates with a mean of 1 and these bursts, and the seconds that each lasts. Always the same ones.
    pub(crate) fn cascade(&self) -> (Vec<f64>, f64) {
        let finest = self.0.iter().position(|lean| *lean > 0.0).unwrap_or(self.0.len());
        let mut rates = vec![1.0];
        let mut coin = 0_u64;
        for lean in self.0[finest..].iter().rev() {
            let halves = |rate: &f64| {
                coin = coin.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
                let lean = if coin >> 63 == 0 { *lean } else { -lean };
                [rate * (1.0 + lean), rate * (1.0 - lean)]
            };
            rates = rates.iter().flat_map(halves).collect();
        }
        (rates, ArrivalBins::WIDTH.as_secs_f64() * f64::from(1 << finest))
    }
}

#[derive(Clone, Debug, Default)]
pub struct BurstMeter {
    scales: [Scale; Bursts::SCALES],
}

#[derive(Clone, Debug, Default)]
struct Scale {
    first_half: Option<f64>,
    /// The latest stretches' counts in each half.
    halves: VecDeque<(f64, f64)>,
}

impl BurstMeter {
    pub fn record(&mut self, counts: &[u32]) {
        for count in counts {
            let mut count = f64::from(*count);
            for (index, scale) in self.scales.iter_mut().enumerate() {
                let Some(first) = scale.first_half.take() else {
                    scale.first_half = Some(count);
                    break;
                };
                if first + count > 1.0 {
                    scale.halves.truncate((512 >> index).max(32) - 1);
                    scale.halves.push_front((first, count));
                }
                count += first;
            }
        }
    }

    pub fn bursts(&self) -> Bursts {
        let mut leans: Vec<_> = self.scales.iter().map(|scale| rounded(scale.lean(), 3)).collect();
        leans.truncate(leans.iter().rposition(|lean| *lean > 0.0).map_or(0, |last| last + 1));
        Bursts(leans)
    }
}

impl Scale {
    fn lean(&self) -> f64 {
        let stretches = self.halves.len();
        if stretches < 5 {
            return 0.0;
        }
        // Squared differences in units of Poisson's variance. A step in the load is not burstiness,
        // so no stretch may count for many times the median.
        let surprise = |(first, second): &(f64, f64)| (first - second).powi(2) / (first + second);
        let mut surprises: Vec<_> = self.halves.iter().map(surprise).collect();
        let cap = 12.0 * surprises.select_nth_unstable_by((stretches - 1) / 2, f64::total_cmp).1.max(0.5);
        let excess: f64 = surprises.iter().map(|surprise| surprise.min(cap) - 1.0).sum();
        if excess < 4.0 * (2.0 * stretches as f64).sqrt() {
            return 0.0;
        }
        let requests: f64 = self.halves.iter().map(|(first, second)| first + second - 1.0).sum();
        (excess / requests).sqrt().min(1.0)
    }
}
