//! Draws a shaped device's service times.

use std::time::Duration;

use rand::SeedableRng;
use rand_distr::{Distribution, Gamma};
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::Device;

pub(crate) enum ServiceTime {
    Constant(Duration),
    Gamma { nanos: Gamma<f64>, random: Xoshiro256PlusPlus },
}

impl ServiceTime {
    /// Without a device nothing is held: the time is zero.
    pub(crate) fn new(device: Option<&Device>, seed: u64) -> Self {
        let Some(device) = device else { return Self::Constant(Duration::ZERO) };
        let mean_nanos = device.mean.0.as_nanos() as f64;
        match device.gamma_shape().and_then(|shape| Gamma::new(shape, mean_nanos / shape).ok()) {
            Some(nanos) => Self::Gamma { nanos, random: Xoshiro256PlusPlus::seed_from_u64(seed) },
            None => Self::Constant(device.mean.0),
        }
    }

    pub(crate) fn draw(&mut self) -> Duration {
        match self {
            Self::Constant(time) => *time,
            Self::Gamma { nanos, random } => Duration::from_nanos(nanos.sample(random) as u64),
        }
    }
}
