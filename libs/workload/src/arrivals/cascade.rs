//! The b-model (Pitchumani, Frank and Miller, section III.2): a stretch's requests are split between its
//! halves as b to 1 − b, with a coin to say which half is the busier, and so on within each half.

use std::time::Duration;

use rand::RngExt;

use super::Scatter;
use super::curve::{Piece, Pieces};
use crate::random::Random;

/// Some requests, and the part of a piece in which they fall, as shares of its volume.
#[derive(Clone, Copy, Debug, Default)]
struct Interval {
    start: f64,
    width: f64,
    requests: u64,
}

/// One cascade for each piece of the curve, walked depth first: the memory is one interval a level.
#[derive(Debug)]
pub(crate) struct Cascade {
    pieces: Pieces,
    piece: Option<Piece>,
    bias: f64,
    resolution: Duration,
    /// The resolution as a share of the piece.
    finest: f64,
    /// The fraction of a request that rounding has left over from earlier pieces.
    owed: f64,
    later: Vec<Interval>,
    leaf: Interval,
    scatter: Scatter,
    random: Random,
}

impl Cascade {
    pub(super) fn new(pieces: Pieces, bias: f64, resolution: Duration, random: Random) -> Self {
        let (later, leaf, scatter) = (Vec::new(), Interval::default(), Scatter::new(0));
        Self { pieces, piece: None, bias, resolution, finest: 1.0, owed: 0.0, later, leaf, scatter, random }
    }

    fn next_piece(&mut self) -> Option<Interval> {
        let piece = *self.piece.insert(self.pieces.next()?);
        self.finest = self.resolution.as_secs_f64() / piece.seconds();
        self.owed += piece.volume();
        let requests = self.owed.round().max(0.0);
        self.owed -= requests;
        Some(Interval { start: 0.0, width: 1.0, requests: requests as u64 })
    }

    fn next_leaf(&mut self) -> Option<Interval> {
        let mut interval = self.later.pop().or_else(|| self.next_piece())?;
        while interval.requests > 1 && interval.width > self.finest {
            let Interval { start, width, requests } = interval;
            // Whole counts conserve the total; rounding at random keeps the bias right in small ones.
            let busier = ((requests as f64 * self.bias + self.random.random::<f64>()) as u64).min(requests);
            let first = if self.random.random() { busier } else { requests - busier };
            let width = width / 2.0;
            self.later.push(Interval { start: start + width, width, requests: requests - first });
            interval = Interval { start, width, requests: first };
        }
        Some(interval)
    }
}

impl Iterator for Cascade {
    type Item = Duration;

    fn next(&mut self) -> Option<Duration> {
        loop {
            if let Some(place) = self.scatter.next(&mut self.random) {
                return Some(self.piece?.time_of(self.leaf.start + place * self.leaf.width));
            }
            self.leaf = self.next_leaf()?;
            self.scatter = Scatter::new(self.leaf.requests);
        }
    }
}
