//! The data port's own headers. Their values are RFC 8941 dictionaries, with times in whole microseconds.

use std::time::Duration;

use hyper::HeaderMap;
use hyper::header::{HeaderName, HeaderValue};
use sojourn_stats::{Feedback, NodeId, Served, Tier};

/// On a request: the size that the synthetic origin gives a key outside the dataset, as in a replayed trace.
pub const SIZE: HeaderName = HeaderName::from_static("sojourn-size");
/// On a reply: `node=3, tier=disk, backlog=0, wait=120, service=8000`.
pub const SERVED: HeaderName = HeaderName::from_static("sojourn-served");
/// On a node's reply: `queue=1.5, service=8000`.
pub const FEEDBACK: HeaderName = HeaderName::from_static("sojourn-feedback");

fn micros(time: Duration) -> u64 {
    (time + Duration::from_nanos(500)).as_micros() as u64
}

fn insert(headers: &mut HeaderMap, name: HeaderName, value: String) {
    headers.insert(name, HeaderValue::try_from(value).expect("names and numbers are printable"));
}

/// The values of these members, in any order. Others are ignored, so that later versions can add some.
fn members<'a, const N: usize>(value: &'a HeaderValue, names: [&str; N]) -> Option<[&'a str; N]> {
    let mut found = [""; N];
    for (name, value) in value.to_str().ok()?.split(',').filter_map(|member| member.trim().split_once('=')) {
        if let Some(index) = names.iter().position(|wanted| *wanted == name) {
            found[index] = value;
        }
    }
    Some(found)
}

fn time(micros: &str) -> Option<Duration> {
    micros.parse().ok().map(Duration::from_micros)
}

pub fn put_served(headers: &mut HeaderMap, served: &Served) {
    let [backlog, wait, service] = [served.backlog, served.wait, served.service].map(micros);
    let (node, tier) = (served.node, served.tier.name());
    insert(
        headers,
        SERVED,
        format!("node={node}, tier={tier}, backlog={backlog}, wait={wait}, service={service}"),
    );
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
    let service = micros(feedback.service);
    insert(
        headers,
        FEEDBACK,
        format!("queue={}.{:02}, service={service}", hundredths / 100, hundredths % 100),
    );
}

pub fn feedback(headers: &HeaderMap) -> Option<Feedback> {
    let [queue, service] = members(headers.get(FEEDBACK)?, ["queue", "service"])?;
    let queue = queue.parse().ok().filter(|queue| (0.0..1e9).contains(queue))?;
    Some(Feedback { queue, service: time(service)? })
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
        put_feedback(&mut headers, &Feedback { queue: 1.05, service });
        assert_eq!(headers[SERVED], "node=3, tier=disk, backlog=0, wait=120, service=8000");
        assert_eq!(served(&headers), Some(sent));
        assert_eq!(feedback(&headers), Some(Feedback { queue: 1.05, service }));
    }

    #[test]
    fn feedback_that_would_poison_a_ranking_is_ignored() {
        for value in ["queue=NaN, service=1", "queue=-1, service=1", "queue=inf, service=1", "queue=1", ""] {
            let headers = HeaderMap::from_iter([(FEEDBACK, HeaderValue::from_static(value))]);
            assert_eq!(feedback(&headers), None, "{value}");
        }
    }
}
