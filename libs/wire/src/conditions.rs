//! `Range` and the conditional headers of a read (RFC 9110, sections 13 and 14).

use std::ops::Range;

use hyper::HeaderMap;
use hyper::header::{HeaderName, IF_MATCH, IF_NONE_MATCH, IF_RANGE, RANGE};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Wanted {
    Whole,
    Part(Range<u64>),
    NotModified,
    PreconditionFailed,
    Unsatisfiable,
}

/// What a request wants of an object with this entity tag and length.
pub fn wanted(headers: &HeaderMap, tag: Option<&[u8]>, length: u64) -> Wanted {
    fn without_weakness(tag: &[u8]) -> &[u8] {
        tag.strip_prefix(b"W/").unwrap_or(tag)
    }
    let is_same = |listed: &[u8]| Some(listed) == tag && !listed.starts_with(b"W/");
    let is_alike = |listed: &[u8]| tag.map(without_weakness) == Some(without_weakness(listed));
    if lists(headers, IF_MATCH, is_same) == Some(false) {
        return Wanted::PreconditionFailed;
    }
    if lists(headers, IF_NONE_MATCH, is_alike) == Some(true) {
        return Wanted::NotModified;
    }
    let range =
        headers.get(RANGE).filter(|_| headers.get(IF_RANGE).is_none_or(|known| is_same(known.as_bytes())));
    range.and_then(|range| part(range.to_str().ok()?, length)).unwrap_or(Wanted::Whole)
}

/// `None` if the header is absent.
fn lists(headers: &HeaderMap, name: HeaderName, matches: impl Fn(&[u8]) -> bool) -> Option<bool> {
    let mut lines = headers.get_all(name).into_iter().peekable();
    lines.peek()?;
    let mut tags = lines.flat_map(|line| line.as_bytes().split(|byte| *byte == b',')).map(<[u8]>::trim_ascii);
    Some(tags.any(|listed| listed == b"*" || matches(listed)))
}

/// `None` for several ranges, or for what is no range: a server may ignore those.
fn part(range: &str, length: u64) -> Option<Wanted> {
    let (unit, range) = range.split_once('=')?;
    let (first, last) = range.trim().split_once('-').filter(|_| unit.trim().eq_ignore_ascii_case("bytes"))?;
    let number = |digits: &str| {
        (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()))
            .then(|| digits.parse().unwrap_or(u64::MAX))
    };
    let range = match (first, last) {
        ("", suffix) if length == 0 && number(suffix)? > 0 => return None,
        ("", suffix) => length.saturating_sub(number(suffix)?)..length,
        (first, "") => number(first)?..length,
        (first, last) if number(last)? < number(first)? => return None,
        (first, last) => number(first)?..number(last)?.saturating_add(1).min(length),
    };
    Some(if range.is_empty() { Wanted::Unsatisfiable } else { Wanted::Part(range) })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Wanted::*;
    use super::*;

    fn of(headers: &[(&'static str, &str)], length: u64) -> Wanted {
        let headers =
            headers.iter().map(|(name, value)| (HeaderName::from_static(name), value.parse().unwrap()));
        wanted(&headers.collect(), Some(b"\"v1\""), length)
    }

    #[test]
    fn ranges_are_cut_to_the_object_and_what_is_no_single_range_is_ignored() {
        for (range, length, expected) in [
            ("bytes=0-0", 10, Part(0..1)),
            ("Bytes=4-", 10, Part(4..10)),
            ("bytes=-3", 10, Part(7..10)),
            ("bytes=-30", 10, Part(0..10)),
            ("bytes=5-99999999999999999999999", 10, Part(5..10)),
            ("bytes=10-", 10, Unsatisfiable),
            ("bytes=-0", 10, Unsatisfiable),
            ("bytes=0-", 0, Unsatisfiable),
            ("bytes=-1", 0, Whole),
            ("bytes=5-4", 10, Whole),
            ("bytes=0-1,3-4", 10, Whole),
            ("lines=0-1", 10, Whole),
        ] {
            assert_eq!(of(&[("range", range)], length), expected, "{range}");
        }
    }

    #[test]
    fn conditions_come_before_the_range_and_only_if_none_match_accepts_a_weak_tag() {
        for (name, value, expected) in [
            ("if-none-match", "\"v0\", W/\"v1\"", NotModified),
            ("if-none-match", "*", NotModified),
            ("if-none-match", "\"v0\"", Part(0..1)),
            ("if-match", "\"v1\"", Part(0..1)),
            ("if-match", "W/\"v1\"", PreconditionFailed),
            ("if-range", "\"v1\"", Part(0..1)),
            ("if-range", "\"v0\"", Whole),
            ("if-range", "Mon, 21 Dec 2026 00:00:00 GMT", Whole),
        ] {
            assert_eq!(of(&[(name, value), ("range", "bytes=0-0")], 10), expected, "{name}: {value}");
        }
    }

    proptest! {
        #[test]
        fn a_part_lies_inside_the_object(range in "bytes=[0-9]{0,3}-[0-9]{0,3}", length in 0..500u64) {
            if let Part(part) = of(&[("range", &range)], length) {
                prop_assert!(part.start < part.end && part.end <= length);
            }
        }
    }
}
