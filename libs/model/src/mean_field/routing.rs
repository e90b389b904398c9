//! How replica selection shares reads among disks that hold different numbers of jobs.
//!
//! With `s(k)` the share of disks that hold `k` jobs or more, the best of `d` independent candidates holds
//! that many with chance `s(k)ᵈ`. Three things make a real router do worse:
//!
//! - Few nodes are busy together more often than independent ones would be ([`Rivals`]).
//! - It sees the queues only in part ([`Sight`]).
//! - It only evens queues out. The `1/n` of a disk's fluctuation that all `n` share is beyond it. While
//!   some disks are idle, that leaves the tail of a pooled queue ([`Pool`]). Once none are, a read joins at best
//!   as if the queues were `lead` jobs shorter, `s(k + lead)`, which gives the right spread in overload.

use super::pooled::Pool;
use super::rivals::Rivals;
use super::sight::Sight;
use crate::Layout;

/// With a larger share of the slots busy, queues no longer keep up with the load as it changes.
const FLOODING: f64 = 0.9;

/// What routing depends on beyond the layout.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    pub nodes: u32,
    pub disks: u32,
    pub slots: usize,
    /// The service time's variance over its squared mean.
    pub variation: f64,
    /// The variance over the mean of short counts of the whole cluster's disk reads.
    pub dispersion: f64,
    /// The share of requests that a disk serves.
    pub disk_ratio: f64,
    /// The share of a disk's jobs that routing places. Writes and chores go where they must.
    pub steered: f64,
    /// How many other jobs arrive in the cluster together with one, on average: a write's other copies.
    pub companions: f64,
    /// The mean number of one node's requests that are in flight but not at a disk.
    pub elsewhere: f64,
    /// Where nodes differ in speed: the power to which these disks' shares are raised to give their rivals'.
    pub outrun: f64,
}

impl Setting {
    /// Jobs that arrive together add to the fluctuation that all nodes share, as if there were fewer nodes.
    fn independent_nodes(&self) -> f64 {
        (f64::from(self.nodes) / (1.0 + self.companions / (1.0 + self.variation))).max(1.0)
    }
}

#[derive(Clone, Debug)]
pub struct Routing {
    setting: Setting,
    rivals: Rivals,
    sight: Sight,
    pool: Pool,
    /// The load, while its steady state is being sought.
    pub(super) steady_load: Option<f64>,
    /// The lead at each number of waiting reads; the last stands for all larger ones.
    leads: [f64; 32],
    tails: Vec<f64>,
}

impl Routing {
    pub fn new(layout: &Layout, setting: Setting) -> Self {
        // How fast a busy queue's length wanders, as a multiple of an M/M/1 queue's.
        let wander = 0.5 * (1.0 + setting.variation);
        let pooled = (setting.independent_nodes() * setting.outrun).max(1.0);
        let evened = 1.0 - pooled.recip();
        let lead = |waiting: usize| {
            if setting.disks > 1 {
                evened * wander
            } else if waiting == 0 && setting.slots > 1 {
                // The first completion among several slots is nearly without memory.
                evened
            } else if wander > 1.0 {
                // While one long read holds a disk, its load falls on the others, which ties them closer.
                wander * evened.powf(wander.sqrt())
            } else {
                // Steady service shows only over several reads.
                evened * (1.0 + (wander - 1.0) * waiting as f64 / (waiting as f64 + 1.0))
            }
        };
        Self {
            setting,
            rivals: Rivals::new(layout.choices(setting.nodes), &setting),
            sight: Sight::new(layout, &setting),
            pool: Pool::new(pooled, setting.variation),
            steady_load: None,
            leads: std::array::from_fn(|waiting| lead(waiting) / f64::from(setting.disks)),
            tails: Vec::new(),
        }
    }

    pub fn is_blind(&self) -> bool {
        self.rivals.choices == 1
    }

    /// The share of one disk's fluctuation that routing can even out.
    pub fn evened(&self) -> f64 {
        if self.is_blind() {
            0.0
        } else {
            (1.0 - self.setting.independent_nodes().recip()) / f64::from(self.setting.disks)
        }
    }

    /// The share of jobs that meet other queues than reads do, because routing does not place them.
    pub fn unsteered(&self) -> f64 {
        if self.is_blind() { 0.0 } else { 1.0 - self.setting.steered }
    }

    /// The most that a weight can be.
    fn heaviest(&self) -> f64 {
        f64::from(self.rivals.choices)
    }

