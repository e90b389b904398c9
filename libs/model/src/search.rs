//! Searches over a range in which an answer changes once.

use std::ops::RangeInclusive;

/// The least number in `range` whose `margin` is not negative, given that the margin rises with the number.
/// It strides outwards from `guess` and then interpolates, so a smooth margin takes few calls.
pub(crate) fn least(
    range: RangeInclusive<u32>,
    guess: u32,
    mut margin: impl FnMut(u32) -> f64,
) -> Option<u32> {
    if range.is_empty() {
        return None;
    }
    let (first, last) = (f64::from(*range.start()), f64::from(*range.end()));
    // The largest number known to fall short, and the least known to do, with their margins.
    let (mut short, mut enough) = ((first - 1.0, f64::NAN), (last + 1.0, f64::NAN));
    let (mut next, mut stride, mut was_enough) = (f64::from(guess), 1.15, None);
    while enough.0 - short.0 > 1.0 {
        let tried = next.round().clamp(short.0 + 1.0, enough.0 - 1.0);
        let found = margin(tried as u32);
        let is_enough = found >= 0.0;
        let (moved, kept) = if is_enough { (&mut enough, &mut short) } else { (&mut short, &mut enough) };
        *moved = (tried, found);
        // The Illinois rule: an end that stays twice counts half, so that both ends close in.
        if was_enough.replace(is_enough) == Some(is_enough) {
            kept.1 *= 0.5;
        }
        let part = short.1 / (short.1 - enough.1);
        next = match (short.0 < first, enough.0 > last) {
            (true, _) => enough.0 / stride,
            (_, true) => short.0 * stride,
            _ => short.0 + (enough.0 - short.0) * if part > 0.0 && part < 1.0 { part } else { 0.5 },
        };
        stride = (stride * stride).min(16.0);
    }
    (enough.0 <= last).then_some(enough.0 as u32)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn any_guess_finds_what_a_scan_finds(
            first in 0..50u32, last in 0..2000u32, guess in 0..3000u32, answer in 0.0..2500.0f64, power in 0..4i32,
        ) {
            let margin = |number: u32| (f64::from(number) - answer).abs().powi(power).copysign(f64::from(number) - answer);
            prop_assert_eq!(super::least(first..=last, guess, margin), (first..=last).find(|n| margin(*n) >= 0.0));
        }
    }
}
