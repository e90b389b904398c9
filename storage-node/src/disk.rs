//! Takes every job through its disk's queue: reads, writes and chores alike.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use rustix::io::Errno;
use sojourn_storage::{Job, Started, Submitted};
use sojourn_wire::clock::{self, PreciseTimer};
use tokio::sync::oneshot;

use crate::failure::Unserved;
use crate::store::{State, Store, in_proportion};
use crate::volume::{Record, Stored, Writer};

pub type Waiter = oneshot::Sender<Started<()>>;

pub struct Timed<T> {
    pub value: T,
    pub wait: Duration,
    pub service: Duration,
}

/// One for each slot that has been busy at the same time as the others.
#[derive(Default)]
pub struct Timers(Mutex<Vec<PreciseTimer>>);

impl Timers {
    pub async fn sleep_until(&self, deadline: Duration) {
        if clock::now() >= deadline {
            return;
        }
        let idle = self.0.lock().pop();
        if let Ok(mut timer) = idle.map_or_else(PreciseTimer::new, Ok)
            && timer.sleep_until(deadline).await.is_ok()
        {
            self.0.lock().push(timer);
        } else {
            // Out of descriptors. A late reply is better than an early one, or none.
            tokio::time::sleep_until(clock::instant(deadline)).await;
        }
    }
}

fn wake(Started { job, disk, wait, start, hold_until }: Started<Waiter>) {
    drop(job.send(Started { job: (), disk, wait, start, hold_until }));
}

/// `None` if the disk has lost the bytes. Any other error, such as a lack of memory, says nothing about them.
pub fn unless_damaged(read: io::Result<Bytes>) -> Result<Option<Bytes>, Unserved> {
    const LOST: [Errno; 5] = [Errno::IO, Errno::NODATA, Errno::BADMSG, Errno::ILSEQ, Errno::UCLEAN];
    let is_loss = |error: &io::Error| {
        error.kind() == ErrorKind::UnexpectedEof
            || Errno::from_io_error(error).is_some_and(|errno| LOST.contains(&errno))
    };
    match read.inspect_err(|error| tracing::warn!("cannot read the volume: {error}")) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if is_loss(&error) => Ok(None),
        Err(error) => Err(Unserved::Volume(error.to_string())),
    }
}

impl Store {
    /// `begin` is called as soon as the queue has taken the job, and its future is run in the job's slot. That is a
    /// task of its own, so a client that leaves can neither keep the slot nor free it early.
    pub async fn on_disk<W>(
        self: &Arc<Self>,
        kind: Job,
        hash: u64,
        begin: impl FnOnce() -> W,
    ) -> Result<Timed<W::Output>, Unserved>
    where
        W: Future<Output: Send + 'static> + Send + 'static,
    {
        let (waiter, turn) = oneshot::channel();
        let submitted = {
            let State { disks, activity, .. } = &mut *self.state.lock();
            disks.submit(disks.disk_of(hash), (kind, waiter), clock::now(), activity)
        };
        match submitted {
            Submitted::Started(started) => wake(started),
            Submitted::Queued => {}
            Submitted::Refused(_) => return Err(Unserved::QueueFull),
        }
        let (store, work) = (self.clone(), begin());
        let job = self.runtime.spawn(async move {
            let Started { disk, wait, start, hold_until, .. } = turn.await.ok()?;
            let value = work.await;
            let end = hold_until.max(clock::now());
            store.timers.sleep_until(end).await;
            let State { disks, activity, .. } = &mut *store.state.lock();
            disks.finish(disk, kind, start, end, activity).into_iter().for_each(wake);
            Some(Timed { value, wait, service: end - start })
        });
        job.await.ok().flatten().ok_or(Unserved::Stopping)
    }

    /// `None` in place of a record that is unreadable or damaged.
    pub async fn read_record(
        self: &Arc<Self>,
        kind: Job,
        hash: u64,
        stored: Stored,
    ) -> Result<Timed<Option<Record>>, Unserved> {
        let (store, extent) = (self.clone(), stored.extent());
        let Timed { value, wait, service } =
            self.on_disk(kind, hash, || async move { store.engine.read(extent).await }).await?;
        let bytes = unless_damaged(value)?;
        let record = in_proportion(stored.location.bytes().into(), move || stored.decode(&bytes?)).await;
        Ok(Timed { value: record.ok_or(Unserved::Stopping)?, wait, service })
    }

    /// The volume starts on it at once, so that writes which queue share a sync. It ends no sooner than its turn.
    pub async fn commit<T: Send + 'static>(
        self: &Arc<Self>,
        kind: Job,
        hash: u64,
        job: impl FnOnce(&mut Writer) -> io::Result<T> + Send + 'static,
    ) -> Result<Timed<T>, Unserved> {
        let begin = || {
            let started = self.committer.try_start(job);
            async { Ok::<_, Unserved>(started.ok_or(Unserved::QueueFull)?.await?) }
        };
        let Timed { value, wait, service } = self.on_disk(kind, hash, begin).await?;
        Ok(Timed { value: value?, wait, service })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_the_disk_has_lost_counts_as_damage() {
        for lost in [Errno::IO.into(), ErrorKind::UnexpectedEof.into()] {
            assert!(matches!(unless_damaged(Err(lost)), Ok(None)));
        }
        for passing in [Errno::NOMEM.into(), io::Error::other("the ring no longer takes reads")] {
            assert!(matches!(unless_damaged(Err(passing)), Err(Unserved::Volume(_))));
        }
    }
}
