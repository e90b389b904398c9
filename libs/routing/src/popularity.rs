//! SPOCA's popularity window: the more often a key is asked for, the further it goes along its walk.

use std::time::Duration;

use foldhash::HashMap;
use sojourn_crds::{Popularity, PopularityStep};

use crate::Locator;

/// About 8 MiB. A key that takes more than one request in this many is never forgotten.
const MAX_KEYS: usize = 200_000;
/// Each of a hot key's requests scores all its nodes.
const MAX_EXTRA_NODES: u64 = 61;

/// The part of a key's walk that a request chooses from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reach {
    pub first_step: u64,
    /// Beyond the replicas.
    pub extra_nodes: usize,
}

#[derive(Debug)]
pub(crate) struct Window {
    spec: Popularity,
    /// Requests, and the step that the key has moved to.
    keys: HashMap<u64, (u64, u64)>,
    ends: Duration,
}

impl Window {
    pub fn new(spec: Popularity) -> Self {
        Self { spec, keys: HashMap::default(), ends: Duration::ZERO }
    }

    /// Counts a request.
    pub fn reach(&mut self, key_hash: u64, locator: &Locator, now: Duration) -> Reach {
        if now >= self.ends {
            self.keys.clear();
            self.ends = now + self.spec.window.0;
        }
        // Misra and Gries: a full table takes one off every count, which the requests that filled it pay for.
        while self.keys.len() >= MAX_KEYS {
            self.keys.retain(|_, (requests, _)| {
                *requests -= 1;
                *requests > 0
            });
        }
        let (requests, step) = self.keys.entry(key_hash).or_default();
        let (earlier, threshold) = (*requests, u64::from(self.spec.threshold));
        *requests += 1;
        match self.spec.step {
            PopularityStep::Extend => {
                Reach { first_step: 0, extra_nodes: (earlier / threshold).min(MAX_EXTRA_NODES) as usize }
            }
            PopularityStep::Move => {
                // The saved step lands on a node already, so it must be passed: the printed algorithm 2 never moves.
                if earlier > 0 && earlier % threshold == 0 {
                    *step = locator.step_past_landing(key_hash, *step);
                }
                Reach { first_step: *step, extra_nodes: 0 }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Map;

    #[test]
    fn a_flood_of_distinct_keys_neither_grows_the_table_nor_hides_a_hot_key() {
        let locator = Locator::new(&Map::first(&Default::default(), 3)).unwrap();
        let mut window = Window::new(Popularity::default());
        let mut reach = Reach::default();
        for key in 1..=3 * MAX_KEYS as u64 {
            window.reach(key, &locator, Duration::ZERO);
            if key % 100 == 0 {
                reach = window.reach(0, &locator, Duration::ZERO);
            }
            assert!(window.keys.len() <= MAX_KEYS);
        }
        assert_eq!(reach.extra_nodes, 5);
    }
}
