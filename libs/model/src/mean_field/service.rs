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

#[derive(Clone, Debug)]
pub struct Service {
    /// Where a read starts when it follows another. With `instant`, it sums to 1.
    pub start: Phases,
    /// The share of reads that round to no ticks at all.
    pub instant: f64,
    /// Where a read starts on an idle disk: it comes between two ticks, so half a tick further from its end.
    pub entry: Phases,
    /// In ticks squared.
    pub variance: f64,
    /// The chance that each tail phase ends in a tick.
    leave: [f64; 2],
    /// Whether the second tail phase leads into the first, which makes the tail steadier than geometric.
    in_series: bool,
}

impl Service {
    pub fn new(delay: &Delay) -> Self {
        let tick = delay.mean() / TICKS;
        let mut counted = [0.0; COUNTED + 1];
        // The tail's share, and the first three moments of its ticks beyond the counted ones.
        let mut tail = [0.0; 4];
        for slice in delay.slices() {
            // Splitting a value between its two neighbours keeps the mean.
            let ticks = if tick > 0.0 { slice.middle() / tick } else { TICKS };
            for (whole, part) in [(ticks.floor(), 1.0 - ticks.fract()), (ticks.floor() + 1.0, ticks.fract())]
            {
                match counted.get_mut(whole as usize) {
                    Some(share) => *share += part * slice.share,
                    None => (0..).zip(&mut tail).for_each(|(power, moment)| {
                        *moment += part * slice.share * (whole - COUNTED as f64).powi(power);
                    }),
                }
            }
        }
        let (first_share, leave, in_series) = fit_tail(tail.map(|moment| moment / tail[0]));
        let mut start = [0.0; COUNTED + 2];
        start[..COUNTED].copy_from_slice(&counted[1..]);
        start[COUNTED..].copy_from_slice(&[tail[0] * first_share, tail[0] * (1.0 - first_share)]);

        let movable: f64 = start[..COUNTED - 1].iter().sum();
        let later = if movable > 0.0 { ((0.5 - counted[0]) / movable).clamp(0.0, 1.0) } else { 0.0 };
        let mut entry = start;
        entry[0] += counted[0];
        for phase in 0..COUNTED - 1 {
            entry[phase] -= later * start[phase];
            entry[phase + 1] += later * start[phase];
        }
        let variance = if tick > 0.0 { delay.variance() / (tick * tick) } else { 0.0 };
        Self { start, instant: counted[0], entry, variance, leave, in_series }
    }

    /// The phases one tick later. What was in phase 0 has finished, and is left out.
    pub fn advanced(&self, now: &Phases) -> Phases {
        let (first, second) = (now[6] * self.leave[0], now[7] * self.leave[1]);
        let chained = if self.in_series { second } else { 0.0 };
        let counted = first + (second - chained);
        [now[1], now[2], now[3], now[4], now[5], counted, now[6] - first + chained, now[7] - second]
    }

    /// Solves `x = stay · advanced(x) + source`: what a steady source builds up.
    pub fn accumulated(&self, source: &Phases, stay: f64) -> Phases {
        let mut sum = *source;
        sum[7] /= 1.0 - stay * (1.0 - self.leave[1]);
        let second = stay * sum[7] * self.leave[1];
        let chained = if self.in_series { second } else { 0.0 };
        sum[6] = (sum[6] + chained) / (1.0 - stay * (1.0 - self.leave[0]));
        sum[5] += stay * sum[6] * self.leave[0] + (second - chained);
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

/// Two geometric phases with the given moments of a whole number from 1 up: the first phase's share,
/// each one's chance to end, and whether they run in series.
fn fit_tail([_, mean, square, cube]: [f64; 4]) -> (f64, [f64; 2], bool) {
    if mean.is_nan() || mean <= 1.0 + 1e-9 {
        return (1.0, [1.0; 2], false);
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
        return (above / (above + below), [(mean - below).recip(), (mean + above).recip()], false);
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
    (1.0 - low, [(1.0 + low) / mean; 2], true)
}
