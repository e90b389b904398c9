//! Numbers as people read them.

/// Stands for a figure that could not be had.
pub const MISSING: &str = "-";

pub fn or_missing<T>(value: Option<T>, format: impl FnOnce(T) -> String) -> String {
    value.map_or_else(|| MISSING.to_owned(), format)
}

/// Three significant digits, with no zeros at the end of a fraction.
pub fn number(value: f64) -> String {
    let decimals =
        if value == 0.0 { 0 } else { (2.0 - value.abs().log10().floor()).clamp(0.0, 9.0) as usize };
    let text = format!("{value:.decimals$}");
    if text.contains('.') { text.trim_end_matches('0').trim_end_matches('.').to_owned() } else { text }
}

/// `12,345`.
pub fn count(value: u64) -> String {
    match value {
        ..1000 => value.to_string(),
        _ => format!("{},{:03}", count(value / 1000), value % 1000),
    }
}

/// `1 node`, `1,200 nodes`.
pub fn counted(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// `0.5 req/s`, `12,345 req/s`.
pub fn rate(per_second: f64) -> String {
    format!("{} req/s", amount(per_second))
}

/// As [`number`], with the thousands set apart.
pub fn amount(value: f64) -> String {
    if value >= 999.5 { count(value.round() as u64) } else { number(value) }
}

/// A time in a run: `7.5 s`, `86400 s`.
pub fn moment(seconds: f64) -> String {
    format!("{} s", (10.0 * seconds).round() / 10.0)
}

/// `820 µs`, `12.5 ms`, `3 s`.
pub fn time(seconds: f64) -> String {
    match seconds.abs() {
        0.0 => "0".to_owned(),
        ..0.000_999_5 => format!("{} µs", number(seconds * 1e6)),
        ..0.999_5 => format!("{} ms", number(seconds * 1e3)),
        _ => format!("{} s", number(seconds)),
    }
}

/// The unit for an axis that is this many seconds long, and the seconds in it.
pub fn time_unit(seconds: f64) -> (&'static str, f64) {
    match seconds {
        ..600.0 => ("seconds", 1.0),
        ..14_400.0 => ("minutes", 60.0),
        _ => ("hours", 3600.0),
    }
}

/// `512 B`, `16 KiB`, `1.5 GiB`.
pub fn bytes(bytes: f64) -> String {
    const UNITS: [&str; 6] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"];
    let power = ((bytes.max(1.0).log2() / 10.0) as usize).min(UNITS.len() - 1);
    format!("{} {}", number(bytes / 1024f64.powi(power as i32)), UNITS[power])
}

/// A share on an axis: `0.01%`, `50%`, `99.95%`.
pub fn share_label(share: f64) -> String {
    match 100.0 * share {
        // Three digits would not tell the ticks around a strict SLA apart.
        high @ 99.0..100.0 => format!("{}%", (1e6 * high).round() / 1e6),
        other => format!("{}%", number(other)),
    }
}

/// `97.1%`. A share short of all is never shown as 100%.
pub fn percent(share: f64) -> String {
    match share {
        1.0.. => "100%".to_owned(),
        0.999.. => format!("{:.2}%", (100.0 * share).min(99.99)),
        _ => format!("{:.1}%", 100.0 * share),
    }
}

/// A difference between shares, in percentage points.
pub fn points(difference: f64) -> String {
    format!("{:.1}", 100.0 * difference)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_round_without_misleading() {
        assert_eq!(
            [0.0, 0.00082, 0.000_999_9, 0.0125, 3.0, 1200.0].map(time),
            ["0", "820 µs", "1 ms", "12.5 ms", "3 s", "1200 s"]
        );
        assert_eq!([0.971, 0.9995, 0.999_999, 1.0].map(percent), ["97.1%", "99.95%", "99.99%", "100%"]);
        assert_eq!(time(-0.5), "-500 ms");
        assert_eq!(
            [0.0001, 0.5, 0.9985, 0.9995, 1.0].map(share_label),
            ["0.01%", "50%", "99.85%", "99.95%", "100%"]
        );
        assert_eq!([7, 1000, 12_034_005].map(count), ["7", "1,000", "12,034,005"]);
    }
}
