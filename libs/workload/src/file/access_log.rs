//! The Common and Combined Log Formats of Apache and nginx.

use super::Record;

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
    let (method, url) = request_line(&rest[..end]).unwrap_or(("-", ""));
    record.clear();
    for field in [who.split(' ').next()?, time, method, url, after.next()?, after.next()?] {
        record.push(field);
    }
    Some(())
}

/// The method and the target of `GET /path HTTP/1.1`.
pub(crate) fn request_line(text: &str) -> Option<(&str, &str)> {
    if !text.as_bytes().first()?.is_ascii_uppercase() {
        return None;
    }
    let (method, rest) = text.split_once(' ')?;
    let target = match rest.rsplit_once(" HTTP/") {
        Some((target, _)) => target.trim(),
        None => rest.starts_with('/').then_some(rest.trim())?,
    };
    (method.bytes().all(|byte| byte.is_ascii_uppercase()) && !target.is_empty()).then_some((method, target))
}
