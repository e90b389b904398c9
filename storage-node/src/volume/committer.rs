//! The thread that changes the volume. Whatever arrives during one sync goes to disk with the next.

use std::io;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::Writer;

const WAITING_JOBS: usize = 4096;
const JOBS_A_SYNC: usize = 256;

/// Gives what to do once its records are synced, or are not.
type Job = Box<dyn FnOnce(&mut Writer) -> Reply + Send>;
type Reply = Box<dyn FnOnce(Result<(), Arc<io::Error>>) + Send>;

/// `None` stops the thread.
pub struct Committer(mpsc::Sender<Option<Job>>);

fn stopped() -> io::Error {
    io::Error::other("the node is stopping")
}

fn package<T: Send + 'static>(
    job: impl FnOnce(&mut Writer) -> io::Result<T> + Send + 'static,
) -> (Job, impl Future<Output = io::Result<T>>) {
    let (reply, outcome) = oneshot::channel();
    let job: Job = Box::new(|writer| {
        let done = job(writer);
        Box::new(|synced| {
            let synced = synced.map_err(|error| io::Error::new(error.kind(), error));
            drop(reply.send(done.and_then(|value| synced.map(|()| value))));
        })
    });
    (job, async { outcome.await.map_err(|_| stopped())? })
}

impl Committer {
    pub fn start(mut writer: Writer) -> io::Result<Self> {
        let (sender, mut queue) = mpsc::channel::<Option<Job>>(WAITING_JOBS);
        std::thread::Builder::new().name("commit".into()).spawn(move || {
            let (mut jobs, mut is_stopping) = (Vec::new(), false);
            while !is_stopping && queue.blocking_recv_many(&mut jobs, JOBS_A_SYNC) > 0 {
                is_stopping = jobs.iter().any(Option::is_none);
                let replies: Vec<_> = jobs.drain(..).flatten().map(|job| job(&mut writer)).collect();
                let synced = writer.flush();
                replies.into_iter().for_each(|reply| reply(synced.clone()));
            }
            drop(writer);
        })?;
        Ok(Self(sender))
    }

    /// Ends once what the job appended is synced, and readers can find it.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Writer) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (job, outcome) = package(job);
        self.0.send(Some(job)).await.map_err(|_| stopped())?;
        outcome.await
    }

    /// As [`Self::run`], but the job starts now, whether or not the future is polled. `None` if too many wait.
    pub fn try_start<T: Send + 'static, J: FnOnce(&mut Writer) -> io::Result<T> + Send + 'static>(
        &self,
        job: J,
    ) -> Option<impl Future<Output = io::Result<T>> + use<T, J>> {
        let (job, outcome) = package(job);
        self.0.try_send(Some(job)).ok().map(|()| outcome)
    }

    /// Finishes the jobs that wait.
    pub async fn stop(&self) {
        drop(self.0.send(None).await);
        self.0.closed().await;
    }
}
