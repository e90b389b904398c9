//! The thread that works for no request: it fills the volume, repairs it and compacts it.

use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::store::Store;
use crate::{compaction, fill, repair};

/// A third of a serving thread's weight. Any less, and on a busy machine the cluster would wait long for a
/// new node, and requests would wait for a lock whose holder is not running.
const NICENESS: i32 = 5;

pub struct Background {
    pub fills: Arc<Mutex<fill::Progress>>,
    thread: JoinHandle<()>,
    stop_when_dropped: DropGuard,
}

impl Background {
    pub fn start(store: Arc<Store>) -> Result<Self> {
        let (stop, fills) = (CancellationToken::new(), Arc::<Mutex<fill::Progress>>::default());
        let (stopped, progress) = (stop.clone(), fills.clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let thread = std::thread::Builder::new().name("upkeep".into()).spawn(move || {
            // On Linux this changes the calling thread alone. If it is refused, the work is merely more eager.
            let _ = rustix::process::nice(NICENESS);
            let work = async {
                tokio::join!(fill::run(&store, &progress), repair::run(&store), compaction::run(&store))
            };
            runtime.block_on(stopped.run_until_cancelled(work));
            runtime.shutdown_background();
        })?;
        Ok(Self { fills, thread, stop_when_dropped: stop.drop_guard() })
    }

    /// Abandons what is under way. The next start takes it up again.
    pub async fn stop(self) -> Result<()> {
        drop(self.stop_when_dropped);
        let ended = tokio::task::spawn_blocking(|| self.thread.join()).await?;
        ended.map_err(|_| anyhow!("the thread that keeps the volume up panicked"))
    }
}
