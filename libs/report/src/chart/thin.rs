//! Leaves out what falls on the same pixels, so that days of load still make a small page.

pub(super) type Pixel = (i32, i32);

/// Of each column's points, the first, the lowest, the highest and the last. The line looks the same, and no
/// spike is lost.
pub(super) fn line(pixels: &[Pixel]) -> Vec<Pixel> {
    let mut kept = Vec::new();
    for column in pixels.chunk_by(|a, b| a.0 == b.0) {
        let height = |index: &usize| column[*index].1;
        let all = 0..column.len();
        let mut picks = [Some(0), all.clone().min_by_key(height), all.clone().max_by_key(height), all.last()];
        picks.sort();
        kept.extend(picks.into_iter().flatten().map(|index| column[index]));
    }
    kept.dedup();
    kept
}

/// Joins stretches that touch.
pub(super) fn stretches(mut all: Vec<(i32, i32)>) -> Vec<(i32, i32)> {
    all.sort_unstable();
    all.dedup_by(|later, earlier| {
        let touches = later.0 <= earlier.1 + 1;
        if touches {
            earlier.1 = earlier.1.max(later.1);
        }
        touches
    });
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spikes_and_gaps_survive() {
        let crowded = [(0, 5), (0, 6), (0, 90), (0, 7), (0, 1), (0, 4), (0, 5), (1, 5)];
        assert_eq!(line(&crowded), [(0, 5), (0, 90), (0, 1), (0, 5), (1, 5)]);
        assert_eq!(stretches(vec![(9, 9), (0, 4), (1, 2), (5, 6)]), [(0, 6), (9, 9)]);
    }
}
