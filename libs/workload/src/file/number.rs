//! Numbers as programs and spreadsheets write them, with a decimal point or a decimal comma.

use sojourn_crds::ByteSize;

/// `text` times `scale`, rounded towards zero. Exact, since a time in nanoseconds does not fit a float.
pub(super) fn scaled(text: &str, scale: u64) -> Option<i128> {
    if let Ok(whole) = text.parse::<i64>() {
        return Some(i128::from(whole) * i128::from(scale));
    }
    let (digits, mut exponent) = match text.split_once(['e', 'E']) {
        Some((digits, exponent)) => (digits, i32::from(exponent.parse::<i8>().ok()?)),
        None => (text, 0),
    };
    let (sign, digits) =
        digits.strip_prefix('-').map_or((1, digits.strip_prefix('+').unwrap_or(digits)), |rest| (-1, rest));
    let (whole, fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    let all = || whole.bytes().chain(fraction.bytes());
    if all().next().is_none() || !all().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    const MAX_DIGITS: usize = 24;
    let kept = fraction.len().min(MAX_DIGITS.checked_sub(whole.len())?);
    exponent -= kept as i32;
    let value = all().take(whole.len() + kept).fold(0, |value, digit| value * 10 + i128::from(digit - b'0'));
    let (value, power) = (sign * value * i128::from(scale), 10i128.checked_pow(exponent.unsigned_abs()));
    if exponent < 0 { Some(power.map_or(0, |power| value / power)) } else { value.checked_mul(power?) }
}

pub(crate) fn real(text: &str) -> Option<f64> {
    let number: f64 = text.parse().or_else(|_| text.replacen(',', ".", 1).parse()).ok()?;
    number.is_finite().then_some(number)
}

/// The mark in a number like `1,200`, which is twelve hundred to some and 1.2 to others.
pub(crate) fn may_be_thousands(text: &str) -> Option<char> {
    let (whole, rest) = text.trim_start_matches('-').split_once([',', '.'])?;
    let is_grouped = (1..=3).contains(&whole.len()) && !whole.starts_with('0') && rest.len() == 3;
    (is_grouped && rest.bytes().all(|byte| byte.is_ascii_digit()))
        .then(|| if text.contains(',') { ',' } else { '.' })
}

fn is_missing(text: &str) -> bool {
    ["", "-", "null", "na", "n/a", "nan"].iter().any(|mark| text.eq_ignore_ascii_case(mark))
}

/// A size in bytes; `Some(None)` where the file says that it has none.
pub(crate) fn byte_count(text: &str) -> Option<Option<u64>> {
    if let Ok(bytes) = text.parse() {
        return Some(Some(bytes));
    }
    if is_missing(text) {
        return Some(None);
    }
    // A size has no fraction, so `1,024` and `1.024` are both groups of thousands.
    let groups: Vec<_> = text.split([',', '.', ' ', '\'', '\u{a0}', '\u{202f}']).collect();
    let grouped =
        groups[0].len() <= 3 && !text.starts_with('0') && groups[1..].iter().all(|group| group.len() == 3);
    let whole = || {
        scaled(text, 1000).filter(|thousandths| thousandths % 1000 == 0).map(|thousandths| thousandths / 1000)
    };
    (grouped.then(|| groups.concat().parse().ok()).flatten())
        .or_else(|| whole()?.try_into().ok())
        .or_else(|| text.parse::<ByteSize>().ok().map(|size| size.0))
        .map(Some)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decimals_are_scaled_without_rounding() {
        for (text, nanos) in [
            ("1700000000.123456789", 1_700_000_000_123_456_789),
            ("1,5", 1_500_000_000),
            ("-.25", -250_000_000),
            ("1.7E+9", 1_700_000_000_000_000_000),
            ("1e-100", 0),
        ] {
            assert_eq!(scaled(text, 1_000_000_000), Some(nanos), "{text}");
        }
        for text in ["", ".", "1.2.3", "e5", "1e99", "0x10", "NaN"] {
            assert_eq!(scaled(text, 1_000_000_000), None, "{text}");
        }
    }

    #[test]
    fn sizes_are_read_as_spreadsheets_write_them() {
        for text in ["4096", "4096.0", "4096,00", "4096.000", "4,096", "4.096", "4 096", "4Ki", "4.096e3"] {
            assert_eq!(byte_count(text), Some(Some(4096)), "{text}");
        }
        assert_eq!([byte_count("-"), byte_count("-1"), byte_count("4.5")], [Some(None), None, None]);
    }
}
