//! Small pieces of statistics.

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(crate) fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64
}

/// The least-squares slope through points of x, y and weight. `None` for fewer than three.
pub(crate) fn weighted_slope(points: &[(f64, f64, f64)]) -> Option<f64> {
    let total: f64 = points.iter().map(|(.., weight)| weight).sum();
    let centre = points.iter().map(|(x, _, weight)| x * weight).sum::<f64>() / total;
    let moment = |of: fn(&(f64, f64, f64)) -> f64| {
        points.iter().map(|point| point.2 * (point.0 - centre) * of(point)).sum::<f64>()
    };
    Some(moment(|point| point.1) / moment(|point| point.0))
        .filter(|slope| points.len() >= 3 && slope.is_finite())
}

/// The power of x that y follows, by least squares on the logarithms of the positive points.
pub(crate) fn power(points: &[(f64, f64)]) -> Option<f64> {
    let logarithms: Vec<_> =
        points.iter().filter(|(_, y)| *y > 0.0).map(|(x, y)| (x.ln(), y.ln(), 1.0)).collect();
    weighted_slope(&logarithms)
}

/// Whole numbers from `first` to `last`, about four to a doubling.
pub(crate) fn ladder(first: usize, last: usize) -> impl Iterator<Item = usize> {
    let next = |rung: &usize| Some(((*rung as f64 * 2f64.powf(0.25)).round() as usize).max(rung + 1));
    std::iter::successors(Some(first), next).take_while(move |rung| *rung <= last)
}

/// Where in `low..high` an ascending function passes zero, or the nearer end.
pub(crate) fn root(mut low: f64, mut high: f64, function: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..24 {
        let middle = (low + high) / 2.0;
        *(if function(middle) < 0.0 { &mut low } else { &mut high }) = middle;
    }
    (low + high) / 2.0
}
