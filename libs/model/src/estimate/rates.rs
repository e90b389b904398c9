//! The arrival rate through a window.
//!
//! The queue model adds Poisson noise to the rate that it is given. Bin counts already hold that noise,
//! so it is taken out of them first, scale by scale (Haar shrinkage).

/// A stretch of constant rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stretch {
    /// As a share of the whole window.
    pub length: f64,
    /// As a multiple of the window's mean.
    pub rate: f64,
}

#[derive(Clone, Debug)]
pub struct RateProfile {
    pub stretches: Vec<Stretch>,
    /// The variance of the counts over their mean, where that is clearly below Poisson's 1.
    pub dispersion: f64,
}

/// Bins `start..end`, and the count that they are thought to have earned.
#[derive(Clone, Copy)]
struct Block {
    start: usize,
    end: usize,
    expected: f64,
}

impl RateProfile {
    pub fn of_counts(counts: &[u32]) -> Self {
        let mut sums = vec![0.0];
        counts.iter().for_each(|count| sums.push(sums[sums.len() - 1] + f64::from(*count)));
        let whole = sums[counts.len()];
        if whole == 0.0 {
            return Self { stretches: vec![Stretch { length: 1.0, rate: 1.0 }], dispersion: 1.0 };
        }
        // How far a block's first half is above an even share, and the variance that chance gives that.
        let lean = |block: &Block| {
            let middle = block.start.midpoint(block.end);
            let part = (middle - block.start) as f64 / (block.end - block.start) as f64;
            let count = sums[block.end] - sums[block.start];
            (sums[middle] - sums[block.start] - part * count, count * part * (1.0 - part), part, count)
        };
        let mut blocks = vec![Block { start: 0, end: counts.len(), expected: whole }];
        let mut dispersion = 1.0;
        while blocks.len() < counts.len() {
            let (mut energy, mut noise, mut noise_squared) = (0.0, 0.0, 0.0);
            for (excess, variance, ..) in blocks.iter().map(lean) {
                energy += excess * excess;
                noise += variance;
                noise_squared += variance * variance;
            }
            let chance = 2.5 * (2.0 * noise_squared).sqrt();
            let kept_at_scale = if energy > noise + chance { 1.0 - noise / energy } else { 0.0 };
            if energy < noise - 1.5 * chance {
                dispersion = f64::min(dispersion, energy / noise);
            }
            let split = |block: &Block| {
                let (excess, variance, part, count) = lean(block);
                // A lone step or spike stands out even where its scale as a whole is quiet.
                let kept_alone =
                    if excess * excess > 12.0 * variance { 1.0 - variance / (excess * excess) } else { 0.0 };
                let shift =
                    if count > 0.0 { kept_at_scale.max(kept_alone).sqrt() * excess / count } else { 0.0 };
                let (middle, first) = (block.start.midpoint(block.end), block.expected * (part + shift));
                [
                    Block { end: middle, expected: first, ..*block },
                    Block { start: middle, expected: block.expected - first, ..*block },
                ]
            };
            blocks = blocks.iter().flat_map(split).filter(|block| block.end > block.start).collect();
        }
        let bins = counts.len() as f64;
        let mut stretches: Vec<Stretch> = Vec::new();
        for rate in blocks.iter().map(|block| (block.expected * bins / whole).max(0.0)) {
            match stretches.last_mut() {
                Some(last) if (last.rate - rate).abs() < 1e-9 => last.length += bins.recip(),
                _ => stretches.push(Stretch { length: bins.recip(), rate }),
            }
        }
        Self { stretches, dispersion }
    }
}
