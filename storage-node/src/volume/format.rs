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

/// What a record holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind(pub u16);

impl Kind {
    /// A copy of one of the dataset's objects. Its version is the origin's seed.
    pub const DATASET: Self = Self(1);
    /// A copy of another object of the synthetic origin, at the size that a request named.
    pub const PAGED_IN: Self = Self(2);
    pub const WRITTEN: Self = Self(3);
    pub const DELETED: Self = Self(4);
    /// A piece of a large object. Its version is the upload's id, and its key its number.
    pub const CHUNK: Self = Self(5);
    pub const WRITTEN_LARGE: Self = Self(6);
    /// A copy from an HTTP origin. Its version is a hash of the origin's URL.
    pub const FETCHED: Self = Self(7);
    pub const FETCHED_LARGE: Self = Self(8);
    /// The version of a written record that was found damaged.
    pub const LOST: Self = Self(9);

    pub fn is_known(self) -> bool {
        (Self::DATASET.0..=Self::LOST.0).contains(&self.0)
    }

    pub fn is_synthetic(self) -> bool {
        matches!(self, Self::DATASET | Self::PAGED_IN)
    }

    /// Whether the origin has it too.
    pub fn is_copy(self) -> bool {
        self.is_synthetic() || matches!(self, Self::FETCHED | Self::FETCHED_LARGE)
    }

    pub fn is_large(self) -> bool {
        matches!(self, Self::WRITTEN_LARGE | Self::FETCHED_LARGE)
    }

    pub fn is_whole_object(self) -> bool {
        self.is_synthetic() || matches!(self, Self::WRITTEN | Self::FETCHED)
    }

    pub fn is_labelled(self) -> bool {
        self.is_large() || matches!(self, Self::WRITTEN | Self::FETCHED)
    }
}

/// Where a record starts. The header's checksum covers this, so bytes that only look like a record, inside
/// an object or left over from another file, do not pass for one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub segment: u32,
    pub offset: u32,
}

impl Position {
    /// Of a record on its way to another node.
    pub const IN_TRANSIT: Self = Self { segment: 0, offset: 0 };
}

/// A record's header and key.
#[derive(Debug, PartialEq, Eq)]
pub struct Head<'a> {
    pub kind: Kind,
    pub version: u64,
    pub key: &'a str,
    pub body_bytes: u64,
    pub body_checksum: u32,
}

impl<'a> Head<'a> {
    /// The most bytes that [`Head::decode`] looks at.
    pub const MAX_BYTES: usize = RECORD_HEADER_BYTES + MAX_KEY_BYTES;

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
