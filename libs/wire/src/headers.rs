//! The data port's own headers. Their values are RFC 8941 numbers and dictionaries, with times in whole microseconds.

use std::time::Duration;

use hyper::header::{HeaderName, HeaderValue};
use hyper::{HeaderMap, StatusCode};
use sojourn_stats::{Feedback, NodeId, Served, Tier};

/// On a request: the size that the synthetic origin gives a key outside the dataset, as in a replayed trace.
pub const SIZE: HeaderName = HeaderName::from_static("sojourn-size");
/// On a request to a node: if a disk read would take longer than this, answer [`DECLINED`] at once.
pub const WITHIN: HeaderName = HeaderName::from_static("sojourn-within");
pub const DECLINED: StatusCode = StatusCode::TOO_MANY_REQUESTS;
/// On a reply: `node=3, tier=disk, backlog=0, wait=120, service=8000`.
pub const SERVED: HeaderName = HeaderName::from_static("sojourn-served");
/// On a node's reply: `queue=1.50, service=8000, reads=3, slots=2, pace=7400`.
pub const FEEDBACK: HeaderName = HeaderName::from_static("sojourn-feedback");
/// On a request from another site, which must not be passed on again: that site's name.
pub const FORWARDED: HeaderName = HeaderName::from_static("sojourn-forwarded");

/// On a reply: the version of a written object, of a tombstone, or of the write just made. On an access point's
/// write to a node: the version to give it.
pub const VERSION: HeaderName = HeaderName::from_static("sojourn-version");
/// On a node's reply to a write: the version that it held before, or 0.
pub const HELD: HeaderName = HeaderName::from_static("sojourn-held");
/// On a client's read: `quorum` or `one`, in place of the spec's choice.
pub const CONSISTENCY: HeaderName = HeaderName::from_static("sojourn-consistency");
/// On a read of a node: no version before this one will do. 0 says only that the cluster holds written data.
pub const AT_LEAST: HeaderName = HeaderName::from_static("sojourn-at-least");
/// On a read that one node has passed to another, which must not pass it on again.
pub const PASSED_ON: HeaderName = HeaderName::from_static("sojourn-passed-on");

pub fn number(headers: &HeaderMap, name: HeaderName) -> Option<u64> {
    headers.get(name)?.to_str().ok()?.parse().ok()
}

/// Leaves out 0, which is no version.
pub fn put_version(headers: &mut HeaderMap, version: u64) {
    if version > 0 {
        headers.insert(VERSION, version.into());
    }
}

/// A value in the making. Every reply has some, and `format!` is slow.
struct Text {
    /// The longest value has 120.
    bytes: [u8; 128],
    length: usize,
}

impl Text {
    fn new() -> Self {
        Self { bytes: [0; _], length: 0 }
    }

    #[inline]
    fn text(&mut self, text: &str) -> &mut Self {
        self.bytes[self.length..][..text.len()].copy_from_slice(text.as_bytes());
        self.length += text.len();
        self
    }

    #[inline]
    fn number(&mut self, number: impl itoa::Integer) -> &mut Self {
        for digit in itoa::Buffer::new().format(number).bytes() {
            self.bytes[self.length] = digit;
            self.length += 1;
        }
        self
    }

    fn value(&self) -> HeaderValue {
        HeaderValue::from_bytes(&self.bytes[..self.length]).expect("names and numbers are printable")
    }
}

/// A strong entity tag.
pub fn tag(number: u64) -> HeaderValue {
    let mut tag = [b'"'; 18];
    for (place, digit) in tag[1..17].iter_mut().rev().enumerate() {
        *digit = b"0123456789abcdef"[(number >> (4 * place)) as usize % 16];
    }
    HeaderValue::from_bytes(&tag).expect("digits are printable")
}

fn micros(time: Duration) -> u64 {
    (time + Duration::from_nanos(500)).as_micros() as u64
}

pub(crate) fn insert(headers: &mut HeaderMap, name: HeaderName, value: String) {
    headers.insert(name, HeaderValue::try_from(value).expect("names and numbers are printable"));
}

/// The values of these members, in any order. Others are ignored, so that later versions can add some.
pub(crate) fn members<'a, const N: usize>(value: &'a HeaderValue, names: [&str; N]) -> Option<[&'a str; N]> {
    let (mut found, mut rest) = ([""; N], value.to_str().ok()?);
    // Bytes are searched by hand: `str::split` takes longer to start than these few take to read.
    let find = |text: &str, wanted: u8| text.bytes().position(|byte| byte == wanted);
    for usual_index in 0.. {
        let (member, after) = rest.split_at(find(rest, b',').unwrap_or(rest.len()));
        let member = member.trim_ascii();
        if let Some((name, value)) = find(member, b'=').map(|at| (&member[..at], &member[at + 1..]))
            && let Some(index) =
                (0..N).map(|step| (usual_index + step) % N).find(|index| names[*index] == name)
        {
            found[index] = value;
        }
        let Some(after) = after.get(1..) else { break };
        rest = after;
    }
    Some(found)
}

