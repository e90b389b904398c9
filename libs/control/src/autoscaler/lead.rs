//! How long a node really takes from being asked for until it serves.

use std::collections::VecDeque;
use std::time::Duration;

/// The growths that are remembered.
const REMEMBERED: usize = 5;
/// A node that was stuck for longer says nothing about the next one.
pub(super) const LONGEST_LEAD: Duration = Duration::from_secs(3600);

#[derive(Debug, Default)]
pub(super) struct LeadTime {
    target: Option<u32>,
    /// The sizes that were asked for and are not yet reached, ascending, and since when.
    asked: VecDeque<(u32, Duration)>,
    taken: VecDeque<Duration>,
}

impl LeadTime {
    pub fn restored(lead: Option<Duration>) -> Self {
        Self { taken: lead.into_iter().collect(), ..Self::default() }
    }

    /// Call it whenever the target or the map changes. The first start is no guide to a growth, and is left out.
    pub fn follow(&mut self, target: u32, serving: u32, now: Duration) {
        let before = self.target.replace(target).unwrap_or(serving).max(serving);
        self.asked.retain(|(size, _)| *size <= target);
        if target > before && serving > 0 {
            self.asked.push_back((target, now));
        }
        while let Some((_, since)) = self.asked.pop_front_if(|(size, _)| *size <= serving) {
            self.taken.truncate(REMEMBERED - 1);
            self.taken.push_front(now.saturating_sub(since).min(LONGEST_LEAD));
        }
    }

    /// `None` until a growth has been seen. The median, so that one stuck node does not set it.
    pub fn measured(&self) -> Option<Duration> {
        let mut taken = Vec::from(self.taken.clone());
        taken.sort();
        taken.get(taken.len() / 2).copied()
    }
}
