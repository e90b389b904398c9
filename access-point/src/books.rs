//! What the access point counts.

use std::time::Duration;

use parking_lot::Mutex;
use sojourn_stats::{AccessPointActivity, ReuseSampler, Served};
use sojourn_wire::clock;

#[derive(Default)]
pub(crate) struct Books(Mutex<(AccessPointActivity, ReuseSampler)>);

/// Counts a request as failed unless it is answered, so that one whose client gave up still misses the SLA.
pub(crate) struct Entry<'a> {
    books: &'a Books,
    pub arrived: Duration,
    is_local: bool,
    answered: bool,
}

impl Books {
    pub fn activity(&self) -> AccessPointActivity {
        self.0.lock().0.clone()
    }

    pub fn count(&self, update: impl FnOnce(&mut AccessPointActivity)) {
        update(&mut self.0.lock().0);
    }

    pub fn open(&self) -> Entry<'_> {
        Entry { books: self, arrived: clock::now(), is_local: false, answered: false }
    }
}

impl Entry<'_> {
    /// Makes it a part of the demand on this site's nodes.
    pub fn serve_here(&mut self, writes: bool) {
        self.is_local = true;
        self.books.count(|activity| {
            activity.demand.record_arrival(self.arrived);
            activity.demand.writes += u64::from(writes);
        });
    }

    pub fn close(mut self, key_hash: u64, bytes: u64, served: Option<&Served>) {
        self.answered = true;
        let (activity, reuse) = &mut *self.books.0.lock();
        activity.stages.record(clock::now() - self.arrived, served);
        if self.is_local {
            reuse.record(key_hash, bytes, &mut activity.demand.reuse);
        } else {
            activity.forwarded += 1;
        }
    }
}

impl Drop for Entry<'_> {
    fn drop(&mut self) {
        if !self.answered {
            self.books.count(|activity| activity.failed += 1);
        }
    }
}