fn time(micros: &str) -> Option<Duration> {
    micros.parse().ok().map(Duration::from_micros)
}

pub fn put_within(headers: &mut HeaderMap, limit: Duration) {
    headers.insert(WITHIN, micros(limit).into());
}

pub fn within(headers: &HeaderMap) -> Option<Duration> {
    number(headers, WITHIN).map(Duration::from_micros)
}

pub fn put_served(headers: &mut HeaderMap, served: &Served) {
    let [backlog, wait, service] = [served.backlog, served.wait, served.service].map(micros);
    let mut text = Text::new();
    text.text("node=").number(served.node.0).text(", tier=").text(served.tier.name());
    text.text(", backlog=").number(backlog).text(", wait=").number(wait).text(", service=").number(service);
    headers.insert(SERVED, text.value());
}

pub fn served(headers: &HeaderMap) -> Option<Served> {
    let [node, tier, backlog, wait, service] =
        members(headers.get(SERVED)?, ["node", "tier", "backlog", "wait", "service"])?;
    Some(Served {
        node: NodeId(node.parse().ok()?),
        tier: Tier::ALL.into_iter().find(|known| known.name() == tier)?,
        backlog: time(backlog)?,
        wait: time(wait)?,
        service: time(service)?,
    })
}

pub fn put_feedback(headers: &mut HeaderMap, feedback: &Feedback) {
    let hundredths = (feedback.queue * 100.0).round() as u64;
    let mut text = Text::new();
    text.text("queue=")
        .number(hundredths / 100)
        .text(".")
        .number(hundredths / 10 % 10)
        .number(hundredths % 10);
    text.text(", service=").number(micros(feedback.service)).text(", reads=").number(feedback.reads);
    text.text(", slots=").number(feedback.slots).text(", pace=").number(micros(feedback.pace));
    headers.insert(FEEDBACK, text.value());
}

pub fn feedback(headers: &HeaderMap) -> Option<Feedback> {
    let [queue, service, reads, slots, pace] =
        members(headers.get(FEEDBACK)?, ["queue", "service", "reads", "slots", "pace"])?;
    let queue = queue.parse().ok().filter(|queue| (0.0..1e9).contains(queue))?;
    Some(Feedback {
        queue,
        service: time(service)?,
        reads: reads.parse().ok()?,
        slots: slots.parse().ok()?,
        pace: time(pace)?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timings_and_feedback_survive_the_headers() {
        let [backlog, wait, service] = [0, 120, 8000].map(Duration::from_micros);
        let sent = Served { node: NodeId(3), tier: Tier::Disk, backlog, wait, service };
        let mut headers = HeaderMap::new();
        put_served(&mut headers, &sent);
        let load = Feedback { queue: 1.05, service, reads: 3, slots: 2, pace: wait };
        put_feedback(&mut headers, &load);
        assert_eq!(headers[SERVED], "node=3, tier=disk, backlog=0, wait=120, service=8000");
        assert_eq!(served(&headers), Some(sent));
        assert_eq!(feedback(&headers), Some(load));
    }

    #[test]
    fn the_longest_values_fit() {
        let (mut headers, long) = (HeaderMap::new(), Duration::from_micros(u64::MAX));
        let sent =
            Served { node: NodeId(u32::MAX), tier: Tier::Replica, backlog: long, wait: long, service: long };
        put_served(&mut headers, &sent);
        put_feedback(
            &mut headers,
            &Feedback { queue: f64::MAX, service: long, reads: u32::MAX, slots: u32::MAX, pace: long },
        );
        assert_eq!((served(&headers), headers[FEEDBACK].len()), (Some(sent), 120));
    }

    #[test]
    fn members_come_in_any_order_among_unknown_ones() {
        let value = HeaderValue::from_static(",b=2,later=x=y , flag, a=1,");
        assert_eq!(members(&value, ["a", "b", "c"]), Some(["1", "2", ""]));
    }

    #[test]
    fn a_tag_has_sixteen_hexadecimal_digits() {
        assert_eq!(tag(0x0123_4567_89ab_cdef), "\"0123456789abcdef\"");
    }

    #[test]
    fn feedback_that_would_poison_a_ranking_is_ignored() {
        for value in ["NaN", "-1", "inf", ""] {
            let value = format!("queue={value}, service=1, reads=1, slots=1, pace=1");
            let headers = HeaderMap::from_iter([(FEEDBACK, HeaderValue::from_str(&value).unwrap())]);
            assert_eq!(feedback(&headers), None, "{value}");
        }
    }
}
