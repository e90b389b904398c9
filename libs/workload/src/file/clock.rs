//! The times of a file's rows, in whichever form it writes them.

use std::fmt;

use jiff::civil::Date;
use sojourn_crds::TimeUnit;

use super::columns::unit_in_name;
use super::number::scaled;
use super::{FileError, Record, quoted};

pub(crate) const NANOS: i64 = 1_000_000_000;
const DAY: i128 = 86_400 * NANOS as i128;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Number(TimeUnit),
    Date,
    /// The date is in one column, and the time of day in the next.
    DateThenTime,
    TimeOfDay,
}

/// Reads one column as nanoseconds from the whole minute before the first row.
#[derive(Clone, Debug)]
pub(crate) struct Clock {
    column: usize,
    form: Form,
    origin: Option<i128>,
    previous: i128,
    calendar: Calendar,
    /// Whether the first time names a minute but no second.
    pub lacks_seconds: bool,
}

impl Clock {
    /// Settles the form from the first of `rows` that has a time. A unit that is not given is taken from the
    /// column's name or the number's size.
    pub fn new(
        column: usize,
        name: Option<&str>,
        rows: &[Record],
        unit: Option<TimeUnit>,
    ) -> Result<Self, FileError> {
        let readable =
            |row: &&Record| row.get(column).is_some_and(|text| is_value(text) || time_of_day(text).is_some());
        let first = rows.iter().find(readable).or(rows.first()).cloned().unwrap_or_default();
        let field = |index: Option<usize>| index.and_then(|index| first.get(index)).unwrap_or_default();
        let (text, before, after) =
            (field(Some(column)), field(column.checked_sub(1)), field(Some(column + 1)));
        let refuse = |setting, problem| FileError { setting, line: Some(first.line), problem };
        let is_day = |text| date(text).is_some_and(|(_, rest)| rest.is_empty());
        let (column, form) = if is_day(text) && time_of_day(after).is_some() {
            (column, Form::DateThenTime)
        } else if is_day(before) && time_of_day(text).is_some() {
            (column - 1, Form::DateThenTime)
        } else if let Some(number) = scaled(text, 1).filter(|_| unit.is_some() || !is_date(text)) {
            let unit = unit
                .or_else(|| name.and_then(unit_in_name).filter(|unit| fits(number, *unit)))
                .or_else(|| unit_by_size(number));
            let doubt = || {
                format!(
                    "cannot tell what {} counts; give its unit: h, min, s, ms, us, ns or filetime",
                    quoted(text)
                )
            };
            (column, Form::Number(unit.ok_or_else(|| refuse("timeUnit", doubt()))?))
        } else if is_date(text) {
            (column, Form::Date)
        } else if time_of_day(text).is_some() {
            (column, Form::TimeOfDay)
        } else {
            let forms = "a number, or a date with the year first such as 2024-03-01T12:00:00Z";
            let problem = format!("{} is not a time; the column must hold {forms}", quoted(text));
            return Err(refuse("columns.time", problem));
        };
        if unit.is_some() && !matches!(form, Form::Number(_)) {
            return Err(refuse(
                "timeUnit",
                format!("{} is not a number, so it takes no unit; remove it", quoted(text)),
            ));
        }
        let written = if form == Form::DateThenTime { field(Some(column + 1)) } else { text };
        let lacks_seconds =
            written.split(['+', 'Z']).next().is_some_and(|time| time.matches(':').count() == 1);
        Ok(Self { column, form, origin: None, previous: 0, calendar: Calendar::default(), lacks_seconds })
    }

