//! Reads widened to whole blocks, into memory aligned as O_DIRECT demands.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use bytes::Bytes;

/// A multiple of the logical block size of nearly every device. The probe notices any other.
const BLOCK_BYTES: usize = 4096;

/// A stretch of a file.
pub struct Extent {
    pub file: Arc<File>,
    pub offset: u64,
    pub bytes: usize,
}

impl Extent {
    pub fn read_blocking(self) -> io::Result<Bytes> {
        BlockRead::new(self).perform_blocking()
    }
}

/// A read with all that it needs. Whoever performs it owns it, so a caller that gives up frees nothing early.
pub struct BlockRead {
    extent: Extent,
    /// A block longer than the read, so that an aligned stretch lies within.
    memory: Vec<u8>,
}

impl BlockRead {
    pub fn new(extent: Extent) -> Self {
        let blocks = (extent.offset as usize % BLOCK_BYTES + extent.bytes).div_ceil(BLOCK_BYTES);
        Self { extent, memory: vec![0; (blocks + 1) * BLOCK_BYTES] }
    }

    fn aligned_start(&self) -> usize {
        self.memory.as_ptr().addr().wrapping_neg() % BLOCK_BYTES
    }

    /// The bytes of the first block that come before the extent.
    fn lead_bytes(&self) -> usize {
        self.extent.offset as usize % BLOCK_BYTES
    }

    /// The file, the offset in it, and the memory to read into.
    pub fn parts(&mut self) -> (&File, u64, &mut [u8]) {
        let (start, length) = (self.aligned_start(), self.memory.len() - BLOCK_BYTES);
        let offset = self.extent.offset - self.lead_bytes() as u64;
        (&self.extent.file, offset, &mut self.memory[start..start + length])
    }

    /// The extent's bytes, once this many have been read. The last block of a file comes short.
    pub fn complete(self, read_bytes: usize) -> io::Result<Bytes> {
        if read_bytes < self.lead_bytes() + self.extent.bytes {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "the file ends inside the record"));
        }
        let start = self.aligned_start() + self.lead_bytes();
        Ok(Bytes::from(self.memory).slice(start..start + self.extent.bytes))
    }

    pub fn perform_blocking(mut self) -> io::Result<Bytes> {
        loop {
            let (file, offset, memory) = self.parts();
            match file.read_at(memory, offset) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                read => return self.complete(read?),
            }
        }
    }
}
