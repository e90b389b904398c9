//! A generator's books: each request counts in the slice in which it was due, however late it ends.

use std::collections::VecDeque;
use std::time::Duration;

use crate::{Outcome, Slice, Tally, Timetable};

#[derive(Debug)]
pub struct Ledger {
    timetable: Timetable,
    bounds: Vec<Duration>,
    /// No more than the request timeout's worth, as long as closed slices are taken.
    open: VecDeque<OpenSlice>,
    opened_until: Duration,
    /// Every request due before this has been begun.
    begun_until: Duration,
}

#[derive(Debug)]
struct OpenSlice {
    slice: Slice,
    in_flight: u64,
    tally: Tally,
}

impl Ledger {
    /// `bounds` are the latencies at which to count exactly.
    pub fn new(timetable: Timetable, bounds: Vec<Duration>) -> Self {
        Self {
            timetable,
            bounds,
            open: VecDeque::new(),
            opened_until: Duration::ZERO,
            begun_until: Duration::ZERO,
        }
    }

    /// Says that no request due before `time` is still to be begun.
    pub fn advance(&mut self, time: Duration) {
        self.begun_until = self.begun_until.max(time);
        while self.opened_until <= time
            && let Some(slice) = self.timetable.slice_from(self.opened_until)
        {
            self.opened_until = slice.end;
            self.open.push_back(OpenSlice { slice, in_flight: 0, tally: Tally::default() });
        }
    }

    /// Notes a request that is due. Calls come in the order of `scheduled`, each followed by a [`Self::finish`].
    pub fn begin(&mut self, scheduled: Duration) {
        self.advance(scheduled);
        if let Some(index) = self.index_of(scheduled) {
            self.open[index].in_flight += 1;
        }
    }

    pub fn finish(&mut self, outcome: &Outcome) {
        self.finish_for(None, outcome);
    }

    /// Counts the request for its tenant as well.
    pub fn finish_for(&mut self, tenant: Option<usize>, outcome: &Outcome) {
        if let Some(index) = self.index_of(outcome.scheduled) {
            let open = &mut self.open[index];
            open.in_flight -= 1;
            open.tally.record(outcome, &self.bounds);
            if let Some(tenant) = tenant {
                let tenants = &mut open.tally.tenants;
                tenants.resize_with(tenants.len().max(tenant + 1), Tally::default);
                tenants[tenant].record(outcome, &self.bounds);
            }
        }
    }

    fn index_of(&self, scheduled: Duration) -> Option<usize> {
        self.open.iter().rposition(|open| (open.slice.start..open.slice.end).contains(&scheduled))
    }

    /// The next slice's tally, once all its requests have ended. Every slice comes once, in order.
    pub fn take_closed(&mut self) -> Option<Tally> {
        let closed = |open: &mut OpenSlice| open.in_flight == 0 && open.slice.end <= self.begun_until;
        self.open.pop_front_if(closed).map(|open| open.tally)
    }

    /// Whether every slice has been taken.
    pub fn is_finished(&self) -> bool {
        self.open.is_empty() && self.opened_until >= self.timetable.end()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Ending, PhasePlan};

    fn ended(scheduled: u64, done: u64, ending: Ending) -> Outcome {
        let (scheduled, done) = (Duration::from_millis(scheduled), Duration::from_millis(done));
        Outcome { scheduled, sent: scheduled, done, ending, served: None }
    }

    #[test]
    fn a_slice_waits_for_its_slowest_request_and_counts_failures_as_misses() {
        let phases = vec![PhasePlan { duration: Duration::from_secs(3), rate: 1.0 }];
        let timetable = Timetable::new(Duration::ZERO, phases, Duration::from_secs(1));
        let mut ledger = Ledger::new(timetable, vec![Duration::from_millis(50)]);
        let outcomes =
            [ended(0, 50, Ending::Ok), ended(10, 11, Ending::Status(503)), ended(20, 20, Ending::Dropped)];
        for outcome in outcomes {
            ledger.begin(outcome.scheduled);
            ledger.finish(&outcome);
        }
        ledger.begin(Duration::from_millis(999));
        ledger.advance(Duration::from_secs(3));
        assert_eq!(ledger.take_closed(), None);

        ledger.finish(&ended(999, 2500, Ending::Ok));
        let tallies: Vec<_> = std::iter::from_fn(|| ledger.take_closed()).collect();
        assert_eq!(tallies.iter().map(Tally::scheduled).collect::<Vec<_>>(), [4, 0, 0]);
        assert_eq!((tallies[0].share_within(0), tallies[0].failed()), (Some(0.25), 2));
        assert!(ledger.is_finished());
    }
}
