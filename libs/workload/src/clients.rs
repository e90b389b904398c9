//! A closed loop: each client waits for its reply, thinks, and asks again.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;
use std::time::Duration;

use sojourn_stats::{Ending, Outcome};

use crate::model::{Chooser, Model};
use crate::{Request, Share};

/// A request that fails without reaching a server takes no time, and its client would spin.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(10);

/// One generator's clients of one tenant. They are alike, so only their number and their times are kept.
#[derive(Debug)]
pub(crate) struct Clients {
    chooser: Chooser,
    /// From when there are how many, the earliest last.
    changes: Vec<(Duration, u32)>,
    wanted: u32,
    /// Waiting for a reply, or in `ready`.
    present: u32,
    ready: BinaryHeap<Reverse<Duration>>,
}

impl Clients {
    /// `None` if the model is an open loop.
    pub fn new(model: &Arc<Model>, share: Share) -> Option<Self> {
        let starts = [Duration::ZERO].into_iter().chain(model.phase_ends.iter().copied());
        let ours =
            model.clients.as_ref()?.iter().map(|all| all.saturating_sub(share.index).div_ceil(share.of));
        let mut changes: Vec<_> = starts.zip(ours.chain([0])).collect();
        changes.reverse();
        let chooser = Chooser::new(model.clone(), share);
        Some(Self { chooser, changes, wanted: 0, present: 0, ready: BinaryHeap::new() })
    }

    /// When a client next asks, or their number changes.
    pub fn next_due(&self) -> Option<Duration> {
        let (ready, change) =
            (self.ready.peek().map(|ready| ready.0), self.changes.last().map(|change| change.0));
        ready.into_iter().chain(change).min()
    }

    /// Does what is next due, which is not always a request.
    pub fn step(&mut self) -> Option<Request> {
        let due = self.next_due()?;
        if let Some((_, wanted)) = self.changes.pop_if(|(at, _)| *at == due) {
            self.ready.extend((self.present..wanted).map(|_| Reverse(due)));
            (self.wanted, self.present) = (wanted, self.present.max(wanted));
            return None;
        }
        self.ready.pop();
        if self.present > self.wanted {
            self.present -= 1;
            return None;
        }
        Some(self.chooser.request(due))
    }

    /// Its next request is due no earlier than `floor`.
    pub fn reply(&mut self, outcome: &Outcome, floor: Duration) {
        let think = self.chooser.model.arrivals.think_time.unwrap_or_default().0;
        let pause = if matches!(outcome.ending, Ending::Error | Ending::Dropped) {
            PAUSE_AFTER_FAILURE
        } else {
            Duration::ZERO
        };
        // Virtual time must move on even where a reply takes none.
        let earliest = floor.max(outcome.scheduled + Duration::from_micros(1));
        self.ready.push(Reverse(earliest.max(outcome.done + think.max(pause))));
    }
}
