//! From a trace's rows to requests: sped up, scaled, and spread over the steps of a coarse clock.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::sync::Arc;
use std::time::Duration;

use rand::RngExt;
use sojourn_crds::{LONGEST_LOAD, MAX_RATE, Span, Trace};

use super::recording::{Recording, Rows};
use crate::arrivals::Scatter;
use crate::file::{FileError, NANOS};
use crate::random::{self, Random};
use crate::{KeyId, Request};

#[derive(Clone, Debug)]
pub(crate) struct Replay {
    pub recording: Arc<Recording>,
    pub duration: Duration,
    /// The requests of one pass.
    pub requests: u64,
    /// The recorded time at which the pass ends.
    end: i64,
    speed: f64,
    seed: u64,
}

impl Replay {
    pub fn new(recording: Recording, trace: &Trace, seed: u64) -> Result<Self, FileError> {
        let Recording { extent: (first, last), spread, played, .. } = recording;
        // Exact times end one mean gap after the last, so that the mean rate is the recorded one.
        let tail = match (spread, (last - first) / (played as i64 - 1).max(1)) {
            (0, 0) => NANOS,
            (0, gap) => gap,
            (spread, _) => spread,
        };
        let end = last.saturating_add(tail);
        let seconds = end.saturating_sub(first) as f64 / NANOS as f64 / trace.speed;
        if seconds > LONGEST_LOAD.seconds() {
            let days = seconds / 86_400.0;
            let problem = format!(
                "the replay would take {days:.0} days ({}); raise the speed, or set the unit of its times",
                recording.summary.layout
            );
            return Err(FileError::new("speed", problem));
        }
        let duration = Duration::from_secs_f64(seconds).max(Span::millis(1).0);
        let requests = (played as f64 * trace.scale).round() as u64;
        if requests == 0 {
            return Err(FileError::new(
                "scale",
                format!("none of its {played} requests would be left; raise the scale"),
            ));
        }
        if requests as f64 / duration.as_secs_f64() > MAX_RATE {
            return Err(FileError::new(
                "speed",
                format!("that makes over {MAX_RATE} requests a second; lower the speed"),
            ));
        }
        let replay =
            Self { recording: Arc::new(recording), duration, requests, end, speed: trace.speed, seed };
        if u32::try_from(replay.recording.keys.len() as u64 * u64::from(replay.copies())).is_err() {
            return Err(FileError::new("scale", "the copies of its keys would be too many; lower the scale"));
        }
        Ok(replay)
    }

    /// How many times a row may be sent.
    pub fn copies(&self) -> u32 {
        self.requests.div_ceil(self.recording.played) as u32
    }

    /// The warm-up replays the opening, more than once if the trace is shorter. Then the whole is measured.
    pub fn requests(&self, warmup: Duration) -> impl Iterator<Item = Request> + Send + use<> {
        let (replay, duration) = (self.clone(), self.duration);
        let laps = std::iter::successors(Some(Duration::ZERO), move |start| Some(*start + duration));
        let laps = laps.take_while(move |start| *start < warmup).map(move |start| (start, warmup));
        laps.chain([(warmup, Duration::MAX)]).flat_map(move |(start, end)| {
            let delayed = replay.pass().map(move |request| Request { at: start + request.at, ..request });
            delayed.take_while(move |request| request.at < end)
        })
    }

    fn pass(&self) -> Pass {
        Pass {
            rows: self.recording.rows().peekable(),
            rows_left: self.recording.played,
            extras_left: self.requests % self.recording.played,
            due: VecDeque::new(),
            random: random::stream(self.seed, "replay"),
            replay: self.clone(),
        }
    }

    fn time_of(&self, recorded: i64, later: f64) -> Duration {
        let nanos = ((recorded - self.recording.extent.0) as f64 + later) / self.speed;
        Duration::from_nanos(nanos as u64).min(self.duration - Duration::from_nanos(1))
    }
}

struct Pass {
    replay: Replay,
    rows: Peekable<Rows>,
    rows_left: u64,
    /// How many of the rows that are left get one request more than the others.
    extras_left: u64,
    /// The requests of one recorded time.
    due: VecDeque<Request>,
    random: Random,
}

impl Pass {
    /// Selection sampling: the rows are chosen at random, and yet their number is exact.
    fn copies_of_next_row(&mut self) -> u32 {
        let extra = self.extras_left > 0 && self.random.random_range(0..self.rows_left) < self.extras_left;
        self.extras_left -= u64::from(extra);
        self.rows_left -= 1;
        (self.replay.requests / self.replay.recording.played) as u32 + u32::from(extra)
    }

    fn take_next_time(&mut self) -> Option<()> {
        let time = self.rows.peek()?.time;
        let (at, keys) = (self.replay.time_of(time, 0.0), self.replay.recording.keys.len() as u32);
        let mut rows = 0;
        while let Some(row) = self.rows.next_if(|row| row.time == time) {
            let copies = self.copies_of_next_row();
            rows += usize::from(copies > 0);
            self.due.extend((0..copies).map(|copy| Request {
                at,
                key: KeyId(row.key.0 + copy * keys),
                method: row.method,
                tenant: 0,
            }));
        }
        // Exact times are kept, and only the added copies are spread: over the gap to the next row.
        let (exact, width) = match self.replay.recording.spread {
            0 => (rows, self.rows.peek().map_or(self.replay.end, |next| next.time) - time),
            spread => (0, spread),
        };
        let mut scatter = Scatter::new((self.due.len() - exact) as u64);
        for request in self.due.iter_mut().skip(exact) {
            request.at = self.replay.time_of(time, scatter.next(&mut self.random)? * (width - 1) as f64);
        }
        Some(())
    }
}

impl Iterator for Pass {
    type Item = Request;

    fn next(&mut self) -> Option<Request> {
        while self.due.is_empty() {
            self.take_next_time()?;
        }
        self.due.pop_front()
    }
}
