//! The Common and Combined Log Formats of Apache and nginx.

use super::{Record, request_line};

pub(super) const NAMES: [&str; 6] = ["host", "time", "method", "url", "status", "bytes"];

/// Cuts `host ident user [time] "request" status bytes …` into the fields of [`NAMES`].
pub(super) fn split(line: &str, record: &mut Record) -> Option<()> {
    let (who, rest) = line.split_once(" [")?;
    let (time, rest) = rest.split_once("] \"")?;
    // Apache escapes a quote in the request, but old servers did not: the request ends before a status.
    let is_end =
        |at: &usize| matches!(rest.as_bytes()[at + 2..], [b'0'..=b'9', b'0'..=b'9', b'0'..=b'9', b' ', ..]);
    let end = rest.match_indices("\" ").map(|(at, _)| at).find(is_end)?;
    let mut after = rest[end + 2..].split(' ');
    let (method, url) = request_line::split(&rest[..end]);
    record.clear();
    for field in [who.split(' ').next()?, time, method, url, after.next()?, after.next()?] {
        record.push(field);
    }
    Some(())
}
