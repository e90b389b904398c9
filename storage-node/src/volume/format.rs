//! Format 1 of a segment file, as `docs/storage.md` lays it out. Every later release must read it.

use sojourn_crds::MAX_KEY_BYTES;

pub const FORMAT: u32 = 1;
pub const SEGMENT_HEADER_BYTES: usize = 16;
pub const RECORD_HEADER_BYTES: usize = 32;
/// Lets a scan find the next record after a damaged one.
pub const RECORD_MAGIC: [u8; 4] = *b"\xf5REC";
const SEGMENT_MAGIC: [u8; 8] = *b"SOJOURN\0";

pub fn segment_header(format: u32) -> [u8; SEGMENT_HEADER_BYTES] {
    let mut header = [0; SEGMENT_HEADER_BYTES];
    header[..8].copy_from_slice(&SEGMENT_MAGIC);
    header[8..12].copy_from_slice(&format.to_le_bytes());
    let checksum = crc32fast::hash(&header[..12]);
    header[12..].copy_from_slice(&checksum.to_le_bytes());
    header
}

/// The format that a segment declares, if it is not ours. A torn or damaged header declares nothing: the
/// records behind it prove themselves.
pub fn foreign_format(start: &[u8]) -> Option<u32> {
    let format = u32::from_le_bytes(*start.strip_prefix(&SEGMENT_MAGIC)?.first_chunk()?);
    let our_checksum = start[12..].starts_with(&segment_header(FORMAT)[12..]);
    let ours_with_a_flipped_bit = our_checksum && (format ^ FORMAT).count_ones() == 1;
    (format != FORMAT && !ours_with_a_flipped_bit).then_some(format)
}

/// What a record holds. Later releases add kinds, such as written objects and tombstones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u16);

impl Kind {
    /// A copy of one of the dataset's objects. Its version is the origin's seed.
    pub const DATASET: Self = Self(1);
    /// A copy of another origin object, at the size that a request named. Its version is the origin's seed.
    pub const PAGED_IN: Self = Self(2);
}

/// Where a record starts. The header's checksum covers this, so bytes that only look like a record, inside
/// an object or left over from another file, do not pass for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub segment: u32,
    pub offset: u32,
}

/// A record's header and key.
#[derive(Debug, PartialEq, Eq)]
pub struct Head<'a> {
    pub kind: Kind,
    pub version: u64,
    pub key: &'a str,
    pub body_bytes: u64,
    body_checksum: u32,
}

impl<'a> Head<'a> {
    /// The most bytes that [`Head::decode`] looks at.
    pub const MAX_BYTES: usize = RECORD_HEADER_BYTES + MAX_KEY_BYTES;

    pub fn new(kind: Kind, version: u64, key: &'a str, body: &[u8]) -> Self {
        Self { kind, version, key, body_bytes: body.len() as u64, body_checksum: crc32fast::hash(body) }
    }

    pub fn body_offset(&self) -> usize {
        RECORD_HEADER_BYTES + self.key.len()
    }

    pub fn record_bytes(&self) -> u64 {
        self.body_bytes.saturating_add(self.body_offset() as u64)
    }

    pub fn encode(&self, position: Position, out: &mut Vec<u8>) {
        let start = out.len();
        out.extend(RECORD_MAGIC);
        out.extend([0; 4]);
        out.extend(self.kind.0.to_le_bytes());
        out.extend((self.key.len() as u16).to_le_bytes());
        out.extend(self.body_checksum.to_le_bytes());
        out.extend(self.body_bytes.to_le_bytes());
        out.extend(self.version.to_le_bytes());
        out.extend(self.key.as_bytes());
        let checksum = head_checksum(position, &out[start + 8..]);
        out[start + 4..start + 8].copy_from_slice(&checksum.to_le_bytes());
    }

    /// The head that `bytes` start with, if it is whole and was written at this position.
    pub fn decode(position: Position, bytes: &'a [u8]) -> Option<Self> {
        let mut rest = bytes.strip_prefix(&RECORD_MAGIC)?;
        let checksum = u32::from_le_bytes(take(&mut rest)?);
        let kind = Kind(u16::from_le_bytes(take(&mut rest)?));
        let key_bytes = usize::from(u16::from_le_bytes(take(&mut rest)?));
        let body_checksum = u32::from_le_bytes(take(&mut rest)?);
        let body_bytes = u64::from_le_bytes(take(&mut rest)?);
        let version = u64::from_le_bytes(take(&mut rest)?);
        let key = str::from_utf8(rest.get(..key_bytes)?).ok()?;
        let head = Self { kind, version, key, body_bytes, body_checksum };
        (head_checksum(position, &bytes[8..head.body_offset()]) == checksum).then_some(head)
    }

    /// The head and the body of a record that passes both its checksums.
    pub fn verify(position: Position, record: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let head = Self::decode(position, record)?;
        let body = &record[head.body_offset()..];
        let intact = body.len() as u64 == head.body_bytes && crc32fast::hash(body) == head.body_checksum;
        intact.then_some((head, body))
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}

fn head_checksum(position: Position, covered: &[u8]) -> u32 {
    let mut checksum = crc32fast::Hasher::new();
    checksum.update(&position.segment.to_le_bytes());
    checksum.update(&position.offset.to_le_bytes());
    checksum.update(covered);
    checksum.finalize()
}