    pub fn read(&mut self, row: &Record) -> Result<i64, String> {
        let text = row.get(self.column).unwrap_or_default();
        let nanos = match self.form {
            Form::Number(unit) => scaled(text, nanos_in(unit)),
            Form::Date => self.calendar.instant(text),
            Form::DateThenTime => {
                let time = row.get(self.column + 1).and_then(time_of_day);
                self.calendar.instant(text).zip(time).map(|(day, time)| day + time)
            }
            // Midnight shows as a jump: the time is taken on whichever day puts it nearest to the last row's.
            Form::TimeOfDay => {
                time_of_day(text).map(|time| time + (self.previous - time + DAY / 2).div_euclid(DAY) * DAY)
            }
        };
        self.previous =
            nanos.ok_or_else(|| format!("{} is not a time like the others ({self})", quoted(text)))?;
        let minute = i128::from(60 * NANOS);
        let origin = *self.origin.get_or_insert(self.previous.div_euclid(minute).saturating_mul(minute));
        let since = self.previous.saturating_sub(origin);
        let near = since.unsigned_abs() < 100 * 365 * DAY as u128;
        near.then_some(since as i64)
            .ok_or_else(|| format!("{} is over a century from the first time ({self})", quoted(text)))
    }
}

impl fmt::Display for Clock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.form {
            Form::Number(TimeUnit::H) => "read as hours",
            Form::Number(TimeUnit::Min) => "read as minutes",
            Form::Number(TimeUnit::S) => "read as seconds",
            Form::Number(TimeUnit::Ms) => "read as milliseconds",
            Form::Number(TimeUnit::Us) => "read as microseconds",
            Form::Number(TimeUnit::Ns) => "read as nanoseconds",
            Form::Number(TimeUnit::Filetime) => "read as Windows file times",
            Form::Date | Form::DateThenTime => "read as dates",
            Form::TimeOfDay => "read as times of day",
        })
    }
}

fn nanos_in(unit: TimeUnit) -> u64 {
    match unit {
        TimeUnit::H => 3_600_000_000_000,
        TimeUnit::Min => 60_000_000_000,
        TimeUnit::S => 1_000_000_000,
        TimeUnit::Ms => 1_000_000,
        TimeUnit::Us => 1_000,
        TimeUnit::Filetime => 100,
        TimeUnit::Ns => 1,
    }
}

/// A column called `minute` may well hold the Unix time of each minute.
fn fits(number: i128, unit: TimeUnit) -> bool {
    !matches!(unit, TimeUnit::H | TimeUnit::Min) || number < 160_000_000
}

/// The one unit in which `number` is a date from about 1975 to 2100. Smaller numbers are seconds from some start.
fn unit_by_size(number: i128) -> Option<TimeUnit> {
    match number.unsigned_abs() {
        ..4_200_000_000 => Some(TimeUnit::S),
        160_000_000_000..4_200_000_000_000 => Some(TimeUnit::Ms),
        160_000_000_000_000..4_200_000_000_000_000 => Some(TimeUnit::Us),
        116_000_000_000_000_000..160_000_000_000_000_000 => Some(TimeUnit::Filetime),
        160_000_000_000_000_000..4_200_000_000_000_000_000 => Some(TimeUnit::Ns),
        _ => None,
    }
}

pub(super) fn is_date(text: &str) -> bool {
    Calendar::default().instant(text).is_some()
}

/// Whether a field is a number or a date, and so not a column's name.
pub(super) fn is_value(text: &str) -> bool {
    let has_day = || {
        text.split(['/', ' ']).take(3).filter(|part| part.parse::<u16>().is_ok()).count() == 3
            && text.matches('/').count() == 2
    };
    scaled(text, 1).is_some() || is_date(text) || has_day()
}

/// Remembers the last date, since most rows share it.
#[derive(Clone, Debug, Default)]
struct Calendar(Option<([u32; 3], i128)>);

impl Calendar {
    fn instant(&mut self, text: &str) -> Option<i128> {
        let (day, rest) = date(text)?;
        if self.0.is_none_or(|(known, _)| known != day) {
            let date = Date::new(day[0] as i16, day[1] as i8, day[2] as i8).ok()?;
            self.0 = Some((day, date.duration_since(Date::constant(1970, 1, 1)).as_nanos()));
        }
        let time = match rest.trim_start_matches(['T', 't', ' ', ':', '_', ',']) {
            "" => 0,
            time => time_with_offset(time)?,
        };
        Some(self.0?.1 + time)
    }
}

/// Takes from `fewest` to `most` digits off the front of `text`.
fn digits(text: &mut &str, fewest: usize, most: usize) -> Option<u32> {
    let count = text.bytes().take(most).take_while(u8::is_ascii_digit).count();
    let (number, rest) = text.split_at(count);
    *text = rest;
    number.parse().ok().filter(|_| count >= fewest)
}