    /// Fills in each level's arrival rate as a multiple of the mean. `shares` are those of the disks that
    /// hold `first`, `first + 1`, … jobs.
    pub fn weigh(&mut self, first: usize, shares: &[f64], weights: &mut Vec<f64>) {
        weights.clear();
        weights.resize(shares.len(), 1.0);
        if self.is_blind() {
            return;
        }
        // For now `weights[k]` is the share of reads that join level `k` or a higher one.
        tails_of(shares, &mut self.tails);
        if !self.sight.joining(first, shares, &self.rivals, weights) {
            weights
                .iter_mut()
                .zip(&self.tails)
                .for_each(|(joining, tail)| *joining = self.rivals.all_among(*tail));
        }
        let steered = self.setting.steered;
        if steered < 1.0 {
            weights
                .iter_mut()
                .zip(&self.tails)
                .for_each(|(joining, tail)| *joining += (1.0 - steered) * (tail - *joining));
        }
        if self.setting.disks == 1 {
            self.limit_by_pool(first, weights)
        } else {
            self.limit_by_node(first, weights)
        }
        weights[0] = 1.0;

        let mut above = 0.0;
        for (weight, tails) in weights.iter_mut().zip(self.tails.windows(2)).rev() {
            let share = tails[0] - tails[1];
            let joining = weight.max(above).min(above + self.heaviest() * share);
            *weight = if share > 0.0 { (joining - above) / share } else { 1.0 };
            above = joining;
        }
        let scale = above.recip();
        weights.iter_mut().for_each(|weight| *weight *= scale);
    }

    fn lead(&self, jobs: usize) -> f64 {
        match jobs.checked_sub(self.setting.slots) {
            Some(waiting) => self.leads[waiting.min(self.leads.len() - 1)],
            None => self.evened(),
        }
    }

    /// No fewer reads join at `k` or above than the pool allows or, as the last disks fill, than the lead does.
    fn limit_by_pool(&mut self, first: usize, joining: &mut [f64]) {
        let (load, flooded) = match self.steady_load {
            Some(load) => (load, 0.0),
            None => {
                let busy = self.busy_share(first);
                (busy, ((busy - FLOODING) / (1.0 - FLOODING)).clamp(0.0, 1.0))
            }
        };
        let weight = (1.0 - flooded) * self.pool.least_weight(load);
        for (index, joining) in joining.iter_mut().enumerate() {
            let led =
                if flooded > 0.0 { flooded * self.tail_beyond(index, self.lead(first + index)) } else { 0.0 };
            *joining = joining.max(weight * self.tails[index] + led);
        }
    }

    /// The share of the slots that are in use.
    fn busy_share(&self, first: usize) -> f64 {
        let slots = self.setting.slots;
        let holding = |jobs: usize| self.tails.get(jobs.saturating_sub(first)).unwrap_or(&0.0);
        (1..=slots).map(holding).sum::<f64>() / slots as f64
    }

    /// `s(k + lead)`, with `s` geometric between levels.
    fn tail_beyond(&self, index: usize, lead: f64) -> f64 {
        // Heavy-tailed service leads by several levels. Extrapolating over them would amplify every ripple.
        let passed = (lead.ceil() - 1.0).max(0.0);
        match self.tails.get(index + passed as usize..) {
            Some(&[below, above, ..]) if above > 0.0 => {
                below * f64::from(((above / below) as f32).powf((lead - passed) as f32))
            }
            _ => 0.0,
        }
    }

    /// With several disks the router evens out a node's total, which one disk's queue follows only on
    /// average. The pull is then linear in the queue's length, and as strong as the lead allows.
    fn limit_by_node(&self, first: usize, joining: &mut [f64]) {
        let shares = || self.tails.windows(2).map(|tails| tails[0] - tails[1]).enumerate();
        let mean: f64 = self.tails[1..].iter().sum();
        let variance: f64 = shares().map(|(index, share)| share * (index as f64 - mean).powi(2)).sum();
        let mut excess = 0.0;
        for (index, share) in shares().rev() {
            excess += share * (index as f64 - mean);
            let pulled = self.lead(first + index) * excess / variance.max(1e-12);
            joining[index] = joining[index].max(self.tails[index] - pulled);
        }
    }
}

/// Fills in the share at or above each index, and a zero beyond the last.
pub(super) fn tails_of(shares: &[f64], tails: &mut Vec<f64>) {
    tails.clear();
    tails.resize(shares.len() + 1, 0.0);
    for (index, share) in shares.iter().enumerate().rev() {
        tails[index] = tails[index + 1] + share.max(0.0);
    }
    let scale = tails[0].recip();
    tails.iter_mut().for_each(|tail| *tail *= scale);
}
