//! The intended rate over time.

use std::f64::consts::TAU;
use std::sync::Arc;
use std::time::Duration;

/// A stretch of time over which the rate, in requests a second, moves in a straight line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Piece {
    pub start: Duration,
    pub end: Duration,
    pub from: f64,
    pub to: f64,
}

impl Piece {
    pub fn seconds(&self) -> f64 {
        (self.end - self.start).as_secs_f64()
    }

    /// The number of requests expected.
    pub fn volume(&self) -> f64 {
        self.seconds() * (self.from + self.to) / 2.0
    }

    fn rate_at(&self, time: Duration) -> f64 {
        self.from + (self.to - self.from) * (time - self.start).div_duration_f64(self.end - self.start)
    }

    /// The time, inside the piece, by which this share of its volume is expected.
    pub fn time_of(&self, share: f64) -> Duration {
        let Self { from, to, .. } = *self;
        // The root of the quadratic, in the form that stays exact as the slope goes to zero.
        let part = if from == to || share <= 0.0 {
            share
        } else {
            share * (from + to) / (from + (from * from + share * (to * to - from * from)).max(0.0).sqrt())
        };
        let nanos = (self.end - self.start).as_nanos() as u64;
        self.start + Duration::from_nanos(((part * nanos as f64) as u64).min(nanos - 1))
    }
}

/// Multiplies the rate by `1 + modulation · sin(2π (t − origin) / cycle)`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sine {
    pub modulation: f64,
    pub cycle: Duration,
    pub origin: Duration,
}

impl Sine {
    /// Chords this short stay within 0.04% of the amplitude.
    const CHORDS_PER_CYCLE: u32 = 128;

    fn factor(&self, time: Duration) -> f64 {
        let turns = (time.as_secs_f64() - self.origin.as_secs_f64()) / self.cycle.as_secs_f64();
        // Not the platform's sine: generators on different machines must derive the same schedule.
        1.0 + self.modulation * libm::sin(TAU * turns.fract())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Curve {
    pieces: Arc<[Piece]>,
    sine: Option<Sine>,
}

impl Curve {
    /// `pieces` ascend and do not overlap. Between them the rate is zero.
    pub fn new(pieces: impl IntoIterator<Item = Piece>, sine: Sine) -> Self {
        let pieces = pieces.into_iter().filter(|piece| piece.end > piece.start).collect();
        Self { pieces, sine: (sine.modulation > 0.0).then_some(sine) }
    }

    pub fn pieces(&self) -> Pieces {
        Pieces { curve: self.clone(), index: 0, reached: Duration::ZERO }
    }

    pub fn mean_rate(&self, start: Duration, end: Duration) -> f64 {
        let index = self.pieces.partition_point(|piece| piece.end <= start);
        let pieces = Pieces { index, reached: start, ..self.pieces() }.take_while(|piece| piece.start < end);
        // Weighted by shares of the time, so that a steady phase gives back exactly its rate.
        let part = |piece: Piece| {
            let (from, to) = (piece.start.max(start), piece.end.min(end));
            (to - from).div_duration_f64(end - start) * (piece.rate_at(from) + piece.rate_at(to)) / 2.0
        };
        pieces.map(part).sum::<f64>() + 0.0
    }
}

/// The curve's pieces, cut into chords where a sine lies over them.
#[derive(Debug)]
pub(crate) struct Pieces {
    curve: Curve,
    index: usize,
    reached: Duration,
}

impl Iterator for Pieces {
    type Item = Piece;

    fn next(&mut self) -> Option<Piece> {
        let whole = *self.curve.pieces.get(self.index)?;
        let Some(sine) = self.curve.sine else {
            self.index += 1;
            return Some(whole);
        };
        let start = self.reached.max(whole.start);
        let end = whole.end.min(start + sine.cycle / Sine::CHORDS_PER_CYCLE);
        self.reached = end;
        self.index += usize::from(end == whole.end);
        let rate = |time| (whole.rate_at(time) * sine.factor(time)).max(0.0);
        Some(Piece { start, end, from: rate(start), to: rate(end) })
    }
}
