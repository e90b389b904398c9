//! Tells a peer what this volume holds: first the whole index, and from then on what has changed.

use std::time::Duration;

use sojourn_routing::ObjectId;
use sojourn_wire::peer::{Cursor, Holds, Listed, Listing, Page};

use super::{Kind, Location, SHARDS, Volume};

/// A page ends with the shard that brings it to this length.
const PAGE_ENTRIES: usize = 8192;
/// A newer write is probably still on its way from the access point to the peer.
const SETTLING: Duration = Duration::from_secs(1);

impl Volume {
    /// `is_wanted` says by a key's hash whether the peer should hold it.
    pub fn list(&self, listing: Listing, incarnation: u64, is_wanted: impl Fn(u64) -> bool) -> Page {
        let listed = |(id, location): (ObjectId, Location)| -> Option<Listed> {
            let bytes = if location.kind() == Kind::DELETED { 0 } else { location.bytes() };
            (location.holds() >= Holds::Copy && is_wanted(id.key_hash()))
                .then(|| (id, location.holds(), bytes))
        };
        let contents = self.contents.lock();
        let (oldest, end) =
            (contents.forgotten_changes, contents.forgotten_changes + contents.changes.len() as u64);
        let is_usable = |from: &Cursor| {
            from.incarnation == incarnation
                && (usize::from(from.shard) < SHARDS || (oldest..=end).contains(&from.change))
        };
        let mut next =
            listing.from.filter(is_usable).unwrap_or(Cursor { incarnation, shard: 0, change: end });
        if usize::from(next.shard) >= SHARDS {
            let settled = contents.changes.range((next.change - oldest) as usize..).take(PAGE_ENTRIES);
            let ids: Vec<_> =
                settled.take_while(|(_, at)| *at + SETTLING <= self.age()).map(|(id, _)| *id).collect();
            drop(contents);
            next.change += ids.len() as u64;
            let entries = ids.iter().filter_map(|id| listed((*id, self.location(*id)?))).collect();
            return Page { entries, next, is_last: ids.len() < PAGE_ENTRIES };
        }
        drop(contents);

        let is_offered = |location: &Location| match location.kind() {
            Kind::PAGED_IN | Kind::FETCHED => listing.copies,
            kind => !kind.is_copy(),
        };
        let mut entries = Vec::new();
        next.shard = if listing.copies || self.has_writes() { next.shard } else { SHARDS as u16 };
        while usize::from(next.shard) < SHARDS && entries.len() < PAGE_ENTRIES {
            entries.extend(self.index.select(next.shard.into(), is_offered).into_iter().filter_map(listed));
            next.shard += 1;
        }
        Page { entries, next, is_last: usize::from(next.shard) == SHARDS }
    }

    /// What was written in one shard of the index.
    pub fn written_in(&self, shard: usize) -> Vec<(ObjectId, Location)> {
        self.index.select(shard, |location| !location.kind().is_copy())
    }
}
