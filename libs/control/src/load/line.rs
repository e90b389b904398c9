//! A straight line through the recent rates, by least squares with exponentially fading weights.

/// A slope counts only for what it has beyond this many of its standard errors.
const SLOPE_DEVIATIONS: f64 = 2.5;

/// Weighted sums over the past. Weights and times are in seconds, and times count back from now.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Line {
    weight: f64,
    age: f64,
    age_squared: f64,
    rate: f64,
    age_by_rate: f64,
}

impl Line {
    /// Takes in the `seconds` up to now. Weights fall by a factor of e in `memory` seconds.
    pub fn add(&mut self, seconds: f64, rate: f64, memory: f64) {
        let Self { weight, age, age_squared, rate: sum, age_by_rate } = *self;
        let (kept, middle) = ((-seconds / memory).exp(), seconds / 2.0);
        *self = Self {
            weight: kept * weight + seconds,
            age: kept * (age + seconds * weight) + seconds * middle,
            age_squared: kept * (age_squared + seconds * (2.0 * age + seconds * weight))
                + seconds * middle * middle,
            rate: kept * sum + seconds * rate,
            age_by_rate: kept * (age_by_rate + seconds * sum) + seconds * middle * rate,
        };
    }

    pub fn mean(&self) -> f64 {
        if self.weight > 0.0 { self.rate / self.weight } else { 0.0 }
    }

    /// The rate in `ahead` seconds, kept within a factor of two of the mean. A slope that Poisson noise
    /// explains is left out.
    pub fn at(&self, ahead: f64) -> f64 {
        let (mean, centre) = (self.mean(), self.age / self.weight);
        let spread = self.age_squared - self.age * centre;
        let slope = (self.age * mean - self.age_by_rate) / spread;
        // Fading weights leave the slope about a quarter of the variance that equal ones would.
        let kept = 1.0 - SLOPE_DEVIATIONS.powi(2) * mean / (4.0 * spread) / slope.powi(2);
        if spread > 1e-9 && kept > 0.0 {
            (mean + kept * slope * (ahead + centre)).clamp(mean / 2.0, mean * 2.0)
        } else {
            mean
        }
    }
}
