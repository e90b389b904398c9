//! Rewrites segments that are mostly garbage, a step at a time, through the same queues as reads.

use std::sync::Arc;
use std::time::Duration;

use sojourn_storage::Job;

use crate::failure::Unserved;
use crate::store::Store;

const IDLE_CHECK: Duration = Duration::from_millis(1);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// Between looks at the segments while they change, and for uploads that have expired while nothing does.
const LOOK_PERIOD: Duration = Duration::from_millis(20);
const EXPIRY_PERIOD: Duration = Duration::from_secs(30);

/// Never returns.
pub async fn run(store: &Arc<Store>) {
    // Each job goes to another disk.
    let mut jobs = 0;
    loop {
        store.volume.expire_uploads();
        if let damaged @ 1.. = store.volume.take_damage() {
            store.count(|activity| activity.damaged += damaged);
            store.repairs.start_afresh();
        }
        match store.volume.compaction_due(&store.spec.compaction) {
            Some(segment) => {
                if let Err(failure) = rewrite(store, segment, &mut jobs).await {
                    tracing::debug!("cannot compact segment {segment}: {failure}");
                    tokio::time::sleep(PAUSE_AFTER_FAILURE).await;
                }
            }
            None => {
                drop(tokio::time::timeout(EXPIRY_PERIOD, store.volume.changed.notified()).await);
                tokio::time::sleep(LOOK_PERIOD).await;
            }
        }
    }
}

/// Gives the hash that chooses the next job's disk, once that may have it.
async fn turn(store: &Store, jobs: &mut u64) -> u64 {
    *jobs += 1;
    let is_idle = || {
        let disks = &store.state.lock().disks;
        disks.is_idle(disks.disk_of(*jobs))
    };
    while store.volume.compaction_yields(&store.spec.compaction) && !is_idle() {
        tokio::time::sleep(IDLE_CHECK).await;
    }
    *jobs
}

async fn rewrite(store: &Arc<Store>, segment: u32, jobs: &mut u64) -> Result<(), Unserved> {
    let mut rewrite = store.volume.plan_rewrite(segment)?;
    while !rewrite.is_done() {
        let read = || async { tokio::task::spawn_blocking(|| (rewrite.read_step(), rewrite)).await };
        let step;
        (step, rewrite) = store
            .on_disk(Job::Chore, turn(store, jobs).await, read)
            .await?
            .value
            .map_err(|_| Unserved::Stopping)?;
        let bytes: u64 = step.iter().map(|(_, location, _)| u64::from(location.bytes())).sum();
        store.commit(Job::Chore, turn(store, jobs).await, |writer| writer.relocate(step)).await?;
        store.count(|activity| activity.compacted_bytes += bytes);
    }
    Ok(store.committer.run(move |writer| writer.retire(segment)).await?)
}
