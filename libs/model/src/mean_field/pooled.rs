//! The tail that even a perfect router leaves: that of one queue in front of all the disks.

/// Disks with gamma service times, of which a router can make one pool at best.
#[derive(Clone, Debug)]
pub(super) struct Pool {
    disks: f64,
    /// The service time's variance over its squared mean.
    variation: f64,
    /// The least weights at evenly spaced loads from 0 to 1, as far as they have been asked for.
    known: [Option<f64>; Self::STEPS + 1],
}

impl Pool {
    const STEPS: usize = 200;

    pub fn new(disks: f64, variation: f64) -> Self {
        Self { disks, variation: variation.max(1e-6), known: [None; _] }
    }

    /// The least share of the mean arrival rate that disks with long queues get in the steady state.
    pub fn least_weight(&mut self, load: f64) -> f64 {
        let place = load.clamp(0.0, 1.0) * Self::STEPS as f64;
        let step = (place as usize).min(Self::STEPS - 1);
        let [below, above] = [step, step + 1].map(|step| {
            let weight = self.known[step].unwrap_or_else(|| self.solve(step as f64 / Self::STEPS as f64));
            *self.known[step].insert(weight)
        });
        below + (above - below) * (place - step as f64)
    }

    /// One job more at each disk is `disks` more in the pool, so a disk's tail falls that many times as fast as the
    /// pool's. This is the weight that gives it such a tail: `load^(disks − 1)` for exponential service.
    fn solve(&self, load: f64) -> f64 {
        let (mut slow, mut fast) = (1e-9, 16.0);
        for _ in 0..24 {
            let decay = 0.5 * (slow + fast);
            if self.load_with(decay) > load { slow = decay } else { fast = decay }
        }
        self.load_with(self.disks * slow) / self.load_with(slow)
    }

    /// The load at which the tail of an M/G/1 queue's length falls by the factor `e^decay` with each job.
    fn load_with(&self, decay: f64) -> f64 {
        -(-self.variation * decay).exp_m1() / (self.variation * decay.exp_m1())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exponential_disks_get_the_tail_of_an_mmn_queue() {
        for disks in [1.0, 3.0, 12.0] {
            for load in [0.3_f64, 0.777, 0.95, 1.0] {
                let found = load * Pool::new(disks, 1.0).least_weight(load);
                assert!((found - load.powf(disks)).abs() < 1e-3, "{found} for {disks} disks at {load}");
            }
        }
    }
}
