//! When requests arrive: a process laid over a curve of the rate.

mod cascade;
mod curve;
mod renewal;

use std::time::Duration;

use rand::RngExt;
use rand_distr::Exp1;
use sojourn_crds::{ArrivalProcess, Arrivals, Gaps};

use self::cascade::Cascade;
pub(crate) use self::curve::{Curve, Piece, Sine};
use self::renewal::{Gap, Renewal};
use crate::random::Random;

/// Arrival times, ascending.
#[derive(Debug)]
pub(crate) enum Times {
    Renewal(Renewal),
    Cascade(Cascade),
}

impl Times {
    pub fn new(arrivals: &Arrivals, curve: &Curve, random: Random) -> Self {
        let gap = match (arrivals.process, arrivals.gaps) {
            (ArrivalProcess::SelfSimilar, _) => {
                let (bias, resolution) = (arrivals.bias(), arrivals.resolution().0);
                return Self::Cascade(Cascade::new(curve.pieces(), bias, resolution, random));
            }
            (ArrivalProcess::Constant, _) => Gap::Constant,
            (_, Some(Gaps::Pareto)) => Gap::Pareto { shape: arrivals.shape() },
            (ArrivalProcess::Poisson | ArrivalProcess::Envelope, _) => Gap::Exponential,
        };
        Self::Renewal(Renewal::new(curve.pieces(), gap, random))
    }
}

impl Iterator for Times {
    type Item = Duration;

    fn next(&mut self) -> Option<Duration> {
        match self {
            Self::Renewal(times) => times.next(),
            Self::Cascade(times) => times.next(),
        }
    }
}

/// A known number of independent, uniform places from 0 to 1, drawn in ascending order.
#[derive(Debug)]
pub(crate) struct Scatter {
    left: u64,
    room: f64,
}

impl Scatter {
    pub fn new(places: u64) -> Self {
        Self { left: places, room: 1.0 }
    }

    pub fn next(&mut self, random: &mut Random) -> Option<f64> {
        // The room above the least of n uniform places is U^(1/n) of what there was.
        self.room *= match self.left {
            0 => return None,
            1 => random.random(),
            left => libm::exp(-random.sample::<f64, _>(Exp1) / left as f64),
        };
        self.left -= 1;
        Some(1.0 - self.room)
    }
}
