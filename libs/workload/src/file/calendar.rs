//! Dates and times of day, as logs and spreadsheets write them.

use jiff::civil::Date;

use super::NANOS;
use super::number::scaled;

/// Which comes first in `03/04/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Order {
    Day,
    Month,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Calendar {
    /// Without it, dates that depend on it are not read.
    order: Option<Order>,
    /// The last date and its midnight, since most rows share it.
    last: Option<([u32; 3], i128)>,
}

impl Calendar {
    pub fn new(order: Option<Order>) -> Self {
        Self { order, last: None }
    }

    /// Nanoseconds of Unix time. A time without an offset is taken as UTC.
    pub fn instant(&mut self, text: &str) -> Option<i128> {
        let (day, rest) = date(text, self.order)?;
        if self.last.is_none_or(|(known, _)| known != day) {
            let date = Date::new(day[0] as i16, day[1] as i8, day[2] as i8).ok()?;
            self.last = Some((day, date.duration_since(Date::constant(1970, 1, 1)).as_nanos()));
        }
        let time = match rest.trim_start_matches(['T', 't', ' ', ':', '_', ',']) {
            "" => 0,
            time => time_with_offset(time)?,
        };
        Some(self.last?.1 + time)
    }
}

/// In one order or the other.
pub(super) fn is_date(text: &str) -> bool {
    [Order::Day, Order::Month].into_iter().any(|order| Calendar::new(Some(order)).instant(text).is_some())
}

/// Whether this is a date with no time of day.
pub(super) fn is_day(text: &str) -> bool {
    date(text, Some(Order::Day)).is_some_and(|(_, rest)| rest.is_empty())
}

/// Whether a field is a number or a date, and so not a column's name.
pub(super) fn is_value(text: &str) -> bool {
    scaled(text, 1).is_some() || is_date(text)
}

/// Takes from `fewest` to `most` digits off the front of `text`.
fn digits(text: &mut &str, fewest: usize, most: usize) -> Option<u32> {
    let count = text.bytes().take(most).take_while(u8::is_ascii_digit).count();
    let (number, rest) = text.split_at(count);
    *text = rest;
    number.parse().ok().filter(|_| count >= fewest)
}

/// Year, month and day, and the rest of the text.
fn date(text: &str, order: Option<Order>) -> Option<([u32; 3], &str)> {
    const MONTHS: [&str; 12] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
    let mut rest = text.trim_matches(['[', ']']);
    let leading = rest.bytes().take_while(u8::is_ascii_digit).count();
    if leading == 14 || (leading == 8 && rest[8..].starts_with('T')) {
        let day = [digits(&mut rest, 4, 4)?, digits(&mut rest, 2, 2)?, digits(&mut rest, 2, 2)?];
        return (1970..2100).contains(&day[0]).then_some((day, rest));
    }
    let first = digits(&mut rest, 1, 4)?;
    let mark = rest.chars().next().filter(|mark| "-/. ".contains(*mark))?;
    rest = &rest[1..];
    let named =
        rest.get(..3).and_then(|name| MONTHS.iter().position(|month| name.eq_ignore_ascii_case(month)));
    let month = match named {
        Some(index) => {
            rest = &rest[3..];
            index as u32 + 1
        }
        None if mark == ' ' => return None,
        None => digits(&mut rest, 1, 2)?,
    };
    rest = rest.strip_prefix(mark)?;
    match leading {
        4 => Some(([first, month, digits(&mut rest, 1, 2)?], rest)),
        1 | 2 if named.is_some() || mark == '.' => Some(([digits(&mut rest, 4, 4)?, month, first], rest)),
        1 | 2 => {
            let year = digits(&mut rest, 4, 4)?;
            Some((if order? == Order::Day { [year, month, first] } else { [year, first, month] }, rest))
        }
        _ => None,
    }
}

pub(super) fn time_of_day(text: &str) -> Option<i128> {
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
    rest = rest.trim_start();
    if let Some(half) = ["am", "pm"].iter().position(|half| rest.eq_ignore_ascii_case(half)) {
        let shift = i128::from(hours % 12 + 12 * half as u32) - i128::from(hours);
        return (1..=12).contains(&hours).then_some(nanos + shift * 3600 * i128::from(NANOS));
    }
    let east = match rest {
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
            "1 Mar 2024 12:30:05 PM",
            "20240301123005",
            "20240301T123005Z",
        ] {
            assert_eq!(Calendar::default().instant(text), Some(1_709_296_205 * i128::from(NANOS)), "{text}");
        }
    }

    #[test]
    fn impossible_dates_are_not_read() {
        for text in ["2023-02-29", "2024-03-01 25:00", "2024-03-01 13:00 PM", "1 2 2024", "1.2.3.4"] {
            assert!(!is_date(text), "{text}");
        }
    }
}
