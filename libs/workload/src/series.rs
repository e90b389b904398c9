//! Recorded request counts, one for each step of time.

use std::time::Duration;

use sojourn_crds::{LONGEST_LOAD, MAX_RATE, RateSeries};

use crate::arrivals::Piece;
use crate::file::{Clock, FileError, NANOS, Record, Role, Table, may_be_thousands, quoted, real};
use crate::{Source, TraceSummary};

/// A series is held in memory: 48 days of seconds, or 8 years of minutes.
const MAX_SERIES_ROWS: usize = 1 << 22;

#[derive(Debug)]
pub struct Series {
    /// Nanoseconds from the first, ascending, and the requests from then on.
    points: Vec<(i64, f64)>,
    step: i64,
    /// Whether the file or the spec says how long a step is. If not, it is taken to be a second.
    pub is_timed: bool,
    pub summary: TraceSummary,
}

impl Series {
    /// Only a series that is to be sent must have no value below zero.
    pub fn read(source: &Source, spec: &RateSeries, signed: bool) -> Result<Self, FileError> {
        let mut table = Table::open(source)?;
        let (time, count) = columns(&table, spec)?;
        let clock = time.map(|time| Clock::new(time, table.name(time), table.sample(), spec.time_format));
        let mut clock = clock.transpose()?;
        let doubtful_marks = [',', '.'].map(|mark| (!table.is_decimal_mark(mark, count)).then_some(mark));
        let given_step = spec.step.map(|step| step.0.as_nanos() as i64);
        let (mut points, mut row) = (Vec::new(), Record::default());
        while let Some(parsed) = table.next(&mut row)? {
            let point = parsed.and_then(|()| {
                let text = row.get(count).unwrap_or_default();
                if may_be_thousands(text).is_some_and(|mark| doubtful_marks.contains(&Some(mark))) {
                    return Err(format!(
                        "{} has two meanings; save the counts without separators of thousands",
                        quoted(text)
                    ));
                }
                let value = real(text).filter(|value| (signed || *value >= 0.0) && value.abs() < 1e18);
                let value = value
                    .ok_or_else(|| format!("{} is not a count; correct or remove the line", quoted(text)))?;
                let counted = (points.len() as i64)
                    .checked_mul(given_step.unwrap_or(NANOS))
                    .filter(|time| *time < i64::MAX / 2);
                let counted = counted.ok_or_else(|| "the series is over a century long".to_owned());
                Ok((clock.as_mut().map_or(counted, |clock| clock.read(&row))?, value))
            });
            points.push(point.map_err(|problem| FileError::at(row.line, problem))?);
            if points.len() > MAX_SERIES_ROWS {
                return Err(FileError::at(
                    row.line,
                    format!("a series has at most {MAX_SERIES_ROWS} rows; use longer steps"),
                ));
            }
        }

        let mut summary = TraceSummary {
            rows: points.len() as u64,
            ignored_lines: table.ignored_lines,
            ..TraceSummary::default()
        };
        summary.layout = format!("{}; counts from {}", table.format(), table.label(count));
        if let Some((time, clock)) = time.zip(clock) {
            summary.layout += &format!("; time from {}, {clock}", table.label(time));
        }
        put_in_order(&mut points, &mut summary);
        let found_step = given_step.or_else(|| time.and_then(|_| commonest_gap(&points)));
        let step = found_step.unwrap_or(NANOS);
        if table
            .name(count)
            .is_some_and(|name| ["rate", "rps", "qps"].contains(&name.to_lowercase().as_str()))
        {
            summary.layout += "; values read as requests a second";
            points.iter_mut().for_each(|(_, value)| *value *= step as f64 / NANOS as f64);
        }
        let mut series = Self { points, step, is_timed: found_step.is_some(), summary };
        series.summary.missing_steps =
            series.points.windows(2).map(|pair| series.steps_in(pair[1].0 - pair[0].0) - 1).sum();
        series.summary.seconds = series.steps().last().map_or(0.0, |(_, end, _)| end as f64 / NANOS as f64);
        Ok(series)
    }

    /// Whether the file's columns are those of a series and not a trace's.
    pub fn recognises(source: &Source) -> bool {
        let Ok(table) = Table::open(source) else { return false };
        let has = |role| table.column(role, None) != Ok(None);
        let all_numbers = |column| table.sample().iter().all(|row| row.get(column).and_then(real).is_some());
        !has(Role::Key) && (has(Role::Count) || table.width() == 1 || (table.width() == 2 && all_numbers(1)))
    }

    pub fn step(&self) -> Duration {
        Duration::from_nanos(self.step as u64)
    }

