//! When a slow read is sent to a second replica as well (Dean and Barroso, The Tail at Scale).

use std::time::Duration;

use sojourn_crds::Hedge;

use crate::budget::Budget;

/// Slow reads come in clusters, so some hedges may be saved up.
const RESERVE: f64 = 50.0;
/// How far one slow reply moves the delay, as a share of it.
const STEP: f64 = 0.05;

#[derive(Debug)]
pub(crate) struct Hedging {
    spec: Hedge,
    pub budget: Budget,
    /// A running estimate of the latency that `spec.budget` of the reads exceed.
    quantile_seconds: f64,
}

impl Hedging {
    pub fn new(spec: Hedge) -> Self {
        Self { spec, budget: Budget::new(spec.budget, RESERVE), quantile_seconds: 0.01 }
    }

    pub fn delay(&self) -> Duration {
        self.spec.after.map_or_else(|| Duration::from_secs_f64(self.quantile_seconds), |span| span.0)
    }

    /// The steps up and down balance where the wanted share of the replies is slower.
    pub fn answered(&mut self, latency: Duration) {
        let slower = f64::from(latency.as_secs_f64() > self.quantile_seconds);
        self.quantile_seconds =
            (self.quantile_seconds * (1.0 + STEP * (slower - self.spec.budget))).clamp(1e-5, 600.0);
    }
}