/// Year, month and day, and the rest of the text. `03/04/2024` is not read, as it has two meanings.
fn date(text: &str) -> Option<([u32; 3], &str)> {
    const MONTHS: [&str; 12] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let mut rest = text.trim_matches(['[', ']']);
    let leading = rest.bytes().take_while(u8::is_ascii_digit).count();
    if leading == 14 || (leading == 8 && rest[8..].starts_with('T')) {
        let day = [digits(&mut rest, 4, 4)?, digits(&mut rest, 2, 2)?, digits(&mut rest, 2, 2)?];
        return (1970..2100).contains(&day[0]).then_some((day, rest));
    }
    let first = digits(&mut rest, 1, 4)?;
    let mark = rest.chars().next().filter(|mark| "-/.".contains(*mark))?;
    rest = &rest[1..];
    let named =
        rest.get(..3).and_then(|name| MONTHS.iter().position(|month| name.eq_ignore_ascii_case(month)));
    let month = match named {
        Some(index) => {
            rest = &rest[3..];
            index as u32 + 1
        }
        None => digits(&mut rest, 1, 2)?,
    };
    rest = rest.strip_prefix(mark)?;
    match leading {
        4 => Some(([first, month, digits(&mut rest, 1, 2)?], rest)),
        1 | 2 if named.is_some() || mark == '.' => Some(([digits(&mut rest, 4, 4)?, month, first], rest)),
        _ => None,
    }
}

fn time_of_day(text: &str) -> Option<i128> {
    text.contains(':').then(|| time_with_offset(text)).flatten()
}

/// `12:30`, `12:30:05.25` or `123005`, perhaps with an offset from UTC, as nanoseconds from midnight in UTC.
fn time_with_offset(mut rest: &str) -> Option<i128> {
    let sixtieths = |rest: &mut &str| {
        *rest = rest.strip_prefix(':').unwrap_or(rest);
        if rest.starts_with(|next: char| next.is_ascii_digit()) {
            digits(rest, 2, 2).filter(|part| *part <= 60)
        } else {
            Some(0)
        }
    };
    let hours = digits(&mut rest, 1, 2).filter(|hours| *hours <= 24)?;
    let seconds = hours * 3600 + sixtieths(&mut rest)? * 60 + sixtieths(&mut rest)?;
    let mut nanos = i128::from(seconds) * i128::from(NANOS);
    if rest.starts_with(['.', ',']) {
        let (fraction, after) = rest.split_at(1 + rest[1..].bytes().take_while(u8::is_ascii_digit).count());
        nanos += scaled(fraction, NANOS as u64)?;
        rest = after;
    }
    let east = match rest.trim_start() {
        "" | "Z" | "z" | "UTC" | "GMT" => 0,
        offset => {
            let mut rest = offset.strip_prefix(['+', '-'])?;
            let seconds = i128::from(digits(&mut rest, 2, 2)? * 3600 + sixtieths(&mut rest)? * 60);
            matches!(rest, "" | " UTC").then_some(if offset.starts_with('-') { -seconds } else { seconds })?
        }
    };
    Some(nanos - east * i128::from(NANOS))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_to_write_an_instant_gives_the_same_one() {
        for text in [
            "2024-03-01T12:30:05Z",
            "2024-03-01 12:30:05.000",
            "2024-03-01T14:00:05+01:30",
            "2024-03-01 12:30:05+00",
            "2024/3/1 12:30:05 UTC",
            "01.03.2024 12:30:05,0",
            "[01/Mar/2024:04:30:05 -0800]",
            "20240301123005",
            "20240301T123005Z",
        ] {
            assert_eq!(Calendar::default().instant(text), Some(1_709_296_205 * i128::from(NANOS)), "{text}");
        }
    }

    #[test]
    fn doubtful_and_impossible_dates_are_not_read() {
        for text in ["03/04/2024 12:00:00", "2023-02-29", "2024-03-01 25:00", "2024-03-01 1:00 PM", "1.2.3.4"]
        {
            assert!(!is_date(text), "{text}");
        }
    }
}
