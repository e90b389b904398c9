//! The plots of an analysis.

use sojourn_analysis::{Analysis, Hurst, Objects};
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_report::units::{number, or_missing, share_label, time_unit};

const MOST_POINTS: usize = 600;

fn log(label: &str) -> Axis {
    Axis::new(label, Scale::Log)
}

/// Ticks fall on powers of ten, which are round only in decimal units.
fn bytes(bytes: f64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    let (unit, name) = units.into_iter().find(|(unit, _)| bytes.round() >= *unit).unwrap_or((1.0, "B"));
    format!("{} {name}", number(bytes / unit))
}

fn shares(label: &str) -> Axis {
    Axis::new(label, Scale::Linear).format(share_label).including(0.0).including(1.0)
}

pub fn arrivals(Analysis { arrivals, seconds, .. }: &Analysis) -> Vec<Chart> {
    let (unit, unit_seconds) = seconds.map_or(("steps", 1.0), time_unit);
    let pooled = arrivals.counts.len().div_ceil(MOST_POINTS).max(1);
    let over_time = |summary: fn(&[f64]) -> f64| {
        let point = move |(index, pool)| {
            (
                (index * pooled) as f64 * arrivals.bin_seconds / unit_seconds,
                summary(pool) / arrivals.bin_seconds,
            )
        };
        arrivals.counts.chunks(pooled).enumerate().map(point)
    };
    let (title, label) = if seconds.is_some() { ("Rate", "req/s") } else { ("Values", "value") };
    let rate =
        Chart::new(title, Axis::new(unit, Scale::Linear), Axis::new(label, Scale::Linear).including(0.0))
            .with("mean", Stroke::Solid, over_time(|pool| pool.iter().sum::<f64>() / pool.len() as f64))
            .with(
                "busiest bin",
                Stroke::Guide,
                over_time(|pool| pool.iter().copied().fold(f64::MIN, f64::max)).filter(|_| pooled > 1),
            );
    let lags = arrivals.autocorrelation.iter().map(|(lag, correlation)| (lag / unit_seconds, *correlation));
    let correlation = Chart::new(
        "Autocorrelation",
        Axis::new(format!("lag in {unit}"), Scale::Linear),
        Axis::new("correlation", Scale::Linear).including(0.0),
    )
    .with("", Stroke::Solid, lags);
    let entropy = arrivals.b_model.iter().map(|fit| {
        let levels = fit.entropies.len() as f64 - 1.0;
        Chart::new(
            format!("Entropy: bias {:.2}", fit.bias),
            Axis::new("halvings of the time", Scale::Whole),
            Axis::new("bits", Scale::Linear),
        )
        .with("observed", Stroke::Dots, (0..).map(f64::from).zip(fit.entropies.iter().copied()))
        .with("even arrivals", Stroke::Guide, [(0.0, 0.0), (levels, levels)])
    });
    [rate.wide(), correlation].into_iter().chain(entropy).collect()
}

pub fn hurst(hurst: &Hurst) -> [Chart; 4] {
    let chart = |title: &str, estimate, x, y, points: &[(f64, f64)]| {
        let title =
            format!("{title}: H = {}", or_missing(estimate, |estimate: f64| format!("{estimate:.2}")));
        // Thinned evenly on the logarithmic axis, where the lowest frequencies have the most room.
        let kept = points.iter().enumerate().filter(|(index, _)| index % (index / 64 + 1) == 0);
        Chart::new(title, log(x), log(y)).with("", Stroke::Dots, kept.map(|(_, point)| *point))
    };
    let evidence = &hurst.evidence;
    [
        chart(
            "Aggregate variance",
            hurst.aggregate_variance,
            "bins in a block",
            "variance of the means",
            &evidence.variances,
        ),
        chart("Rescaled range", hurst.rescaled_range, "bins in a block", "R/S", &evidence.ranges),
        chart("Periodogram", hurst.periodogram, "radians a bin", "power", &evidence.low_frequencies),
        chart("Wavelets", hurst.abry_veitch, "scale in bins", "energy", &evidence.energies),
    ]
}

pub fn objects(Objects { sizes, popularity, miss_ratio }: &Objects) -> Vec<Chart> {
    let ranks = popularity.by_rank.iter().map(|(rank, requests)| (*rank as f64, *requests as f64));
    let misses = |title, x, curve: &[(u64, f64)]| {
        Chart::new(title, x, shares("requests that miss")).with(
            "",
            Stroke::Solid,
            curve.iter().map(|(capacity, ratio)| (*capacity as f64, *ratio)),
        )
    };
    let mut charts = vec![
        Chart::new("Popularity", log("rank"), log("requests")).with("", Stroke::Dots, ranks),
        misses("LRU misses, by objects held", log("objects"), &miss_ratio.by_objects),
    ];
    if let Some(sizes) = sizes {
        let points = sizes
            .percentiles
            .iter()
            .zip(0..)
            .map(|(size, percent)| (*size as f64, f64::from(percent) / 100.0));
        charts.push(Chart::new("Sizes", log("size").format(bytes), shares("objects no larger")).with(
            "",
            Stroke::Solid,
            points,
        ));
        charts.push(misses("LRU misses, by bytes held", log("capacity").format(bytes), &miss_ratio.by_bytes));
    }
    charts
}
