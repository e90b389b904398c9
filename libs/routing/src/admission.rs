//! Sheds the requests beyond a rate, so that those that are let in can be served in time.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What a whole cluster lets in. Its access points take equal parts.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Admission {
    /// Requests a second.
    pub rate: f64,
    /// How many may come at once after a lull.
    pub burst: f64,
}

/// With room for fewer, the gaps between random arrivals would waste much of the rate.
const LEAST_BURST: f64 = 4.0;

/// A token bucket, kept as the requests that the rate has not yet paid for.
#[derive(Debug, Default)]
pub(crate) struct Gate {
    pub admission: Option<Admission>,
    owed: f64,
    as_of: Duration,
}

impl Gate {
    pub fn admits(&mut self, access_points: u32, now: Duration) -> bool {
        let Some(Admission { rate, burst }) = self.admission else { return true };
        let part = f64::from(access_points).recip();
        self.owed = (self.owed - part * rate * now.saturating_sub(self.as_of).as_secs_f64()).max(0.0);
        self.as_of = self.as_of.max(now);
        let has_room = self.owed + 1.0 <= (part * burst).max(LEAST_BURST);
        self.owed += f64::from(has_room);
        has_room
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_access_point_lets_in_its_part_of_the_rate_and_of_the_burst() {
        let admitted = |admission, every_micros: u64| {
            let mut gate = Gate { admission, ..Gate::default() };
            (0..10_000).filter(|index| gate.admits(2, Duration::from_micros(index * every_micros))).count()
        };
        let limit = Some(Admission { rate: 200.0, burst: 20.0 });
        assert_eq!(admitted(limit, 0), 10);
        assert_eq!(admitted(limit, 1000), 1009);
        assert_eq!(admitted(limit, 11_000), 10_000);
        assert_eq!(admitted(None, 0), 10_000);
    }
}
