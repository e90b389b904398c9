//! Finds the records of a segment, stepping over whatever is damaged.

use std::fs::File;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result};

use super::directory::from_another_release;
use super::format::{Head, Position, RECORD_MAGIC, SEGMENT_HEADER_BYTES, foreign_format};

/// Between small records it is quicker to read everything; between large ones, only the heads.
const LONG_READ_BYTES: usize = 256 << 10;
const SHORT_READ_BYTES: usize = 4 << 10;
const LARGE_RECORD_BYTES: u64 = 32 << 10;

/// The part of a file that was read last.
struct Window<'a> {
    file: &'a File,
    file_bytes: u64,
    start: u64,
    bytes: Vec<u8>,
}

impl Window<'_> {
    /// The bytes from `offset` on: enough for any head, unless the file ends first. Offsets only grow.
    fn from(&mut self, offset: u64, read_bytes: usize) -> &[u8] {
        let wanted_end = self.file_bytes.min(offset + Head::MAX_BYTES as u64);
        if wanted_end > self.start + self.bytes.len() as u64 {
            self.start = offset;
            self.bytes.resize(read_bytes.min((self.file_bytes - offset) as usize), 0);
            // A bad sector is damage like any other: it must not keep the rest of the volume shut.
            if self.file.read_exact_at(&mut self.bytes, offset).is_err() {
                self.bytes.fill(0);
            }
        }
        &self.bytes[(offset - self.start) as usize..]
    }
}

/// Visits each whole record in order, and returns how many bytes belong to none. Bodies are checked when
/// they are served, so that a start need not read them.
pub fn scan(file: &File, segment: u32, mut visit: impl FnMut(Position, &Head) -> Result<()>) -> Result<u64> {
    let file_bytes = file.metadata()?.len();
    let mut header = vec![0; file_bytes.min(SEGMENT_HEADER_BYTES as u64) as usize];
    file.read_exact_at(&mut header, 0).context("cannot read its header")?;
    if let Some(format) = foreign_format(&header) {
        return Err(from_another_release(format!("it has format {format}")));
    }
    u32::try_from(file_bytes).map_err(|_| from_another_release("it is a segment of 4 GiB or more".into()))?;

    let mut window = Window { file, file_bytes, start: 0, bytes: Vec::new() };
    let (mut offset, mut read_bytes, mut damaged_bytes) = (header.len() as u64, LONG_READ_BYTES, 0);
    while offset < file_bytes {
        let position = Position { segment, offset: offset as u32 };
        let bytes = window.from(offset, read_bytes);
        match Head::decode(position, bytes) {
            Some(head) if head.record_bytes() > file_bytes - offset => {
                return Ok(damaged_bytes + file_bytes - offset);
            }
            Some(head) => {
                visit(position, &head)?;
                offset += head.record_bytes();
                let large = head.record_bytes() > LARGE_RECORD_BYTES;
                read_bytes = if large { SHORT_READ_BYTES } else { LONG_READ_BYTES };
            }
            None => {
                let skipped =
                    1 + bytes[1..].iter().take_while(|byte| **byte != RECORD_MAGIC[0]).count() as u64;
                offset += skipped;
                damaged_bytes += skipped;
                read_bytes = LONG_READ_BYTES;
            }
        }
    }
    Ok(damaged_bytes)
}
