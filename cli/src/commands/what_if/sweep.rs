//! Flags that take one number, a list, or a range.

use std::str::FromStr;

use sojourn_crds::MAX_NODES;

/// More answers than this are a slip of the hand.
pub const MOST_POINTS: usize = 10_000;
const HIGHEST_RATE: f64 = 1e12;
/// A range with no step is cut into so many.
const STEPS: f64 = 20.0;

#[derive(Clone, Debug)]
pub struct Sweep<T> {
    pub values: Vec<T>,
    /// Whether it was written as a list or a range, even of one value.
    pub is_sweep: bool,
}

pub type Rates = Sweep<f64>;
pub type Sizes = Sweep<u32>;

impl FromStr for Rates {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let rate = |text: &str| {
            let rate = text.trim().parse().ok().filter(|rate| (0.0..=HIGHEST_RATE).contains(rate));
            rate.map(f64::abs).ok_or_else(|| {
                format!("`{text}` is not a rate; write requests a second, such as 1200 or 500..2000:100")
            })
        };
        parse(text, rate, |width| width / STEPS)
    }
}

impl FromStr for Sizes {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size = |text: &str| {
            let size = text.trim().parse::<u32>().ok().filter(|size| (1..=MAX_NODES).contains(size));
            size.map(f64::from).ok_or_else(|| {
                format!("`{text}` is not a number of nodes; write 1 to {MAX_NODES}, or a range such as 3..12")
            })
        };
        let Sweep { values, is_sweep } = parse(text, size, |width| (width / (5.0 * STEPS)).ceil())?;
        Ok(Self { values: values.into_iter().map(|size| size as u32).collect(), is_sweep })
    }
}

fn parse(
    text: &str,
    number: impl Fn(&str) -> Result<f64, String>,
    usual_step: impl Fn(f64) -> f64,
) -> Result<Sweep<f64>, String> {
    let mut values = Vec::new();
    for item in text.split(',') {
        // Otherwise 12,000 would be read as twelve and zero.
        if !values.is_empty() && item.len() == 3 && item.starts_with('0') && !item.contains('.') {
            return Err("a comma separates values; write thousands without one, such as 12000".to_owned());
        }
        let Some((from, rest)) = item.split_once("..") else {
            values.push(number(item)?);
            continue;
        };
        let (to, step) = rest.split_once(':').map_or((rest, None), |(to, step)| (to, Some(step)));
        let (from, to) = (number(from)?, number(to)?);
        let step = step.map_or(Ok(usual_step(to - from)), &number)?;
        if to < from || (step == 0.0 && to > from) {
            return Err(format!(
                "`{item}` does not rise; write FROM..TO:STEP with FROM below TO and a step above 0"
            ));
        }
        let steps = if to > from { ((to - from) / step + 1e-9) as usize } else { 0 };
        if values.len().saturating_add(steps) >= MOST_POINTS {
            return Err(format!("`{item}` makes more than {MOST_POINTS} values; use a longer step"));
        }
        // Rounding keeps 0.1 + 0.2 from being printed in full.
        values.extend((0..=steps).map(|index| ((from + step * index as f64) * 1e9).round() / 1e9));
    }
    Ok(Sweep { values, is_sweep: text.contains(',') || text.contains("..") })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_and_ranges_include_both_ends() {
        let rates = |text: &str| text.parse::<Rates>().unwrap().values;
        assert_eq!(rates("0.1..0.3:0.1,5"), [0.1, 0.2, 0.3, 5.0]);
        assert_eq!((rates("0..100").len(), rates("7..7")), (21, vec![7.0]));
        assert_eq!("3..6".parse::<Sizes>().unwrap().values, [3, 4, 5, 6]);
    }

    #[test]
    fn slips_are_refused() {
        for text in ["", "-1", "NaN", "inf", "9..1", "1..9:0", "0..1e9:1e-9", "12,000"] {
            assert!(text.parse::<Rates>().is_err(), "{text}");
        }
        for text in ["0", "1.5", "10001"] {
            assert!(text.parse::<Sizes>().is_err(), "{text}");
        }
    }
}
