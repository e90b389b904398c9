//! A search for when each question is dear and the answer is seldom far from the last one.

use std::ops::RangeInclusive;

/// The least number in `range` that is `enough`, taking all larger ones to be so too. It steps away from `guess`
/// by 1, 2, 4 and so on, and then halves what is left, so a right guess costs two questions.
pub fn least_near(
    range: RangeInclusive<u32>,
    guess: u32,
    mut enough: impl FnMut(u32) -> bool,
) -> Option<u32> {
    // The answer is in `low..=high`, where one past the range stands for none.
    let (mut low, mut high) = (*range.start(), range.end() + 1);
    let (mut asked, mut step) = (guess, 1);
    while low < high {
        asked = asked.clamp(low, high - 1);
        let middle;
        if enough(asked) {
            (high, middle) = (asked, low.midpoint(asked));
            asked = asked.saturating_sub(step).max(middle);
        } else {
            (low, middle) = (asked + 1, high.midpoint(asked));
            asked = asked.saturating_add(step).min(middle);
        }
        step = step.saturating_mul(2);
    }
    range.contains(&low).then_some(low)
}

#[cfg(test)]
mod tests {
    proptest::proptest! {
        #[test]
        fn the_guess_changes_only_the_number_of_questions(last in 1..5000u32, guess in 0..6000u32, answer in 0..6000u32) {
            let mut questions = 0;
            let found = super::least_near(1..=last, guess, |number| {
                questions += 1;
                number >= answer
            });
            assert_eq!(found, (answer <= last).then_some(answer.max(1)));
            assert!(questions <= if guess == answer { 2 } else { 26 });
        }
    }
}
