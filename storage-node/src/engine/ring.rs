//! Reads through io_uring.
//!
//! A request's task queues its read. One more task, which runs once the others have had their turn, submits all
//! that they queued in one call and collects completions. No thread stands between a request and the kernel.
#![allow(unsafe_code)]

use std::convert::Infallible;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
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
    /// Gone once the ring has broken.
    reply: Option<oneshot::Sender<io::Result<Bytes>>>,
    _entry: OwnedSemaphorePermit,
}

struct Queues {
    ring: IoUring,
    /// By user data. A read leaves only when its completion has been seen.
    in_flight: Vec<Option<InFlight>>,
    vacant: Vec<usize>,
    /// Of the task that submits, while it has nothing to.
    submitter: Option<Waker>,
}

impl Queues {
    fn push(&mut self, in_flight: InFlight) -> io::Result<()> {
        let overflow = || io::Error::other("the ring has more reads than entries");
        let slot = self.vacant.pop().ok_or_else(overflow)?;
        let (file, offset, memory) = self.in_flight[slot].insert(in_flight).read.parts();
        let entry =
            opcode::Read::new(types::Fd(file.as_raw_fd()), memory.as_mut_ptr().cast(), memory.len() as u32)
                .offset(offset)
                .build()
                .user_data(slot as u64);
        // SAFETY: the entry names a descriptor and heap memory that `in_flight[slot]` owns. Nothing touches
        // or drops that slot until `reap` has seen the entry's completion, and `drop` leaks it otherwise.
        unsafe { self.ring.submission().push(&entry) }.map_err(|_| overflow())?;
        self.submitter.take().into_iter().for_each(Waker::wake);
        Ok(())
    }

    fn poll_pushed(&mut self, context: &Context<'_>) -> Poll<()> {
        if self.ring.submission().is_empty() {
            self.submitter = Some(context.waker().clone());
            return Poll::Pending;
        }
        Poll::Ready(())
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
            // SAFETY: the kernel has filled that many bytes of this read's memory.
            let bytes = read_bytes.and_then(|read_bytes| unsafe { read.complete(read_bytes) });
            // Nobody listens if the caller gave up.
            let _ = reply.map(|reply| reply.send(bytes));
        }
    }

    /// The reads keep their memory, since the kernel may have taken some of them.
    fn fail_all(&mut self, error: &io::Error) {
        for reply in self.in_flight.iter_mut().flatten().filter_map(|in_flight| in_flight.reply.take()) {
            let _ = reply
                .send(Err(error.raw_os_error().map_or(error.kind().into(), io::Error::from_raw_os_error)));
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

/// Ends only with an error.
async fn pump(watched: &AsyncFd<Watched>) -> io::Result<Infallible> {
    let queues = &watched.get_ref().0;
    loop {
        poll_fn(|context| {
            while let Poll::Ready(ready) = watched.poll_read_ready(context) {
                // Cleared first: a completion that lands during the reaping must wake this task again.
                ready?.clear_ready();
                queues.lock().reap();
            }
            queues.lock().poll_pushed(context).map(io::Result::Ok)
        })
        .await?;
        while !queues.lock().submit()? {
            tokio::time::sleep(Duration::from_millis(1)).await;
            queues.lock().reap();
        }
    }
}

pub struct Ring {
    queues: Arc<Mutex<Queues>>,
    entries: Arc<Semaphore>,
    pump: AbortHandle,
}

impl Ring {
    /// Must be called, and used, inside one runtime.
    pub fn new() -> io::Result<Self> {
        let ring = IoUring::new(ENTRIES)?;
        let (descriptor, slots) = (ring.as_raw_fd(), 0..ENTRIES as usize);
        let in_flight = slots.clone().map(|_| None).collect();
        let queues =
            Arc::new(Mutex::new(Queues { ring, in_flight, vacant: slots.collect(), submitter: None }));
        let watched = Watched(queues.clone(), descriptor);
        // SAFETY: `watched` always gives the ring's descriptor, and owns a share of the ring, which is never replaced.
        let watched = unsafe { AsyncFd::register_with_interest(watched, Interest::READABLE) }?;
        let entries = Arc::new(Semaphore::new(ENTRIES as usize));
        let pump = tokio::spawn({
            let entries = entries.clone();
            async move {
                let Err(error) = pump(&watched).await;
                // No entry would ever come free, so later reads must fail and not wait.
                entries.close();
                watched.get_ref().0.lock().fail_all(&error);
            }
        });
        Ok(Self { queues, entries, pump: pump.abort_handle() })
    }

    pub async fn read(&self, read: BlockRead) -> io::Result<Bytes> {
        let broken = || io::Error::other("the ring no longer takes reads");
        let _entry = self.entries.clone().acquire_owned().await.map_err(|_| broken())?;
        let (reply, completion) = oneshot::channel();
        match &mut *self.queues.lock() {
            // Under the lock, so that a read is either refused here or failed by the pump.
            _ if self.entries.is_closed() => return Err(broken()),
            queues => queues.push(InFlight { read, reply: Some(reply), _entry })?,
        }
        completion.await.map_err(|_| broken())?
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        self.pump.abort();
    }
}
