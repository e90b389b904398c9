//! Reads widened to whole blocks, into memory aligned as O_DIRECT demands.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, ErrorKind};
use std::mem::MaybeUninit;
use std::sync::Arc;

use bytes::Bytes;
use rustix::io::retry_on_intr;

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

    /// The bytes of the first block that come before it.
    fn lead_bytes(&self) -> usize {
        self.offset as usize % BLOCK_BYTES
    }

    fn widened_bytes(&self) -> usize {
        (self.lead_bytes() + self.bytes).next_multiple_of(BLOCK_BYTES)
    }
}

/// A read with all that it needs. Whoever performs it owns it, so a caller that gives up frees nothing early.
pub struct BlockRead {
    extent: Extent,
    /// Zeros up to an aligned address, and then room for the blocks, which is not cleared first.
    memory: Vec<u8>,
}

impl BlockRead {
    pub fn new(extent: Extent) -> Self {
        let mut memory = Vec::<u8>::with_capacity(extent.widened_bytes() + BLOCK_BYTES);
        memory.resize(memory.as_ptr().addr().wrapping_neg() % BLOCK_BYTES, 0);
        Self { extent, memory }
    }

    /// The file, the offset in it, and the memory to read into.
    pub fn parts(&mut self) -> (&File, u64, &mut [MaybeUninit<u8>]) {
        let Self { extent, memory } = self;
        let offset = extent.offset - extent.lead_bytes() as u64;
        (&extent.file, offset, &mut memory.spare_capacity_mut()[..extent.widened_bytes()])
    }

    /// The extent's bytes. The last block of a file comes short.
    ///
    /// # Safety
    /// The first `read_bytes` of the memory from [`Self::parts`] have been written.
    pub unsafe fn complete(self, read_bytes: usize) -> io::Result<Bytes> {
        let Self { extent, mut memory } = self;
        if read_bytes < extent.lead_bytes() + extent.bytes {
            return Err(io::Error::new(ErrorKind::UnexpectedEof, "the file ends inside the record"));
        }
        let start = memory.len() + extent.lead_bytes();
        // SAFETY: that ends inside what was written, which follows the zeros.
        unsafe { memory.set_len(start + extent.bytes) };
        Ok(Bytes::from(memory).split_off(start))
    }

    pub fn perform_blocking(mut self) -> io::Result<Bytes> {
        let (file, offset, memory) = self.parts();
        let read_bytes = retry_on_intr(|| Ok(rustix::io::pread(file, &mut *memory, offset)?.0.len()))?;
        // SAFETY: `pread` has filled that many.
        unsafe { self.complete(read_bytes) }
    }
}
