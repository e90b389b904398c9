//! Draws the schedule on a thread of its own, so that reading a trace never delays a send.

use std::sync::mpsc::sync_channel;

use sojourn_workload::Request;

const BATCH: usize = 256;
/// With the batch, half a second of the most that one generator can send.
const BATCHES_AHEAD: usize = 128;

/// The same requests. The thread ends when the result is dropped.
pub(crate) fn ahead<I>(mut requests: I) -> impl Iterator<Item = Request> + Send
where
    I: Iterator<Item = Request> + Send + 'static,
{
    let (batches, received) = sync_channel(BATCHES_AHEAD);
    std::thread::spawn(move || {
        loop {
            let batch: Vec<_> = requests.by_ref().take(BATCH).collect();
            let is_last = batch.len() < BATCH;
            if batches.send(batch).is_err() || is_last {
                break;
            }
        }
    });
    received.into_iter().flatten()
}