    /// The value of every step in turn, with 0 for a missing one.
    pub fn values(&self) -> impl Iterator<Item = f64> {
        self.points.iter().enumerate().flat_map(|(index, &(start, value))| {
            let steps = self.points.get(index + 1).map_or(1, |next| self.steps_in(next.0 - start));
            [value].into_iter().chain(std::iter::repeat_n(0.0, steps as usize - 1))
        })
    }

    fn steps_in(&self, gap: i64) -> u64 {
        (gap as f64 / self.step as f64).round().max(1.0) as u64
    }

    /// Start, end and count. A step that is a little long or short still ends where the next one starts.
    fn steps(&self) -> impl Iterator<Item = (i64, i64, f64)> {
        self.points.iter().enumerate().map(|(index, &(start, count))| {
            let next =
                self.points.get(index + 1).map(|next| next.0).filter(|next| self.steps_in(next - start) == 1);
            (start, next.unwrap_or(start.saturating_add(self.step)), count)
        })
    }

    /// The rate as it is to be sent. Nothing is sent in a missing step.
    pub(crate) fn pieces(&self, spec: &RateSeries) -> Result<Vec<Piece>, FileError> {
        if !self.is_timed {
            return Err(FileError::new(
                "step",
                "the file does not say how long a row lasts; set step, such as 1m",
            ));
        }
        let seconds = self.summary.seconds / spec.speed;
        if !(0.001..=LONGEST_LOAD.seconds()).contains(&seconds) {
            let problem = format!(
                "the series would play for {seconds:.4} s; choose a speed that makes it 1 ms to a year"
            );
            return Err(FileError::new("speed", problem));
        }
        let rate =
            |(start, end, count): (i64, i64, f64)| count * spec.speed * NANOS as f64 / (end - start) as f64;
        let busiest = self.steps().map(rate).fold(0.0, f64::max);
        if busiest == 0.0 {
            return Err(FileError::new(
                "columns.count",
                "every count is 0, so there is nothing to send; check the column",
            ));
        }
        if spec.peak.is_none() && busiest > MAX_RATE {
            return Err(FileError::new(
                "peak",
                format!("it reaches {busiest:.0} requests a second; set a peak, or lower the speed"),
            ));
        }
        let scale = spec.peak.map_or(1.0, |peak| peak / busiest);
        let played = |nanos: i64| Duration::from_nanos((nanos as f64 / spec.speed).round() as u64);
        let piece = |step: (i64, i64, f64)| {
            let rate = rate(step) * scale;
            Piece { start: played(step.0), end: played(step.1), from: rate, to: rate }
        };
        Ok(self.steps().map(piece).collect())
    }
}

fn columns(table: &Table, spec: &RateSeries) -> Result<(Option<usize>, usize), FileError> {
    let time = table.column(Role::Time, spec.columns.time.as_ref())?;
    let count = table.column(Role::Count, spec.columns.count.as_ref())?;
    match (table.width(), time, count) {
        (1, ..) if spec.columns.time.is_none() => Ok((None, 0)),
        (2, None, None) => Ok((Some(0), 1)),
        (2, Some(time), None) => Ok((Some(time), 1 - time)),
        (2, None, Some(count)) if spec.step.is_none() => Ok((Some(1 - count), count)),
        _ => Ok((time, table.required_column(Role::Count, spec.columns.count.as_ref())?)),
    }
}

/// Sorts, adds up rows of the same time, and starts the time at 0.
fn put_in_order(points: &mut Vec<(i64, f64)>, summary: &mut TraceSummary) {
    let mut latest = i64::MIN;
    for (time, _) in points.iter() {
        summary.out_of_order += u64::from(*time < latest);
        latest = latest.max(*time);
    }
    points.sort_by_key(|(time, _)| *time);
    points.dedup_by(|repeat, kept| {
        kept.1 += if repeat.0 == kept.0 { repeat.1 } else { 0.0 };
        repeat.0 == kept.0
    });
    summary.repeated_steps = summary.rows - points.len() as u64;
    let first = points.first().map_or(0, |(time, _)| *time);
    points.iter_mut().for_each(|(time, _)| *time -= first);
}

/// The shortest of the commonest; or the median, if the times waver so that no gap is common.
fn commonest_gap(points: &[(i64, f64)]) -> Option<i64> {
    let mut gaps: Vec<_> = points.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    gaps.sort_unstable();
    let commonest = gaps.chunk_by(|a, b| a == b).rev().max_by_key(|run| run.len())?;
    Some(if commonest.len() * 10 >= gaps.len() { commonest[0] } else { gaps[gaps.len() / 2] })
}
