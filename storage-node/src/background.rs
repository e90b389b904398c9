//! The thread that changes the volume: it fills it, and stores what requests paged in.

use std::cell::RefCell;
use std::sync::Arc;
use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use sojourn_wire::admin::Token;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::fill::{Filler, Fills};
use crate::page_in::Pager;
use crate::store::Store;
use crate::volume::Writer;

/// A third of a serving thread's weight. Any less, and on a busy machine the cluster would wait long for a
/// new node, and requests would wait for a lock whose holder is not running.
const NICENESS: i32 = 5;

pub struct Background {
    thread: JoinHandle<()>,
    stop_when_dropped: DropGuard,
}

impl Background {
    pub fn start(store: Arc<Store>, writer: Writer, token: Token) -> Result<(Self, Arc<Fills>)> {
        let (stop, fills) = (CancellationToken::new(), Arc::new(Fills::new(store.id)));
        let (stopped, orders) = (stop.clone(), fills.clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let thread = std::thread::Builder::new().name("volume".into()).spawn(move || {
            // On Linux this changes the calling thread alone. If it is refused, the work is merely more eager.
            let _ = rustix::process::nice(NICENESS);
            runtime.block_on(work(store, writer, token, orders, stopped));
            runtime.shutdown_background();
        })?;
        Ok((Self { thread, stop_when_dropped: stop.drop_guard() }, fills))
    }

    /// Abandons any fill, and waits until what was paged in is stored.
    pub async fn stop(self) -> Result<()> {
        drop(self.stop_when_dropped);
        let ended = tokio::task::spawn_blocking(|| self.thread.join()).await?;
        ended.map_err(|_| anyhow!("the thread that writes the volume panicked"))
    }
}

async fn work(store: Arc<Store>, writer: Writer, token: Token, fills: Arc<Fills>, stop: CancellationToken) {
    // The two jobs take turns at their awaits, where neither has the writer.
    let writer = RefCell::new(writer);
    let mut pager = Pager::default();
    let mut store_paged_in = || {
        let share = fills.latest();
        let keep = |hash| share.as_ref().is_none_or(|share| share.includes(hash));
        pager.store(&store.unwritten, &mut writer.borrow_mut(), keep);
    };
    let page_in = async {
        loop {
            store.unwritten.arrival().await;
            store_paged_in();
            tokio::task::yield_now().await;
        }
    };
    let filler = Filler::new(&store, &writer, token);
    tokio::select! {
        () = stop.cancelled() => {}
        () = page_in => {}
        () = filler.follow(&fills) => {}
    }
    store_paged_in();
}
