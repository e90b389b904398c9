//! Turns processes' running totals into what each added since it was last asked.

use std::collections::HashMap;

use sojourn_stats::Cumulative;

#[derive(Default)]
pub(crate) struct Counters<T> {
    /// By admin address.
    last: HashMap<String, Last<T>>,
}

struct Last<T> {
    incarnation: u64,
    totals: T,
    missed_a_turn: bool,
}

impl<T: Cumulative + PartialEq> Counters<T> {
    /// What was added, and whether that is exactly the work since the previous turn.
    pub fn advance(&mut self, address: &str, incarnation: u64, totals: T) -> (T, bool) {
        let outcome = match self.last.get(address) {
            Some(last) if last.incarnation == incarnation => {
                (totals.since(&last.totals), !last.missed_a_turn)
            }
            Some(_) => (totals.clone(), false),
            // It may have been working for days.
            None => (T::default(), totals == T::default()),
        };
        self.last.insert(address.to_owned(), Last { incarnation, totals, missed_a_turn: false });
        outcome
    }

    pub fn miss(&mut self, address: &str) {
        self.last.get_mut(address).into_iter().for_each(|last| last.missed_a_turn = true);
    }

    pub fn retain(&mut self, exists: impl Fn(&str) -> bool) {
        self.last.retain(|address, _| exists(address));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_that_do_not_match_the_time_between_turns_are_flagged() {
        let mut counters = Counters::<u64>::default();
        assert_eq!(counters.advance("fresh", 1, 0), (0, true));
        assert_eq!(counters.advance("old", 1, 5000), (0, false), "its past is not this tick's load");
        assert_eq!(counters.advance("old", 1, 5010), (10, true));
        counters.miss("old");
        assert_eq!(counters.advance("old", 1, 5030), (20, false));
        assert_eq!(counters.advance("old", 2, 7), (7, false), "it restarted");
        assert_eq!(counters.advance("old", 2, 9), (2, true));
    }
}
