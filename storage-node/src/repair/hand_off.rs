//! Lets go of written data that is other nodes' now, once every one of them has it.

use std::collections::BTreeMap;
use std::time::Duration;

use sojourn_routing::{ObjectId, Roster};
use sojourn_stats::NodeId;

use crate::store::Store;
use crate::volume::{Location, SHARDS};

const BATCH_OBJECTS: usize = 8192;
const TIMEOUT: Duration = Duration::from_secs(5);

/// Whether none of it is left here.
pub async fn others_share(store: &Store, roster: &Roster) -> bool {
    let (mut batch, mut is_done) = (Vec::new(), true);
    for shard in (0..SHARDS).take_while(|_| store.volume.has_writes()) {
        let written = store.volume.written_in(shard).into_iter();
        batch.extend(written.filter(|(id, _)| !roster.gives(store.id, id.key_hash())));
        while batch.len() >= BATCH_OBJECTS || shard + 1 == SHARDS && !batch.is_empty() {
            is_done &=
                offer(store, roster, &batch.split_off(batch.len().saturating_sub(BATCH_OBJECTS))).await;
        }
        tokio::task::yield_now().await;
    }
    is_done
}

async fn offer(store: &Store, roster: &Roster, objects: &[(ObjectId, Location)]) -> bool {
    let (mut by_replica, mut is_safe) = (BTreeMap::<NodeId, Vec<usize>>::new(), vec![true; objects.len()]);
    for (index, (id, _)) in objects.iter().enumerate() {
        let replicas = roster.quorum(id.key_hash()).nodes();
        is_safe[index] = !replicas.is_empty();
        replicas.into_iter().for_each(|node| by_replica.entry(node).or_default().push(index));
    }
    for (node, indices) in by_replica {
        let ids: Vec<_> = indices.iter().map(|index| objects[*index].0).collect();
        let held = store.holdings(node, &ids, TIMEOUT).await;
        for (place, index) in indices.into_iter().enumerate() {
            // A later version that has been damaged makes ours of no use either.
            let ours = objects[index].1.holds().version();
            is_safe[index] &= held
                .as_ref()
                .is_some_and(|held| held[place].version() >= ours || held[place].least_version() > ours);
        }
    }
    let safe = objects.iter().zip(&is_safe).filter(|(_, is_safe)| **is_safe);
    safe.for_each(|((id, location), _)| store.volume.hand_off(*id, location.position));
    !is_safe.contains(&false)
}

/// For a node in neither map. It ends with an empty volume, which can bring nothing back when it is used again.
pub async fn leave(store: &Store, roster: &Roster) -> bool {
    !store.volume.has_writes()
        || others_share(store, roster).await && store.committer.run(|writer| writer.wipe()).await.is_ok()
}
