//! Searches over a range in which an answer changes once.

use std::ops::RangeInclusive;

/// The least number in `range` that is `enough`, given that all larger ones then are too. It strides
/// outwards from `guess`, so a good guess costs two calls.
pub(crate) fn least(
    range: RangeInclusive<u32>,
    guess: u32,
    mut enough: impl FnMut(u32) -> bool,
) -> Option<u32> {
    if range.is_empty() {
        return None;
    }
    let (first, last) = (i64::from(*range.start()), i64::from(*range.end()));
    let (mut too_few, mut found) = (first - 1, last + 1);
    let (mut next, mut stride) = (i64::from(guess), 1 + i64::from(guess) / 16);
    while found - too_few > 1 {
        let tried = next.clamp(too_few + 1, found - 1);
        if enough(tried as u32) {
            found = tried;
        } else {
            too_few = tried;
        }
        next = match (too_few < first, found > last) {
            (true, _) => found - stride,
            (_, true) => too_few + stride,
            _ => too_few.midpoint(found),
        };
        stride *= 3;
    }
    (found <= last).then_some(found as u32)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn any_guess_finds_what_a_scan_finds(first in 0..50u32, last in 0..200u32, guess in 0..300u32, answer in 0..250u32) {
            let enough = |number| number >= answer;
            prop_assert_eq!(super::least(first..=last, guess, enough), (first..=last).find(|n| enough(*n)));
        }
    }
}
