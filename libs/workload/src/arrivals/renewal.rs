//! Arrivals with independent gaps.
//!
//! Gaps of mean 1 are drawn on a clock that counts expected requests, and that clock is mapped onto real
//! time. So any gap distribution follows any curve, and exponential gaps give a Poisson process exactly.

use std::time::Duration;

use rand::RngExt;
use rand_distr::Exp1;

use super::curve::{Piece, Pieces};
use crate::random::Random;

#[derive(Clone, Copy, Debug)]
pub(super) enum Gap {
    Constant,
    Exponential,
    Pareto { shape: f64 },
}

impl Gap {
    fn draw(self, random: &mut Random) -> f64 {
        match self {
            Self::Constant => 1.0,
            Self::Exponential => random.sample(Exp1),
            // The scale (shape − 1) / shape makes the mean 1.
            Self::Pareto { shape } => {
                (shape - 1.0) / shape * libm::exp(random.sample::<f64, _>(Exp1) / shape)
            }
        }
    }
}

#[derive(Debug)]
pub(crate) struct Renewal {
    pieces: Pieces,
    piece: Option<Piece>,
    volume: f64,
    /// The next arrival, in expected requests from the start of `piece`.
    position: f64,
    gap: Gap,
    random: Random,
}

impl Renewal {
    pub(super) fn new(mut pieces: Pieces, gap: Gap, mut random: Random) -> Self {
        let piece = pieces.next();
        let position = match gap {
            // Half a gap in, so that no rounding can move a request over the edge of a phase.
            Gap::Constant => 0.5,
            _ => gap.draw(&mut random),
        };
        Self { pieces, piece, volume: piece.map_or(0.0, |piece| piece.volume()), position, gap, random }
    }
}

impl Iterator for Renewal {
    type Item = Duration;

    fn next(&mut self) -> Option<Duration> {
        while self.position >= self.volume {
            self.position -= self.volume;
            self.piece = self.pieces.next();
            self.volume = self.piece?.volume();
        }
        let time = self.piece?.time_of(self.position / self.volume);
        self.position += self.gap.draw(&mut self.random);
        Some(time)
    }
}
