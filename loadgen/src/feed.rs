//! Draws the schedule on a thread of its own, so that reading a trace never delays a send.

use std::io;
use std::iter::{Flatten, Peekable};
use std::sync::mpsc::{IntoIter, sync_channel};

use sojourn_workload::{Request, Share, Workload};

const BATCH: usize = 256;
/// With the batch, half a second of the most that one generator can send.
const BATCHES_AHEAD: usize = 128;

pub(crate) type Feed = Peekable<Flatten<IntoIter<Vec<Request>>>>;

/// Returns once the first requests are ready. The thread ends when the feed is dropped.
pub(crate) fn start(workload: &Workload, share: Share) -> io::Result<Feed> {
    let (batches, received) = sync_channel(BATCHES_AHEAD);
    let mut requests = workload.requests(share);
    std::thread::Builder::new().name("schedule".to_owned()).spawn(move || {
        loop {
            let batch: Vec<_> = requests.by_ref().take(BATCH).collect();
            let is_last = batch.len() < BATCH;
            if batches.send(batch).is_err() || is_last {
                break;
            }
        }
    })?;
    let mut feed = received.into_iter().flatten().peekable();
    feed.peek();
    Ok(feed)
}
