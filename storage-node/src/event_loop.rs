//! `execution: eventLoop`: reads go through a few workers, each a task that does one thing at a time.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use sojourn_routing::ObjectId;
use sojourn_stats::{NodeActivity, Tier};
use sojourn_storage::{EventLoop, Job, Step, Visit};
use sojourn_wire::clock;
use tokio::sync::oneshot;

use crate::disk::Timed;
use crate::engine::Extent;
use crate::failure::Unserved;
use crate::read::{Answer, Ask};
use crate::store::Store;

/// What a lookup or a further chunk really reads. The object's bytes all come with its first chunk.
const BLOCK_BYTES: usize = 4096;

type Outcome = Result<Answer, Unserved>;

#[derive(Clone)]
pub struct Workers(Arc<Mutex<EventLoop<Client>>>);

struct Client {
    key: String,
    /// Without its key.
    ask: Ask<'static>,
    outcome: Outcome,
    reply: oneshot::Sender<Outcome>,
}

impl Workers {
    pub fn new(spec: sojourn_crds::EventLoop) -> Self {
        Self(Arc::new(Mutex::new(EventLoop::new(spec))))
    }

    fn with<T>(&self, store: &Store, act: impl FnOnce(&mut EventLoop<Client>, &mut NodeActivity) -> T) -> T {
        act(&mut self.0.lock(), &mut store.state.lock().activity)
    }

    /// In place of [`Store::read`]. A read whose client has left still takes its turn.
    pub async fn read(&self, store: &Arc<Store>, ask: Ask<'_>) -> Outcome {
        let (reply, mut replied) = oneshot::channel();
        let client = Client {
            key: ask.key.to_owned(),
            ask: Ask { key: "", ..ask },
            outcome: Err(Unserved::Stopping),
            reply,
        };
        let (idle, patience) = self.with(store, |node, activity| {
            (node.connect(client, ask.id.key_hash(), clock::now(), activity), node.connect_timeout())
        });
        if let Some(worker) = idle.map_err(|_| Unserved::QueueFull)? {
            store.runtime.spawn(self.clone().work(store.clone(), worker));
        }
        let outcome = match tokio::time::timeout(patience, &mut replied).await {
            Ok(outcome) => outcome,
            Err(_) => {
                while let Some(late) = self.with(store, |node, activity| node.expire(clock::now(), activity))
                {
                    drop(late.reply.send(Err(Unserved::NotAccepted)));
                }
                replied.await
            }
        };
        outcome.unwrap_or(Err(Unserved::Stopping))
    }

    /// Until the worker has no turn left.
    async fn work(self, store: Arc<Store>, worker: usize) {
        while let Some(visit) = self.with(&store, |node, _| node.next_turn(worker)) {
            self.take_turn(&store, worker, visit).await;
        }
    }

    async fn take_turn(&self, store: &Arc<Store>, worker: usize, mut visit: Visit<Client>) {
        loop {
            match self.with(store, |node, activity| node.step(&mut visit, clock::now(), activity)) {
                Step::Parse(time) => store.timers.sleep_until(clock::now() + time).await,
                Step::Disk(job) => {
                    let service = read_block(store, job, visit.job.ask.id).await;
                    visit.spent(service);
                }
                Step::Read => {
                    let outcome = store.read(Ask { key: &visit.job.key, ..visit.job.ask }).await;
                    if let Ok(Answer::Found(tier, found)) = &outcome {
                        visit.spent(found.service);
                        self.0.lock().found(&mut visit, found.value.bytes(), *tier == Tier::Disk);
                    }
                    visit.job.outcome = outcome;
                }
                Step::Yield => return self.0.lock().postpone(worker, visit),
                Step::Reply { wait, service } => {
                    let Client { mut outcome, reply, .. } = visit.job;
                    if let Ok(Answer::Found(_, found)) = &mut outcome {
                        (found.wait, found.service) = (wait, service);
                    }
                    return drop(reply.send(outcome));
                }
            }
        }
    }
}

/// Gives its time on the disk. The real index is in memory, so a block of the object's record stands in, and no
/// reply depends on its bytes.
async fn read_block(store: &Arc<Store>, job: Job, id: ObjectId) -> Duration {
    let block = store
        .volume
        .find(id)
        .map(|stored| stored.extent())
        .map(|all| Extent { bytes: all.bytes.min(BLOCK_BYTES), ..all });
    let reader = store.clone();
    let read = || async move { Some(reader.engine.read(block?).await) };
    store.on_disk(job, id.key_hash(), read).await.map_or(Duration::ZERO, |Timed { service, .. }| service)
}
