//! How replica selection shares reads among disks that hold different numbers of jobs.

use sojourn_crds::Selection;

use crate::Layout;

#[derive(Clone, Debug)]
pub struct Routing {
    /// How many replicas are compared. 1 for a selection that ignores load.
    choices: i32,
    nodes: u32,
    /// The share of choices that see a disk's own queue.
    sight: f64,
}

impl Routing {
    pub fn new(layout: &Layout, nodes: u32, disks: u32) -> Self {
        let choices = match layout.selection {
            Selection::Primary | Selection::Random => 1,
            Selection::RoundRobin | Selection::DynamicSnitch => 1,
            Selection::TwoChoices => layout.spread(nodes).min(2) as i32,
            _ => layout.spread(nodes) as i32,
        };
        Self { choices, nodes, sight: f64::from(layout.access_points.max(1) * disks.max(1)).powf(-0.5) }
    }

    pub fn is_blind(&self) -> bool {
        self.choices == 1
    }

    /// The most that a weight can be.
    pub fn heaviest(&self) -> f64 {
        f64::from(self.choices)
    }

    /// Fills in each level's arrival rate as a multiple of the mean. `shares` are the shares of disks
    /// holding `first`, `first + 1`, … jobs.
    pub fn weigh(&mut self, first: usize, shares: &[f64], slots: usize, weights: &mut Vec<f64>) {
        weights.clear();
        weights.resize(shares.len(), 1.0);
        if self.is_blind() {
            return;
        }
        let free: f64 = (first..slots).zip(shares).map(|(jobs, share)| (slots - jobs) as f64 * share).sum();
        let busy = (1.0 - free / slots as f64).clamp(0.0, 1.0);
        let sighted = self.sight * (1.0 - busy.powi(self.nodes as i32 - 1));
        let mut above = 0.0;
        for (weight, share) in weights.iter_mut().zip(shares).rev() {
            *weight = 1.0 - sighted + sighted * wins(above + share, above, self.choices);
            above += share;
        }
    }
}

/// `(aᵈ − bᵈ) / (a − b)`, without the division: the chance, times d, that a candidate is the best of d
/// when a share `a` of its rivals rank no better than it and a share `b` rank worse.
fn wins(a: f64, b: f64, choices: i32) -> f64 {
    let (mut sum, mut power) = (1.0, 1.0);
    for _ in 1..choices {
        power *= b;
        sum = sum * a + power;
    }
    sum
}
