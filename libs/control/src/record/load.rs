//! What the generators' tallies say by themselves, whichever server the load was sent to.

use std::time::Duration;

use sojourn_stats::Tally;

use super::{Observed, Quantiles, Requests, TenantOutcome};

/// A generator has lagged if one request in a hundred left later than this share of the lowest threshold.
const TOLERATED_LAG: f64 = 0.5;

impl Observed {
    /// At each of the `bounds` that `tally` was counted at.
    pub fn all(tally: &Tally, bounds: &[Duration]) -> Vec<Self> {
        let at = |(index, bound): (usize, &Duration)| Self {
            seconds: bound.as_secs_f64(),
            observed: tally.share_within(index),
        };
        bounds.iter().enumerate().map(at).collect()
    }
}

impl TenantOutcome {
    pub fn all<'a>(
        names: impl IntoIterator<Item = &'a String>,
        total: &Tally,
        bounds: &[Duration],
    ) -> Vec<Self> {
        let silent = Tally::default();
        let outcome = |(index, name): (usize, &String)| {
            let tally = total.tenants.get(index).unwrap_or(&silent);
            let (requests, latency) =
                (Requests::of(tally, &Default::default()), Quantiles::of(&tally.stages.latency));
            Self { name: name.clone(), requests, latency, within: Observed::all(tally, bounds) }
        };
        names.into_iter().enumerate().map(outcome).collect()
    }
}

/// The ways in which the load that was sent is not the load that was asked for.
pub fn generator_warnings(tally: &Tally, bounds: &[Duration]) -> Vec<String> {
    let tolerated = bounds.first().map_or(0.0, Duration::as_secs_f64) * TOLERATED_LAG;
    let lagged = tally.send_lag.quantile(0.99).filter(|lag| *lag > tolerated).map(|lag| {
        format!(
            "The load generator lagged: 1% of requests left over {:.1} ms late, and that is part of their \
             latency. Add generators, lower the rate, or use a quieter machine.",
            lag * 1e3
        )
    });
    let dropped = (tally.dropped > 0).then(|| {
        format!(
            "{} requests were never sent, because maxInFlight was reached or the generator was too far \
             behind. They count as failed.",
            tally.dropped
        )
    });
    lagged.into_iter().chain(dropped).collect()
}
