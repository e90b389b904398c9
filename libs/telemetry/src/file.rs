//! Reads requests back from spans in OTLP's JSON, as a collector's file exporter writes them.
//!
//! Each role's span of a request carries all its stages, so a trace that lost other spans still counts.

use std::io::{self, BufRead, BufReader, Read};
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};
use serde_json::Value;

use crate::{Role, attributes};

/// One read, as a generator or an access point saw it.
#[derive(Clone, Debug, PartialEq)]
pub struct TracedRead {
    pub role: Role,
    /// Unix time.
    pub start: Duration,
    pub latency: Duration,
    pub ok: bool,
    pub is_warmup: bool,
    /// Known only where the trace began.
    pub sampled_share: Option<f64>,
    /// The backlog, the disk's queue and the service, if the reply told them.
    pub stages: Option<[Duration; 3]>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Contents {
    pub spans: u64,
    /// The file ends in the middle of a batch, as it may while a collector writes.
    pub is_cut_short: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("cannot read it: {0}")]
    Unreadable(#[from] io::Error),
    #[error("not OTLP spans as JSON ({0}); write them with a collector's file exporter, in the format json")]
    Malformed(serde_json::Error),
}

#[derive(Deserialize)]
#[serde(expecting = "an object with resourceSpans")]
struct Batch {
    /// Batches of metrics and logs, which may share the file, have none.
    #[serde(default, rename = "resourceSpans", alias = "resource_spans", alias = "batches")]
    resources: Vec<ResourceSpans>,
}

#[derive(Deserialize)]
struct ResourceSpans {
    #[serde(default, rename = "scopeSpans", alias = "scope_spans")]
    scopes: Vec<ScopeSpans>,
}

#[derive(Deserialize)]
struct ScopeSpans {
    #[serde(default)]
    spans: Vec<Span>,
}

#[derive(Deserialize)]
struct Span {
    #[serde(
        default,
        rename = "startTimeUnixNano",
        alias = "start_time_unix_nano",
        deserialize_with = "nanoseconds"
    )]
    start: Duration,
    #[serde(
        default,
        rename = "endTimeUnixNano",
        alias = "end_time_unix_nano",
        deserialize_with = "nanoseconds"
    )]
    end: Duration,
    #[serde(default)]
    attributes: Vec<Attribute>,
}

#[derive(Deserialize)]
struct Attribute {
    #[serde(default)]
    key: String,
    /// One field, whose name gives the type.
    #[serde(default)]
    value: Value,
}

/// OTLP writes 64-bit numbers as text, and accepts either.
fn nanoseconds<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
    let value = Value::deserialize(deserializer)?;
    let count = value.as_u64().or_else(|| value.as_str()?.parse().ok());
    count
        .map(Duration::from_nanos)
        .ok_or_else(|| de::Error::custom(format!("{value} is not a time in nanoseconds")))
}

/// Hands each read to `take`, holding one batch at a time.
pub fn read(text: impl Read, mut take: impl FnMut(TracedRead)) -> Result<Contents, FileError> {
    let (mut text, mut contents) = (BufReader::new(text), Contents::default());
    let mark = "\u{feff}".as_bytes();
    if text.fill_buf()?.starts_with(mark) {
        text.consume(mark.len());
    }
    for batch in serde_json::Deserializer::from_reader(text).into_iter::<Batch>() {
        let batch = match batch {
            Ok(batch) => batch,
            Err(error) if error.is_io() => return Err(io::Error::from(error).into()),
            Err(error) if error.is_eof() && contents.spans > 0 => {
                return Ok(Contents { is_cut_short: true, ..contents });
            }
            Err(error) => return Err(FileError::Malformed(error)),
        };
        for span in
            batch.resources.iter().flat_map(|resource| &resource.scopes).flat_map(|scope| &scope.spans)
        {
            contents.spans += 1;
            span.as_read().into_iter().for_each(&mut take);
        }
    }
    Ok(contents)
}

impl Span {
    fn get(&self, key: &str) -> Option<&Value> {
        self.attributes.iter().find(|attribute| attribute.key == key)?.value.as_object()?.values().next()
    }

    fn is(&self, key: &str) -> bool {
        self.get(key).is_some_and(|value| value == true)
    }

    fn number(&self, key: &str) -> Option<f64> {
        self.get(key).and_then(|value| value.as_f64().or_else(|| value.as_str()?.parse().ok()))
    }

    fn as_read(&self) -> Option<TracedRead> {
        let role = self.get(attributes::ROLE)?;
        let role = [Role::Generator, Role::AccessPoint].into_iter().find(|known| role == known.name())?;
        if !matches!(self.get(attributes::METHOD)?.as_str()?, "GET" | "HEAD")
            || self.is(attributes::FORWARDED)
        {
            return None;
        }
        let latency = self.end.checked_sub(self.start)?;
        let time = |key| Some(Duration::try_from_secs_f64(self.number(key)?).ok()?.min(latency));
        let stages =
            || Some([time(attributes::BACKLOG)?, time(attributes::DISK_QUEUE)?, time(attributes::SERVICE)?]);
        Some(TracedRead {
            role,
            start: self.start,
            latency,
            ok: self.is(attributes::OK),
            is_warmup: self.is(attributes::WARMUP),
            sampled_share: self
                .number(attributes::SAMPLED_SHARE)
                .filter(|share| *share > 0.0 && *share <= 1.0),
            stages: stages(),
        })
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn batch(role: &str, start: Value) -> Value {
        let attributes = [
            (attributes::ROLE, json!({"stringValue": role})),
            (attributes::METHOD, json!({"stringValue": "GET"})),
            (attributes::OK, json!({"boolValue": true})),
            (attributes::BACKLOG, json!({"doubleValue": 0})),
            (attributes::DISK_QUEUE, json!({"doubleValue": 0.002})),
            (attributes::SERVICE, json!({"doubleValue": 0.004})),
        ];
        let attributes = attributes.map(|(key, value)| json!({"key": key, "value": value}));
        let span =
            json!({"startTimeUnixNano": start, "endTimeUnixNano": "8000000", "attributes": attributes});
        json!({"resourceSpans": [{"scopeSpans": [{"spans": [span]}]}]})
    }

    #[test]
    fn batches_are_read_however_they_are_laid_out_and_a_torn_last_one_is_reported() {
        let (first, second) = (batch("loadgen", json!("1000000")), batch("loadgen", json!(1_000_000)));
        let node = batch("storage-node", json!("0"));
        let text = format!(
            "\u{feff}{first}\r\n{{\"resourceLogs\": []}}\n{second:#}{node}\n{}",
            &first.to_string()[..50]
        );
        let mut reads = Vec::new();
        let contents = read(text.as_bytes(), |read| reads.push((read.latency, read.stages))).unwrap();
        assert_eq!(contents, Contents { spans: 3, is_cut_short: true });
        assert_eq!(reads, [(Duration::from_millis(7), Some([0, 2, 4].map(Duration::from_millis))); 2]);
    }

    #[test]
    fn other_files_are_refused_with_the_place() {
        let wrong_time = batch("loadgen", json!("noon")).to_string();
        for text in ["time,key\n1,a\n", "\0\0\u{1}\n", "{\"resourceSpans\": [", &wrong_time] {
            let message = read(text.as_bytes(), |_| ()).unwrap_err().to_string();
            assert!(message.contains("line 1") && message.contains("file exporter"), "{message}");
        }
    }
}
