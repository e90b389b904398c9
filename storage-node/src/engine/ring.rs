//! Reads through io_uring. The only unsafe code in the node is here.
//!
//! A request's task submits its own read, and a task that the runtime wakes through the ring's descriptor
//! collects completions, so no thread stands between a request and the kernel.
#![allow(unsafe_code)]

use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use io_uring::{IoUring, opcode, types};
use parking_lot::Mutex;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use tokio::task::AbortHandle;

use super::buffer::BlockRead;

/// The most reads in the ring, so neither of its queues can overflow. Some kernels charge the queues to the
/// user's memlock limit, which all the nodes of a local cluster share, so they are kept small. Buffers are
/// not registered, and are never charged.
const ENTRIES: u32 = 256;

struct InFlight {
    read: BlockRead,
    reply: oneshot::Sender<io::Result<Bytes>>,
    _entry: OwnedSemaphorePermit,
}

struct Queues {
    ring: IoUring,
    /// By user data. A read leaves only when its completion has been seen.
    in_flight: Vec<Option<InFlight>>,
    vacant: Vec<usize>,
}

impl Queues {
    fn push(&mut self, in_flight: InFlight) -> io::Result<()> {
        let overflow = || io::Error::other("the ring has more reads than entries");
        let slot = self.vacant.pop().ok_or_else(overflow)?;
        let (file, offset, memory) = self.in_flight[slot].insert(in_flight).read.parts();
        let entry = opcode::Read::new(types::Fd(file.as_raw_fd()), memory.as_mut_ptr(), memory.len() as u32)
            .offset(offset)
            .build()
            .user_data(slot as u64);
        // SAFETY: the entry names a descriptor and heap memory that `in_flight[slot]` owns. Nothing touches
        // or drops that slot until `reap` has seen the entry's completion, and `drop` leaks it otherwise.
        unsafe { self.ring.submission().push(&entry) }.map_err(|_| overflow())
    }

    /// Hands every pushed entry to the kernel. False if it is short of resources and took only some.
    fn submit(&mut self) -> io::Result<bool> {
        use ErrorKind::{Interrupted, OutOfMemory, ResourceBusy, WouldBlock};
        match self.ring.submit() {
            Ok(_) => Ok(self.ring.submission().is_empty()),
            Err(error) if matches!(error.kind(), Interrupted | OutOfMemory | ResourceBusy | WouldBlock) => {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    fn reap(&mut self) {
        for completion in self.ring.completion() {
            let slot = completion.user_data() as usize;
            let Some(InFlight { read, reply, _entry }) = self.in_flight[slot].take() else { continue };
            self.vacant.push(slot);
            let result = completion.result();
            let read_bytes = usize::try_from(result).map_err(|_| io::Error::from_raw_os_error(-result));
            // Nobody listens if the caller gave up.
            let _ = reply.send(read_bytes.and_then(|read_bytes| read.complete(read_bytes)));
        }
    }
}

impl Drop for Queues {
    fn drop(&mut self) {
        self.reap();
        // Closing a ring does not wait for its reads, so the kernel may still write to their memory.
        self.in_flight.drain(..).flatten().for_each(|unfinished| std::mem::forget(unfinished.read));
    }
}

/// Keeps the ring open for as long as the runtime watches its descriptor.
struct Watched(Arc<Mutex<Queues>>, RawFd);

impl AsRawFd for Watched {
    fn as_raw_fd(&self) -> RawFd {
        self.1
    }
}

pub struct Ring {
    queues: Arc<Mutex<Queues>>,
    entries: Arc<Semaphore>,
    reaper: AbortHandle,
}

impl Ring {
    /// Must be called, and used, inside one runtime.
    pub fn new() -> io::Result<Self> {
        let ring = IoUring::new(ENTRIES)?;
        let (descriptor, slots) = (ring.as_raw_fd(), 0..ENTRIES as usize);
        let in_flight = slots.clone().map(|_| None).collect();
        let queues = Arc::new(Mutex::new(Queues { ring, in_flight, vacant: slots.collect() }));
        let watched = Watched(queues.clone(), descriptor);
        // SAFETY: `watched` always gives the ring's descriptor, and owns a share of the ring, which is never replaced.
        let watched = unsafe { AsyncFd::register_with_interest(watched, Interest::READABLE) }?;
        let reaper = tokio::spawn(async move {
            while let Ok(mut ready) = watched.readable().await {
                // Cleared first: a completion that lands during the reaping must wake this task again.
                ready.clear_ready();
                watched.get_ref().0.lock().reap();
            }
        });
        Ok(Self {
            queues,
            entries: Arc::new(Semaphore::new(ENTRIES as usize)),
            reaper: reaper.abort_handle(),
        })
    }

    pub async fn read(&self, read: BlockRead) -> io::Result<Bytes> {
        let broken = || io::Error::other("the ring no longer takes reads");
        let _entry = self.entries.clone().acquire_owned().await.map_err(|_| broken())?;
        let (reply, completion) = oneshot::channel();
        self.queues.lock().push(InFlight { read, reply, _entry })?;
        // After a lasting error no entry would ever come free, so later reads must fail and not wait.
        while !self.queues.lock().submit().inspect_err(|_| self.entries.close())? {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        completion.await.map_err(|_| broken())?
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        self.reaper.abort();
    }
}
