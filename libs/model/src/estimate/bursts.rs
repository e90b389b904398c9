//! Burstiness as a few numbers, and a load that has them.

use std::collections::VecDeque;
use std::time::Duration;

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
    /// Up to stretches of five minutes. Slower swings are changes of rate.
    pub const SCALES: usize = 14;
    /// The most halvings in a cascade, which bounds the work of a forecast.
    const DEEPEST: usize = 9;
    /// Likewise: a longer cascade is played faster.
    const LONGEST_SECONDS: f64 = 20.48;
    /// A smaller lean changes no wait by much.
    const SLIGHT: f64 = 0.04;

    /// Without the scales that are longer than `horizon`.
    pub fn up_to(&self, horizon: Duration) -> Self {
        let fits = |scale: &usize| ArrivalBins::WIDTH * (2 << scale) <= horizon;
        Self(self.0[..(0..self.0.len()).take_while(fits).count()].to_vec())
    }

    /// The variance of the rate over its squared mean.
    pub(crate) fn variation(&self) -> f64 {
        self.0.iter().map(|lean| 1.0 + lean * lean).product::<f64>() - 1.0
    }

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
        let finest = self.0.iter().position(|lean| *lean > Self::SLIGHT).unwrap_or(self.0.len());
        let mut leans = self.0[finest..].to_vec();
        if leans.len() > Self::DEEPEST {
            // Over seconds a queue is either flooded or calm, however many seconds they are. So the slowest
            // scales can hand their variance to the next ones.
            const HEIRS: usize = 4;
            let growth =
                (1.0 + Self(leans.split_off(Self::DEEPEST)).variation()).powf((HEIRS as f64).recip());
            for lean in &mut leans[Self::DEEPEST - HEIRS..] {
                *lean = ((1.0 + *lean * *lean) * growth - 1.0).sqrt().min(1.0);
            }
        }
        let mut rates = vec![1.0];
        let mut coin = 0_u64;
        for lean in leans.iter().rev() {
            let halves = |rate: &f64| {
                coin = coin.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
                let lean = if coin >> 63 == 0 { *lean } else { -lean };
                [rate * (1.0 + lean), rate * (1.0 - lean)]
            };
            rates = rates.iter().flat_map(halves).collect();
        }
        let seconds = ArrivalBins::WIDTH.as_secs_f64() * f64::from(1 << finest);
        let seconds = seconds.min(Self::LONGEST_SECONDS / rates.len() as f64);
        (rates, seconds)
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
                    scale.halves.truncate((2048 >> index).max(64) - 1);
                    scale.halves.push_front((first, count));
                }
                count += first;
            }
        }
    }

    pub fn bursts(&self) -> Bursts {
        let mut finer = 0.0;
        let mut leans = Vec::new();
        for scale in &self.scales {
            // A few long stretches cannot tell bursts from a step in the load. They count only as the
            // continuation of shorter ones, and a lean at most doubles with the scale, as on a ramp.
            let lean = if scale.halves.len() >= Scale::ENOUGH {
                scale.lean()
            } else {
                scale.lean().min(2.0 * finer)
            };
            finer = rounded(lean, 3);
            leans.push(finer);
        }
        leans.truncate(leans.iter().rposition(|lean| *lean > 0.0).map_or(0, |last| last + 1));
        Bursts(leans)
    }

    /// The variance of the counts over their mean, if that is clearly below Poisson's 1.
    pub fn dispersion(&self) -> f64 {
        let steadiness = |scale: &Scale| {
            let (stretches, sum) = (scale.halves.len() as f64, scale.surprises().sum::<f64>());
            (sum < stretches - 4.0 * (2.0 * stretches).sqrt()).then(|| sum / stretches)
        };
        rounded(self.scales.iter().filter_map(steadiness).fold(1.0, f64::min), 3)
    }
}

impl Scale {
    const ENOUGH: usize = 8;

    /// The halves' squared differences, in units of Poisson's variance.
    fn surprises(&self) -> impl Iterator<Item = f64> + '_ {
        self.halves.iter().map(|(first, second)| (first - second).powi(2) / (first + second))
    }

    fn lean(&self) -> f64 {
        let stretches = self.halves.len();
        if stretches == 0 {
            return 0.0;
        }
        let mut surprises: Vec<_> = self.surprises().collect();
        let median = *surprises.select_nth_unstable_by((stretches - 1) / 2, f64::total_cmp).1;
        // A step in the load is not burstiness: where most stretches are calm, a few wild ones do not count.
        let is_calm = stretches >= Self::ENOUGH
            && median < 2.0
            && surprises.iter().filter(|surprise| **surprise > 12.0).count()
                < Self::ENOUGH / 2 + stretches / 64;
        let cap = if is_calm { 6.0 } else { f64::INFINITY };
        let excess: f64 = surprises.iter().map(|surprise| surprise.min(cap) - 1.0).sum();
        if excess < 4.0 * (2.0 * stretches as f64).sqrt() {
            return 0.0;
        }
        let requests: f64 = self.halves.iter().map(|(first, second)| first + second - 1.0).sum();
        (excess / requests).sqrt().min(1.0)
    }
}
