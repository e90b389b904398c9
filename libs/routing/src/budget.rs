//! An allowance of extra reads, so that a struggling cluster is not sent several times its load.

#[derive(Debug)]
pub(crate) struct Budget {
    /// For each request.
    earned: f64,
    reserve: f64,
    balance: f64,
}

impl Budget {
    /// It starts with its reserve full.
    pub fn new(earned: f64, reserve: f64) -> Self {
        Self { earned, reserve, balance: reserve }
    }

    pub fn earn(&mut self) {
        self.balance = (self.balance + self.earned).min(self.reserve);
    }

    pub fn try_spend(&mut self) -> bool {
        let affordable = self.balance >= 1.0;
        self.balance -= f64::from(affordable);
        affordable
    }
}
