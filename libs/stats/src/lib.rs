//! What the processes measure, in forms that merge across processes and over time.
//!
//! No I/O and no clock: real processes and the simulator fill the same types. Times are [`Duration`]s
//! since an epoch that the backend chooses (Unix time for real processes).
//!
//! [`Duration`]: std::time::Duration
#![deny(clippy::disallowed_methods)]

mod activity;
mod arrivals;
mod histogram;
mod ledger;
mod reply;
mod reuse;
mod tally;
mod timetable;

pub use activity::*;
pub use arrivals::ArrivalBins;
pub use histogram::Histogram;
pub use ledger::Ledger;
pub use reply::*;
pub use reuse::{ReuseSampler, ReuseTimes};
pub use tally::*;
pub use timetable::{PhasePlan, Slice, Timetable};

/// Counts that only grow while a process lives.
pub trait Cumulative: Clone + Default {
    /// Adds another process's counts, or another stretch of time's.
    fn merge(&mut self, other: &Self);

    /// What was added after `earlier`, a past copy of `self`.
    fn since(&self, earlier: &Self) -> Self;
}

impl Cumulative for u64 {
    fn merge(&mut self, other: &Self) {
        *self = self.saturating_add(*other);
    }

    fn since(&self, earlier: &Self) -> Self {
        self.saturating_sub(*earlier)
    }
}

impl<T: Cumulative> Cumulative for Vec<T> {
    fn merge(&mut self, other: &Self) {
        self.resize_with(self.len().max(other.len()), T::default);
        self.iter_mut().zip(other).for_each(|(ours, theirs)| ours.merge(theirs));
    }

    fn since(&self, earlier: &Self) -> Self {
        let since = |(index, now): (usize, &T)| {
            earlier.get(index).map_or_else(|| now.clone(), |then| now.since(then))
        };
        self.iter().enumerate().map(since).collect()
    }
}

/// Declares a struct whose fields are all [`Cumulative`], and makes it so too.
macro_rules! cumulative {
    ($(#[$meta:meta])* pub struct $name:ident { $($(#[$field_meta:meta])* pub $field:ident: $type:ty,)* }) => {
        $(#[$meta])*
        #[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
        #[serde(default, rename_all = "camelCase")]
        pub struct $name { $($(#[$field_meta])* pub $field: $type,)* }

        impl $crate::Cumulative for $name {
            fn merge(&mut self, other: &Self) {
                $($crate::Cumulative::merge(&mut self.$field, &other.$field);)*
            }

            fn since(&self, earlier: &Self) -> Self {
                Self { $($field: $crate::Cumulative::since(&self.$field, &earlier.$field),)* }
            }
        }
    };
}
pub(crate) use cumulative;
