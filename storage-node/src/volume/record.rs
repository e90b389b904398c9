//! What the bodies of records hold, by kind. Every later release must read it.

use bytes::Bytes;
use hyper::header::HeaderValue;
use sojourn_crds::CHUNK_BYTES;
use sojourn_wire::key::MAX_LABEL_BYTES;

use super::format::{Head, Kind, Position};

/// A whole record, apart from where it lies.
#[derive(Clone, Debug)]
pub struct Record {
    pub kind: Kind,
    pub version: u64,
    pub key: Box<str>,
    body: Bytes,
    checksum: u32,
}

/// What is kept of an object's headers.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Labels {
    pub content_type: Option<HeaderValue>,
    /// The origin's. A written object's follows from its version.
    pub tag: Option<HeaderValue>,
}

/// The body of a large object's record, after its labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Manifest {
    pub upload: u64,
    pub bytes: u64,
}

impl Manifest {
    pub fn chunks(self) -> u32 {
        self.bytes.div_ceil(CHUNK_BYTES) as u32
    }

    pub fn encoded(self) -> Vec<u8> {
        [self.upload, self.bytes].map(u64::to_le_bytes).concat()
    }
}

impl Record {
    pub fn new(kind: Kind, version: u64, key: &str, body: Bytes) -> Self {
        Self { kind, version, key: key.into(), checksum: crc32fast::hash(&body), body }
    }

    /// A label that is too long is left out.
    pub fn labelled(kind: Kind, version: u64, key: &str, labels: &Labels, contents: &[u8]) -> Self {
        let [content_type, tag] = [&labels.content_type, &labels.tag].map(|label| {
            label
                .as_ref()
                .map(HeaderValue::as_bytes)
                .filter(|label| label.len() <= MAX_LABEL_BYTES)
                .unwrap_or_default()
        });
        let body = [&[content_type.len() as u8], content_type, &[tag.len() as u8], tag, contents].concat();
        Self::new(kind, version, key, body.into())
    }

    pub fn chunk(upload: u64, number: u32, bytes: Bytes) -> Self {
        Self::new(Kind::CHUNK, upload, &number.to_string(), bytes)
    }

    /// The record that `bytes` start with, if it was written at this position and passes both its checksums.
    pub fn decode(position: Position, bytes: &Bytes) -> Option<Self> {
        let head = Head::decode(position, bytes)?;
        let body = bytes.get(head.body_offset()..usize::try_from(head.record_bytes()).ok()?)?;
        let record = Self::new(head.kind, head.version, head.key, bytes.slice_ref(body));
        (record.head() == head).then_some(record)
    }

    pub fn encode(&self, position: Position, out: &mut Vec<u8>) {
        self.head().encode(position, out);
        out.extend_from_slice(&self.body);
    }

    pub fn head(&self) -> Head<'_> {
        let Self { kind, version, checksum: body_checksum, .. } = *self;
        Head { kind, version, key: &self.key, body_bytes: self.body.len() as u64, body_checksum }
    }

    pub fn bytes(&self) -> u64 {
        self.head().record_bytes()
    }

    pub fn parts(&self) -> Option<(Labels, Bytes)> {
        if !self.kind.is_labelled() {
            return Some((Labels::default(), self.body.clone()));
        }
        let mut rest = &self.body[..];
        let mut label = || {
            let (length, after) = rest.split_first()?;
            let label;
            (label, rest) = after.split_at_checked(usize::from(*length))?;
            Some(HeaderValue::from_bytes(label).ok().filter(|label| !label.is_empty()))
        };
        let labels = Labels { content_type: label()?, tag: label()? };
        Some((labels, self.body.slice_ref(rest)))
    }

    pub fn manifest(&self) -> Option<Manifest> {
        let (_, contents) = self.kind.is_large().then(|| self.parts())??;
        let ([upload, bytes], []) = contents.as_chunks::<8>() else { return None };
        Some(Manifest { upload: u64::from_le_bytes(*upload), bytes: u64::from_le_bytes(*bytes) })
    }
}
