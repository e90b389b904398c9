//! A service time in whole ticks.
//!
//! Discrete time lets eight phases hold any shape, from a constant to a heavy tail, where a continuous
//! chain would need hundreds for a constant.

use crate::Delay;

/// Ticks in a mean service time.
pub const TICKS: f64 = 4.0;
/// Phase `i` below this has `i + 1` ticks left. The last two phases are a geometric tail that leads into them.
const COUNTED: usize = 6;

/// Probability by phase of the read in service.
pub type Phases = [f64; COUNTED + 2];

pub fn total(phases: &Phases) -> f64 {
    ((phases[0] + phases[4]) + (phases[2] + phases[6])) + ((phases[1] + phases[5]) + (phases[3] + phases[7]))
}

pub fn scaled(phases: &Phases, factor: f64) -> Phases {
    std::array::from_fn(|phase| phases[phase] * factor)
}

/// `base + factor · added`
pub fn plus(base: &Phases, factor: f64, added: &Phases) -> Phases {
    std::array::from_fn(|phase| base[phase] + factor * added[phase])
}

/// Where the wait for the next completion begins. The phases and `instant` sum to 1.
#[derive(Clone, Copy, Debug)]
pub struct Start {
    pub phases: Phases,
    /// The share that rounds to no ticks at all.
    pub instant: f64,
}

#[derive(Clone, Debug)]
pub struct Service {
    /// After a completion that leaves every slot taken.
    pub queued: Start,
    /// From the moment that a read takes the last free slot.
    pub filling: Start,
    /// The same, counted in ticks: the read comes between two, so half a tick further from the end.
    pub entry: Phases,
    /// On a disk that has long been busy.
    pub busy: Phases,
    /// The variance over the squared mean.
    pub variation: f64,
    tail: Tail,
}

/// A delay in ticks.
struct Lattice {
    counted: [f64; COUNTED + 1],
    /// The share beyond the counted ticks, and the first three moments of the excess, times that share.
    beyond: [f64; 4],
}

impl Lattice {
    fn of(delay: &Delay) -> Self {
        let tick = delay.mean() / TICKS;
        let (mut counted, mut beyond) = ([0.0; COUNTED + 1], [0.0; 4]);
        for slice in delay.slices() {
            // Splitting a value between its two neighbours keeps the mean.
            let ticks = if tick > 0.0 { slice.middle() / tick } else { TICKS };
            for (whole, part) in [(ticks.floor(), 1.0 - ticks.fract()), (ticks.floor() + 1.0, ticks.fract())]
            {
                match counted.get_mut(whole as usize) {
                    Some(share) => *share += part * slice.share,
                    None => (0..).zip(&mut beyond).for_each(|(power, moment)| {
                        *moment += part * slice.share * (whole - COUNTED as f64).powi(power);
                    }),
                }
            }
        }
        Self { counted, beyond }
    }

    /// Keeps the mean, also in a tail that was fitted to another delay.
    fn start(&self, tail: &Tail) -> Start {
        let mut phases = Phases::default();
        phases[..COUNTED].copy_from_slice(&self.counted[1..]);
        let [share, excess, ..] = self.beyond;
        let (short, long) = tail.means();
        if excess > share * short && long > short {
            phases[7] = (excess - share * short) / (long - short);
            phases[6] = share - phases[7];
        } else {
            phases[6] = excess / short;
            phases[5] += share - phases[6];
        }
        // Rounding can ask for a little more than the long phase holds.
        for phase in (0..COUNTED + 1).rev() {
            if phases[phase] < 0.0 {
                let owed = std::mem::take(&mut phases[phase]);
                phases[phase + 1] += owed;
            }
        }
        Start { phases, instant: self.counted[0] }
    }
}

