//! The size of each object of a dataset. Volumes store objects of these sizes, so test vectors freeze them.

use std::f64::consts::TAU;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::{ByteSize, Dataset, Invalid, MAX_OBJECT_BYTES};

/// Zipf sizes are 1 to this many units.
const ZIPF_STEPS: u32 = 100;
/// 1 + 1/2 + … + 1/100.
const ZIPF_WEIGHT: f64 = 5.187_377_517_639_621;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Sizes {
    /// With `zipf` an object is 1 to 100 units long, and k units is 1/k as common as one.
    pub distribution: SizeDistribution,
    /// A lognormal's standard deviation of the logarithm, 1 if left out; or a Pareto's shape, 1.5 if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shape: Option<f64>,
    /// Larger sizes are cut down to this, which lowers the mean. 64Mi if left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max: Option<ByteSize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum SizeDistribution {
    #[default]
    Constant,
    Lognormal,
    Pareto,
    Zipf,
}

impl Sizes {
    pub const CONSTANT: Self = Self { distribution: SizeDistribution::Constant, shape: None, max: None };

    fn shape(&self) -> f64 {
        self.shape.unwrap_or(if self.distribution == SizeDistribution::Pareto { 1.5 } else { 1.0 })
    }

    fn max(&self) -> ByteSize {
        self.max.unwrap_or(ByteSize(MAX_OBJECT_BYTES))
    }

    /// A size as a multiple of the mean, from two independent uniform numbers between 0 and 1.
    fn draw(&self, [first, second]: [f64; 2]) -> f64 {
        let shape = self.shape();
        // Not the platform's functions: every process must come to the same byte.
        match self.distribution {
            SizeDistribution::Constant => 1.0,
            SizeDistribution::Lognormal => {
                let normal = (-2.0 * libm::log(first)).sqrt() * libm::cos(TAU * second);
                libm::exp(shape * normal - shape * shape / 2.0)
            }
            SizeDistribution::Pareto => (shape - 1.0) / shape * libm::pow(first, -1.0 / shape),
            SizeDistribution::Zipf => {
                let mut left = first * ZIPF_WEIGHT;
                let is_reached = |units: &u32| {
                    left -= 1.0 / f64::from(*units);
                    left < 0.0
                };
                f64::from((1..ZIPF_STEPS).find(is_reached).unwrap_or(ZIPF_STEPS)) * ZIPF_WEIGHT
                    / f64::from(ZIPF_STEPS)
            }
        }
    }
}

impl Dataset {
    /// The bytes of the object with this number.
    #[inline]
    pub fn size_of(&self, index: u64) -> u64 {
        if self.sizes.distribution == SizeDistribution::Constant {
            return self.size.0;
        }
        let bits = xxh3_64_with_seed(&index.to_le_bytes(), self.seed);
        let uniform = [bits >> 32, bits & 0xffff_ffff].map(|half| (half as f64 + 0.5) / 2f64.powi(32));
        ((self.size.0 as f64 * self.sizes.draw(uniform)).round() as u64).min(self.sizes.max().0)
    }

    /// `None` unless `key` is one of this dataset's.
    #[inline]
    pub fn size_of_key(&self, key: &str) -> Option<u64> {
        self.index_of(key).map(|index| self.size_of(index))
    }

    /// The mean and the mean square of the sizes, each with `overhead` added. From the first objects, if there are many.
    pub(crate) fn size_moments(&self, overhead: u64) -> (f64, f64) {
        const MOST_SAMPLED: u64 = 1 << 17;
        let sampled = if self.sizes == Sizes::CONSTANT { 1 } else { self.objects.clamp(1, MOST_SAMPLED) };
        let sizes = (0..sampled).map(|index| (self.size_of(index) + overhead) as f64);
        let (sum, squares) =
            sizes.fold((0.0, 0.0), |(sum, squares), size| (sum + size, squares + size * size));
        (sum / sampled as f64, squares / sampled as f64)
    }

    pub fn validate(&self) -> Result<(), Invalid> {
        Invalid::unless_within("spec.dataset.objects", self.objects, 0..=u64::from(u32::MAX))?;
        Invalid::unless_within("spec.dataset.size", self.size, ByteSize(0)..=ByteSize(MAX_OBJECT_BYTES))?;
        Invalid::unless_within(
            "spec.dataset.sizes.max",
            self.sizes.max(),
            self.size..=ByteSize(MAX_OBJECT_BYTES),
        )?;
        let (field, shape) = ("spec.dataset.sizes.shape", self.sizes.shape());
        match self.sizes.distribution {
            SizeDistribution::Lognormal => Invalid::unless_within(field, shape, 0.01..=3.0),
            SizeDistribution::Pareto => Invalid::unless_within(field, shape, 1.01..=100.0),
            _ if self.sizes.shape.is_some() => {
                Err(Invalid::new(field, "only lognormal and pareto have a shape; remove it"))
            }
            SizeDistribution::Constant if self.sizes.max.is_some() => Err(Invalid::new(
                "spec.dataset.sizes.max",
                "constant sizes have no maximum; remove it, or set a distribution",
            )),
            SizeDistribution::Constant | SizeDistribution::Zipf => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::SizeDistribution::{Lognormal, Pareto, Zipf};
    use super::*;

    fn dataset(distribution: SizeDistribution, shape: Option<f64>) -> Dataset {
        Dataset {
            objects: 100_000,
            size: ByteSize(10_000),
            sizes: Sizes { distribution, shape, max: None },
            seed: 1,
        }
    }

    #[test]
    fn the_sizes_never_change() {
        let first = |distribution| [0, 1, 2].map(|index| dataset(distribution, None).size_of(index));
        assert_eq!(
            [Lognormal, Pareto, Zipf].map(first),
            [[8976, 16955, 47797], [4592, 5147, 16552], [7262, 4150, 519]]
        );
    }

    #[test]
    fn each_distribution_has_the_datasets_mean_and_its_own_shape() {
        // A size, and the share of objects that must be no larger.
        for (dataset, size, share) in [
            (dataset(Lognormal, Some(1.0)), 10_000.0 * (-0.5f64).exp(), 0.5),
            (dataset(Pareto, Some(2.5)), 12_000.0, 1.0 - 0.5f64.powf(2.5)),
            (dataset(Zipf, None), 1100.0, 1.5 / (1..=100).map(|units| 1.0 / f64::from(units)).sum::<f64>()),
        ] {
            let below = (0..100_000).filter(|index| dataset.size_of(*index) as f64 <= size).count() as f64;
            assert!((below / 100_000.0 - share).abs() < 0.005, "{dataset:?}");
            assert!((dataset.size_moments(0).0 - 10_000.0).abs() < 150.0, "{dataset:?}");
        }
    }

    #[test]
    fn no_object_is_larger_than_the_maximum() {
        let mut dataset = dataset(Pareto, None);
        dataset.sizes.max = Some(ByteSize(50_000));
        assert_eq!((0..10_000).map(|index| dataset.size_of(index)).max(), Some(50_000));
    }
}
