//! Memory from which the server sends without a copy. It is a file in memory, mapped so that hyper can take its parts
//! for ordinary bytes; the connection knows them by their address, and calls `sendfile`.
//!
//! A socket holds on to the pages themselves until its peer has read them. So a page is written once, and a place
//! that is given up is cut out of the file: its next tenant gets new pages, and the socket keeps the old ones.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::OnceLock;

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::fs::{FallocateFlags, MemfdFlags, fallocate, memfd_create, sendfile};
use rustix::mm::{Advice, MapFlags, ProtFlags, madvise, mmap};
use rustix::param::page_size;
use rustix::process::{Resource, getrlimit};

/// Fewer bytes are quicker to copy.
const LEAST_BYTES: usize = 32 << 10;
/// Only the pages that are written take memory. This is a huge page, so no page is ever cut in part, which would
/// clear that part in place.
const PLACE_BYTES: usize = 2 << 20;
const PLACES: usize = 1 << 18;
/// The unused ends of last pages, which no cache counts.
const MOST_WASTED_BYTES: usize = 4 << 20;

static SHELF: OnceLock<Option<Shelf>> = OnceLock::new();

struct Shelf {
    file: File,
    /// Of the mapping, which is never removed.
    address: usize,
    places: Mutex<Places>,
}

#[derive(Default)]
struct Places {
    ever_used: usize,
    vacant: Vec<usize>,
    wasted_bytes: usize,
}

struct Shelved {
    shelf: &'static Shelf,
    offset: usize,
    bytes: usize,
}

fn waste(bytes: usize) -> usize {
    bytes.next_multiple_of(page_size()) - bytes
}

impl Shelf {
    fn open() -> io::Result<Self> {
        // Going past a limit on the size of files would end the process with SIGXFSZ.
        if [Resource::Fsize, Resource::As].into_iter().any(|resource| getrlimit(resource).current.is_some()) {
            return Err(io::Error::other("the size of files or of memory is limited"));
        }
        let file = File::from(memfd_create("sojourn-cache", MemfdFlags::CLOEXEC)?);
        file.set_len((PLACES * PLACE_BYTES) as u64)?;
        file.write_all_at(&[0], 0)?;
        if file.metadata()?.blocks() * 512 > page_size() as u64 {
            return Err(io::Error::other("files in memory get huge pages"));
        }
        // A seccomp profile may forbid it.
        sendfile(&file, &file, Some(&mut 0), 0)?;
        // SAFETY: the kernel chooses the address, so no other memory is replaced.
        let start = unsafe {
            mmap(std::ptr::null_mut(), PLACES * PLACE_BYTES, ProtFlags::READ, MapFlags::SHARED, &file, 0)
        }?;
        // SAFETY: this changes no contents. A core dump would otherwise fill every place with pages.
        unsafe { madvise(start, PLACES * PLACE_BYTES, Advice::LinuxDontDump) }?;
        let shelf = Self { file, address: start.expose_provenance(), places: Mutex::default() };
        shelf.cut_out(0).map(|()| shelf)
    }

    fn cut_out(&self, offset: usize) -> io::Result<()> {
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        Ok(fallocate(&self.file, flags, offset as u64, PLACE_BYTES as u64)?)
    }

    fn reserve(&'static self, bytes: usize) -> Option<Shelved> {
        let mut places = self.places.lock();
        let wasted_bytes =
            Some(places.wasted_bytes + waste(bytes)).filter(|sum| *sum <= MOST_WASTED_BYTES)?;
        let offset = places.vacant.pop().or_else(|| {
            (places.ever_used < PLACES).then(|| {
                places.ever_used += 1;
                (places.ever_used - 1) * PLACE_BYTES
            })
        })?;
        places.wasted_bytes = wasted_bytes;
        Some(Shelved { shelf: self, offset, bytes })
    }
}

impl AsRef<[u8]> for Shelved {
    fn as_ref(&self) -> &[u8] {
        let start = std::ptr::with_exposed_provenance(self.shelf.address + self.offset);
        // SAFETY: the place is mapped, and does not change between `copy_of` and `drop`.
        unsafe { std::slice::from_raw_parts(start, self.bytes) }
    }
}

impl Drop for Shelved {
    fn drop(&mut self) {
        // A place that keeps its pages must never be written again.
        if self.shelf.cut_out(self.offset).is_ok() {
            let mut places = self.shelf.places.lock();
            places.vacant.push(self.offset);
            places.wasted_bytes -= waste(self.bytes);
        }
    }
}

/// `None` if the shelf is not for this size, is full, or cannot be had on this machine.
pub fn copy_of(bytes: &[u8]) -> Option<Bytes> {
    if !(LEAST_BYTES..=PLACE_BYTES).contains(&bytes.len()) {
        return None;
    }
    let open = || {
        Shelf::open().inspect_err(|why| tracing::info!("cached objects are copied to be sent: {why}")).ok()
    };
    let place = SHELF.get_or_init(open).as_ref()?.reserve(bytes.len())?;
    place.shelf.file.write_all_at(bytes, place.offset as u64).ok()?;
    Some(Bytes::from_owner(place))
}

/// The file and the offset in it, if these bytes are on the shelf.
pub(crate) fn locate(bytes: &[u8]) -> Option<(&'static File, u64)> {
    let shelf = SHELF.get()?.as_ref()?;
    let offset = bytes.as_ptr().addr().wrapping_sub(shelf.address);
    (offset < PLACES * PLACE_BYTES && !bytes.is_empty()).then_some((&shelf.file, offset as u64))
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn a_socket_keeps_what_was_sent_when_the_place_gets_a_new_tenant() {
        let Some(first) = copy_of(&[1; LEAST_BYTES + 1]) else { return eprintln!("there is no shelf here") };
        assert_eq!(first, [1; LEAST_BYTES + 1][..]);
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let sender = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (file, place) = locate(&first).unwrap();
        assert_eq!(sendfile(&sender, file, Some(&mut { place }), 10_000), Ok(10_000));
        drop(first);
        let second = copy_of(&[2; LEAST_BYTES]).unwrap();
        assert_eq!((locate(&second).unwrap().1, &second[..]), (place, &[2; LEAST_BYTES][..]));
        let mut received = [0; 10_000];
        listener.accept().unwrap().0.read_exact(&mut received).unwrap();
        assert_eq!(received, [1; 10_000]);

        drop(second);
        assert_eq!(file.metadata().unwrap().blocks(), 0);
        let wasteful: Vec<_> = std::iter::from_fn(|| copy_of(&[0; LEAST_BYTES + 1])).collect();
        assert_eq!(wasteful.len(), MOST_WASTED_BYTES / waste(LEAST_BYTES + 1));
        assert!(locate(&received).is_none());
    }
}
