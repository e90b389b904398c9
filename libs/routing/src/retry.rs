//! A budget for second tries, so that a struggling cluster is not sent several times its load.

/// Each request earns this share of a retry.
const EARNED: f64 = 0.2;
/// Enough for all that is in flight to a node when it dies.
const RESERVE: f64 = 1000.0;

#[derive(Debug)]
pub(crate) struct RetryBudget {
    balance: f64,
}

impl Default for RetryBudget {
    fn default() -> Self {
        Self { balance: RESERVE }
    }
}

impl RetryBudget {
    pub fn earn(&mut self) {
        self.balance = (self.balance + EARNED).min(RESERVE);
    }

    pub fn try_spend(&mut self) -> bool {
        let affordable = self.balance >= 1.0;
        self.balance -= f64::from(affordable);
        affordable
    }
}
