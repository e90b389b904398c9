//! The times of a file's rows, in whichever form it writes them.

use std::fmt;

use sojourn_crds::TimeFormat;

use super::calendar::{Calendar, Order, is_date, is_day, is_value, time_of_day};
use super::columns::unit_in_name;
use super::number::scaled;
use super::{FileError, Record, quoted};

pub(crate) const NANOS: i64 = 1_000_000_000;
const DAY: i128 = 86_400 * NANOS as i128;

/// Each unit of a numeric time, with its nanoseconds and its name in messages.
const UNITS: [(TimeFormat, u64, &str); 8] = [
    (TimeFormat::D, DAY as u64, "days"),
    (TimeFormat::H, 3_600_000_000_000, "hours"),
    (TimeFormat::Min, 60_000_000_000, "minutes"),
    (TimeFormat::S, 1_000_000_000, "seconds"),
    (TimeFormat::Ms, 1_000_000, "milliseconds"),
    (TimeFormat::Us, 1_000, "microseconds"),
    (TimeFormat::Filetime, 100, "Windows file times"),
    (TimeFormat::Ns, 1, "nanoseconds"),
];

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Number {
        nanos: u64,
        unit: &'static str,
    },
    Date(Option<Order>),
    /// The date is in one column, and the time of day in the next.
    DateThenTime(Option<Order>),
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
    /// Settles the form from a file's first `rows`, as far as `format` and the column's `name` leave it open.
    pub fn new(
        column: usize,
        name: Option<&str>,
        rows: &[Record],
        format: Option<TimeFormat>,
    ) -> Result<Self, FileError> {
        let readable =
            |row: &&Record| row.get(column).is_some_and(|text| is_value(text) || time_of_day(text).is_some());
        let first = rows.iter().find(readable).or(rows.first()).cloned().unwrap_or_default();
        let field = |index: Option<usize>| index.and_then(|index| first.get(index)).unwrap_or_default();
        let column = column
            - usize::from(is_day(field(column.checked_sub(1))) && time_of_day(field(Some(column))).is_some());
        let (text, after) = (field(Some(column)), field(Some(column + 1)));
        let refuse = |setting, problem: &str| FileError {
            setting,
            line: Some(first.line),
            problem: format!("{} {problem}", quoted(text)),
        };
        let all = || rows.iter().filter_map(|row| row.get(column));
        let order = || date_order(format, all()).map_err(|problem| refuse("timeFormat", problem));
        let form = match scaled(text, 1).filter(|_| format.is_some() || !is_date(text)) {
            Some(number) => {
                let has_fractions = all().any(|text| text.contains(['.', ',']));
                let unit = format
                    .or_else(|| unit_by_name(number, name?))
                    .or_else(|| unit_by_size(number, has_fractions));
                let doubt = "could count several things; give its unit: d (as a spreadsheet's dates), h, min, s, ms, us, ns or filetime";
                let found = UNITS.into_iter().find(|(known, ..)| Some(*known) == unit);
                found
                    .map(|(_, nanos, unit)| Form::Number { nanos, unit })
                    .ok_or_else(|| refuse("timeFormat", doubt))?
            }
            None if is_day(text) && time_of_day(after).is_some() => Form::DateThenTime(order()?),
            None if is_date(text) => Form::Date(order()?),
            None if time_of_day(text).is_some() => order().map(|_| Form::TimeOfDay)?,
            None => {
                return Err(refuse(
                    "columns.time",
                    "is not a time; the column must hold a number, or a date such as 2024-03-01T12:00:00Z",
                ));
            }
        };
        let (written, order) = match form {
            Form::DateThenTime(order) => (after, order),
            Form::Date(order) => (text, order),
            _ => (text, None),
        };
        let lacks_seconds =
            written.split(['+', 'Z']).next().is_some_and(|time| time.matches(':').count() == 1);
        Ok(Self { column, form, origin: None, previous: 0, calendar: Calendar::new(order), lacks_seconds })
    }

    pub fn read(&mut self, row: &Record) -> Result<i64, String> {
        const MILLISECOND: i128 = 1_000_000;
        let text = row.get(self.column).unwrap_or_default();
        let nanos = match self.form {
            // No decimal fraction of a day is a whole second, so it is rounded as spreadsheets round it.
            Form::Number { nanos, .. } if nanos == DAY as u64 => scaled(text, nanos)
                .map(|time| time.saturating_add(MILLISECOND / 2) / MILLISECOND * MILLISECOND),
            Form::Number { nanos, .. } => scaled(text, nanos),
            Form::Date(_) => self.calendar.instant(text),
            Form::DateThenTime(_) => {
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
        let what = match self.form {
            Form::Number { unit, .. } => unit,
            Form::Date(order) | Form::DateThenTime(order) => match order {
                Some(Order::Day) => "dates with the day first",
                Some(Order::Month) => "dates with the month first",
                None => "dates",
            },
            Form::TimeOfDay => "times of day",
        };
        write!(f, "read as {what}")
    }
}

/// `None` for dates that need no order. One that is not given must be the only one that reads all the dates.
fn date_order<'a>(
    format: Option<TimeFormat>,
    texts: impl Iterator<Item = &'a str> + Clone,
) -> Result<Option<Order>, &'static str> {
    let reads_all = |order| {
        texts.clone().filter(|text| is_date(text)).all(|text| Calendar::new(order).instant(text).is_some())
    };
    match (format, [None, Some(Order::Day), Some(Order::Month)].map(reads_all)) {
        (Some(TimeFormat::DayFirst), _) => Ok(Some(Order::Day)),
        (Some(TimeFormat::MonthFirst), _) => Ok(Some(Order::Month)),
        (Some(_), _) => Err("is not a number, so it takes no unit; remove it"),
        (None, [true, ..]) => Ok(None),
        (None, [_, true, false]) => Ok(Some(Order::Day)),
        (None, [_, false, true]) => Ok(Some(Order::Month)),
        (None, _) => Err("could start with the day or the month; say which: dayFirst or monthFirst"),
    }
}

/// A column called `minute` may well hold the Unix time of each minute.
fn unit_by_name(number: i128, name: &str) -> Option<TimeFormat> {
    unit_in_name(name).filter(|unit| !matches!(unit, TimeFormat::H | TimeFormat::Min) || number < 160_000_000)
}

/// The one unit in which `number` is a date from about 1975 to 2100. Smaller numbers are seconds from some start.
fn unit_by_size(number: i128, has_fractions: bool) -> Option<TimeFormat> {
    match number.unsigned_abs() {
        // As days, these are a spreadsheet's dates from 1990 to 2050.
        32_874..54_790 if has_fractions => None,
        ..4_200_000_000 => Some(TimeFormat::S),
        160_000_000_000..4_200_000_000_000 => Some(TimeFormat::Ms),
        160_000_000_000_000..4_200_000_000_000_000 => Some(TimeFormat::Us),
        116_000_000_000_000_000..160_000_000_000_000_000 => Some(TimeFormat::Filetime),
        160_000_000_000_000_000..4_200_000_000_000_000_000 => Some(TimeFormat::Ns),
        _ => None,
    }
}
