//! Confidence intervals from Student's t distribution.

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

pub const CONFIDENCE: f64 = 0.95;

/// The interval is `mean` ± `margin`. One value alone gives none.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    pub mean: f64,
    pub margin: Option<f64>,
}

impl Estimate {
    /// The mean of independent values, if there are any.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        Mean::of(values).map(Mean::estimate)
    }

    /// For a difference: whether it is more than the noise would explain.
    pub fn excludes_zero(&self) -> bool {
        // Runs that agree leave no margin, and sums in another order still differ in their last digits.
        const ROUNDING: f64 = 1e-12;
        self.margin.is_some_and(|margin| self.mean.abs() > margin + ROUNDING)
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Mean {
    value: f64,
    /// Of `value`, and not of a single observation.
    variance: f64,
    degrees_of_freedom: f64,
}

impl Mean {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Option<Self> {
        Self::weighted(&values.into_iter().map(|value| (value, 1.0)).collect::<Vec<_>>())
    }

    /// The ratio estimator, over values and their weights. With equal weights it is the usual mean and variance.
    pub fn weighted(batches: &[(f64, f64)]) -> Option<Self> {
        // Counting from the first keeps equal values from leaving a variance of rounding errors.
        let (origin, _) = *batches.first()?;
        let total: f64 = batches.iter().map(|(_, weight)| weight).sum();
        let value =
            origin + batches.iter().map(|(value, weight)| (value - origin) * weight).sum::<f64>() / total;
        Some(Self::sectioned(value, batches))
    }

    /// Sectioning: a figure of a whole run, with a variance from how its batches' own figures scatter around it.
    /// Unlike a mean of the batches, it adds no bias to a percentile.
    pub fn sectioned(value: f64, batches: &[(f64, f64)]) -> Self {
        let (count, total) = (batches.len() as f64, batches.iter().map(|(_, weight)| weight).sum::<f64>());
        let squares: f64 = batches.iter().map(|(one, weight)| ((one - value) * weight / total).powi(2)).sum();
        Self { value, variance: squares * count / (count - 1.0).max(1.0), degrees_of_freedom: count - 1.0 }
    }

    /// For a figure that was read from a histogram, whose buckets are this part of their values wide.
    pub fn rounded_to(self, part: f64) -> Self {
        Self { variance: self.variance + (part * self.value).powi(2) / 12.0, ..self }
    }

    /// The difference of two independent means, with Welch and Satterthwaite's degrees of freedom.
    pub fn minus(self, other: Self) -> Self {
        let (variance, fewest) =
            (self.variance + other.variance, self.degrees_of_freedom.min(other.degrees_of_freedom));
        let part = |mean: Self| (mean.variance / variance).powi(2) / mean.degrees_of_freedom;
        let degrees_of_freedom =
            if fewest > 0.0 && variance > 0.0 { (part(self) + part(other)).recip() } else { fewest };
        Self { value: self.value - other.value, variance, degrees_of_freedom }
    }

    pub fn estimate(self) -> Estimate {
        let law = StudentsT::new(0.0, 1.0, self.degrees_of_freedom).ok();
        let margin = law.map(|law| law.inverse_cdf(0.5 + CONFIDENCE / 2.0) * self.variance.sqrt());
        Estimate { mean: self.value, margin }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn margins_match_the_tables_of_t() {
        // Standard errors of 1 and of √0.5, at 1 and 4 degrees of freedom.
        let margin = |values: &[f64]| Mean::of(values.iter().copied()).unwrap().estimate().margin;
        assert!((margin(&[1.0, 3.0]).unwrap() - 12.706).abs() < 1e-3);
        assert!((margin(&[1.0, 2.0, 3.0, 4.0, 5.0]).unwrap() - 2.776 * 0.5_f64.sqrt()).abs() < 1e-3);
        assert_eq!([margin(&[0.1]), margin(&[0.1, 0.1, 0.1])], [None, Some(0.0)]);
    }

    #[test]
    fn nineteen_intervals_in_twenty_hold_the_truth() {
        const TRIALS: usize = 4000;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut draw = |mean, deviation| Normal::new(mean, deviation).unwrap().sample(&mut random);
        let mut held = [0; 3];
        for _ in 0..TRIALS {
            let steady = Mean::of([(); 8].map(|()| draw(10.0, 1.0))).unwrap();
            let noisy = Mean::of([(); 5].map(|()| draw(12.0, 4.0))).unwrap();
            let weights = [80.0, 100.0, 120.0, 90.0, 150.0, 60.0];
            let batches =
                Mean::weighted(&weights.map(|weight: f64| (draw(0.5, weight.sqrt().recip()), weight)))
                    .unwrap();
            for (held, (mean, truth)) in
                held.iter_mut().zip([(noisy, 12.0), (noisy.minus(steady), 2.0), (batches, 0.5)])
            {
                let Estimate { mean, margin } = mean.estimate();
                *held += usize::from((mean - truth).abs() <= margin.unwrap());
            }
        }
        let shares = held.map(|held| held as f64 / TRIALS as f64);
        assert!(shares.iter().all(|share| (share - CONFIDENCE).abs() < 0.015), "{shares:?}");
    }
}
