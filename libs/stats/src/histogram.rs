//! A histogram of durations.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Cumulative;

type Buckets = hdrhistogram::Histogram<u64>;

/// Longer durations are counted as this long, which bounds the memory.
const LONGEST_MICROS: u64 = 3_600_000_000;

/// Durations in buckets that are 1 µs wide up to 256 µs, and under 0.8% wide from there on.
/// The mean and the variance are exact; shares and quantiles interpolate within a bucket.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Sparse", into = "Sparse")]
pub struct Histogram {
    /// Made at the first value: most histograms of a short stretch stay empty.
    buckets: Option<Box<Buckets>>,
    sum_seconds: f64,
    sum_squared_seconds: f64,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Sparse {
    /// Each bucket's lowest microsecond, and its count.
    buckets: Vec<(u64, u64)>,
    sum_seconds: f64,
    sum_squared_seconds: f64,
}

impl Histogram {
    pub fn record(&mut self, duration: Duration) {
        let seconds = duration.as_secs_f64();
        self.sum_seconds += seconds;
        self.sum_squared_seconds += seconds * seconds;
        let micros =
            duration.as_secs().saturating_mul(1_000_000).saturating_add(duration.subsec_micros().into());
        self.add(micros, 1);
    }

    fn add(&mut self, micros: u64, count: u64) {
        self.buckets_mut().record_n(micros.min(LONGEST_MICROS), count).expect("the buckets grow as needed");
    }

    fn buckets_mut(&mut self) -> &mut Buckets {
        self.buckets
            .get_or_insert_with(|| Box::new(Buckets::new(2).expect("two digits is a valid precision")))
    }

    pub fn count(&self) -> u64 {
        self.buckets.as_ref().map_or(0, |buckets| buckets.len())
    }

    pub fn sum_seconds(&self) -> f64 {
        self.sum_seconds
    }

    /// In seconds.
    pub fn mean(&self) -> Option<f64> {
        (self.count() > 0).then(|| self.sum_seconds / self.count() as f64)
    }

    /// In seconds squared.
    pub fn variance(&self) -> Option<f64> {
        let mean = self.mean()?;
        Some((self.sum_squared_seconds / self.count() as f64 - mean * mean).max(0.0))
    }

    /// The buckets that hold something, ascending: lower edge and upper edge in seconds, and count.
    pub fn buckets(&self) -> impl Iterator<Item = (f64, f64, u64)> + '_ {
        self.buckets_in_micros().map(|(low, high, count)| (low as f64 * 1e-6, high as f64 * 1e-6, count))
    }

    fn buckets_in_micros(&self) -> impl Iterator<Item = (u64, u64, u64)> + '_ {
        self.buckets.iter().flat_map(|buckets| {
            buckets.iter_recorded().map(|bucket| {
                let value = bucket.value_iterated_to();
                (
                    buckets.lowest_equivalent(value),
                    buckets.next_non_equivalent(value),
                    bucket.count_at_value(),
                )
            })
        })
    }

    /// How many of the durations are no longer than `seconds`.
    pub fn count_within(&self, seconds: f64) -> f64 {
        let reached = self.buckets().take_while(|(low, ..)| *low < seconds);
        reached
            .map(|(low, high, count)| count as f64 * ((seconds - low) / (high - low)).min(1.0))
            .sum::<f64>()
            + 0.0
    }

    /// The duration, in seconds, that this share of the values do not exceed.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let mut remaining = share.clamp(0.0, 1.0) * self.count() as f64;
        self.buckets().find_map(|(low, high, count)| {
            let part = remaining / count as f64;
            remaining -= count as f64;
            (part <= 1.0).then_some(low + part * (high - low))
        })
    }
}

impl Cumulative for Histogram {
    fn merge(&mut self, other: &Self) {
        if let Some(theirs) = &other.buckets {
            self.buckets_mut().add(&**theirs).expect("the buckets grow as needed");
        }
        self.sum_seconds += other.sum_seconds;
        self.sum_squared_seconds += other.sum_squared_seconds;
    }

    fn since(&self, earlier: &Self) -> Self {
        let mut added = Self::default();
        for (micros, _, count) in self.buckets_in_micros() {
            let before = earlier
                .buckets
                .as_ref()
                .filter(|then| micros <= then.max())
                .map_or(0, |then| then.count_at(micros));
            if count > before {
                added.add(micros, count - before);
            }
        }
        if added.count() > 0 {
            added.sum_seconds = (self.sum_seconds - earlier.sum_seconds).max(0.0);
            added.sum_squared_seconds = (self.sum_squared_seconds - earlier.sum_squared_seconds).max(0.0);
        }
        added
    }
}

impl FromIterator<Duration> for Histogram {
    fn from_iter<I: IntoIterator<Item = Duration>>(durations: I) -> Self {
        let mut histogram = Self::default();
        durations.into_iter().for_each(|duration| histogram.record(duration));
        histogram
    }
}

impl From<Sparse> for Histogram {
    fn from(Sparse { buckets, sum_seconds, sum_squared_seconds }: Sparse) -> Self {
        let mut histogram = Self { buckets: None, sum_seconds, sum_squared_seconds };
        buckets.into_iter().for_each(|(micros, count)| histogram.add(micros, count));
        histogram
    }
}

impl From<Histogram> for Sparse {
    fn from(histogram: Histogram) -> Self {
        Self {
            buckets: histogram.buckets_in_micros().map(|(micros, _, count)| (micros, count)).collect(),
            sum_seconds: histogram.sum_seconds,
            sum_squared_seconds: histogram.sum_squared_seconds,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn of_micros(values: &[u64]) -> Histogram {
        values.iter().copied().map(Duration::from_micros).collect()
    }

    #[test]
    fn an_empty_histogram_has_no_statistics() {
        let empty = Histogram::default();
        assert_eq!((empty.mean(), empty.quantile(0.5), empty.count_within(1.0)), (None, None, 0.0));
    }

    #[test]
    fn shares_and_moments_of_an_even_spread_are_right() {
        let histogram = of_micros(&(0..100_000).collect::<Vec<_>>());
        assert!((histogram.count_within(0.05) - 50_000.0).abs() < 0.01);
        assert!((histogram.mean().unwrap() - 0.049_999_5).abs() < 1e-9);
        assert!((histogram.variance().unwrap() - 0.01 / 12.0).abs() < 1e-9);
    }

    proptest! {
        #[test]
        fn quantiles_are_within_a_bucket(mut values in vec(0..10_000_000u64, 1..200), share in 0.01..1.0f64) {
            values.sort_unstable();
            let exact = values[(share * values.len() as f64).ceil() as usize - 1] as f64 * 1e-6;
            let found = of_micros(&values).quantile(share).unwrap();
            prop_assert!((found - exact).abs() <= exact * 0.008 + 1.01e-6, "{found} for {exact}");
        }

        #[test]
        fn since_undoes_merge_across_the_wire(a in vec(0..5_000_000u64, 0..50), b in vec(0..5_000_000u64, 0..50)) {
            let (earlier, added) = (of_micros(&a), of_micros(&b));
            let mut later = earlier.clone();
            later.merge(&added);
            let later: Histogram = serde_json::from_str(&serde_json::to_string(&later).unwrap()).unwrap();
            let found = later.since(&earlier);
            prop_assert!(found.buckets().eq(added.buckets()));
            prop_assert!((found.sum_seconds() - added.sum_seconds()).abs() < 1e-9);
        }
    }
}