impl Service {
    pub fn new(delay: &Delay, slots: usize) -> Self {
        let queued = Lattice::of(delay);
        let filling = Lattice::of(&if slots > 1 && delay.mean() > 0.0 {
            delay.between_completions(slots)
        } else {
            delay.clone()
        });
        let longer = if filling.beyond[2] > queued.beyond[2] { &filling } else { &queued };
        let tail = Tail::fit(longer.beyond.map(|moment| moment / longer.beyond[0]));
        let (queued, filling) = (queued.start(&tail), filling.start(&tail));

        let movable: f64 = filling.phases[..COUNTED - 1].iter().sum();
        let later = if movable > 0.0 { ((0.5 - filling.instant) / movable).clamp(0.0, 1.0) } else { 0.0 };
        let mut entry = filling.phases;
        entry[0] += filling.instant;
        for phase in 0..COUNTED - 1 {
            entry[phase] -= later * filling.phases[phase];
            entry[phase + 1] += later * filling.phases[phase];
        }
        let mut service = Self { queued, filling, entry, busy: entry, variation: delay.variation(), tail };
        let visits = service.accumulated(&queued.phases, 1.0);
        service.busy = scaled(&visits, total(&visits).recip());
        service
    }

    /// The phases one tick later. What was in phase 0 has finished, and is left out.
    pub fn advanced(&self, now: &Phases) -> Phases {
        let (first, second) = (now[6] * self.tail.leave[0], now[7] * self.tail.leave[1]);
        let chained = if self.tail.in_series { second } else { 0.0 };
        let counted = first + (second - chained);
        [now[1], now[2], now[3], now[4], now[5], counted, now[6] - first + chained, now[7] - second]
    }

    /// Solves `x = stay · advanced(x) + source`: what a steady source builds up.
    pub fn accumulated(&self, source: &Phases, stay: f64) -> Phases {
        let mut sum = *source;
        sum[7] /= 1.0 - stay * (1.0 - self.tail.leave[1]);
        let second = stay * sum[7] * self.tail.leave[1];
        let chained = if self.tail.in_series { second } else { 0.0 };
        sum[6] = (sum[6] + chained) / (1.0 - stay * (1.0 - self.tail.leave[0]));
        sum[5] += stay * sum[6] * self.tail.leave[0] + (second - chained);
        for phase in (0..COUNTED - 1).rev() {
            sum[phase] += stay * sum[phase + 1];
        }
        sum
    }

    /// The mean number of ticks until the read in service ends, times the phases' total.
    pub fn ticks_left(&self, phases: &Phases) -> f64 {
        total(&self.accumulated(phases, 1.0))
    }
}

/// Two geometric phases.
#[derive(Clone, Copy, Debug)]
struct Tail {
    /// The chance that each ends in a tick.
    leave: [f64; 2],
    /// Whether the second leads into the first, which makes the tail steadier than geometric.
    in_series: bool,
}

impl Tail {
    /// The mean ticks in the tail from its first phase, and from its second.
    fn means(&self) -> (f64, f64) {
        let [first, second] = self.leave.map(f64::recip);
        (first, if self.in_series { first + second } else { second })
    }

    /// To the moments of a whole number from 1 up.
    fn fit([_, mean, square, cube]: [f64; 4]) -> Self {
        if mean.is_nan() || mean <= 1.0 + 1e-9 {
            return Self { leave: [1.0; 2], in_series: false };
        }
        // For a mixture of geometric laws with means 1 + x, these are the first three moments of x.
        let m1 = mean - 1.0;
        let m2 = (square - 3.0 * mean + 2.0) / 2.0;
        let m3 = (cube - 6.0 * square + 11.0 * mean - 6.0) / 6.0;
        let spread = m2 - m1 * m1;
        if spread > 1e-6 * m2 {
            // The two-point law with these moments; where its low point would be negative, the nearest with two.
            let skew = (m3 - 3.0 * m1 * spread - m1.powi(3)) / spread;
            let below = (0.5 * ((skew * skew + 4.0 * spread).sqrt() - skew)).clamp(1e-3 * m1, m1);
            let above = spread / below;
            return Self { leave: [(mean - below).recip(), (mean + above).recip()], in_series: false };
        }
        // A share `both` passes two equal phases. The variance falls as it rises, so bisect.
        let variance_with = |both: f64| {
            let each = mean / (1.0 + both);
            (1.0 + both) * each * (each - 1.0) + both * (1.0 - both) * each * each
        };
        let (mut low, mut high) = (0.0, m1.min(1.0));
        for _ in 0..30 {
            let both = 0.5 * (low + high);
            if variance_with(both) > square - mean * mean { low = both } else { high = both }
        }
        Self { leave: [(1.0 + low) / mean; 2], in_series: true }
    }
}
