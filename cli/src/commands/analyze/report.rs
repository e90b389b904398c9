//! An analysis, for a terminal and as a page.

use sojourn_analysis::{Analysis, Arrivals, Hurst, Kind, Objects};
use sojourn_report::page::{html, page};
use sojourn_report::table::Table;
use sojourn_report::units::{bytes, count, number, or_missing, percent, time, time_unit};
use sojourn_report::words::{self, Finding};

use super::charts;

const IMITATION: &str =
    "An experiment with reads like these, though each key is drawn independently of the last:";

pub fn to_text(name: &str, analysis: &Analysis) -> String {
    let mut parts = vec![name.to_owned(), words::lines(findings(analysis))];
    parts.extend(tables(analysis).map(|table| table.to_string()));
    parts.extend(analysis.experiment.iter().map(|experiment| format!("{IMITATION}\n\n{experiment}")));
    parts.join("\n\n") + "\n"
}

pub fn to_html(name: &str, analysis: &Analysis) -> String {
    let body = html! {
        @for finding in findings(analysis) { (finding) }
        h2 { "Arrivals" }
        div.charts { @for chart in charts::arrivals(analysis) { (chart) } }
        @if analysis.arrivals.hurst.median().is_some() {
            h2 { "Self-similarity" }
            (hurst(&analysis.arrivals.hurst))
            p.note { "Independent arrivals have a Hurst exponent of 0.5, and lasting bursts bring it towards 1. A straight line below is a power law." }
            div.charts { @for chart in charts::hurst(&analysis.arrivals.hurst) { (chart) } }
        }
        @if let Some(objects) = &analysis.objects {
            h2 { "Objects" }
            div.charts { @for chart in charts::objects(objects) { (chart) } }
            (misses(objects))
        }
        @if let Some(experiment) = &analysis.experiment {
            h2 { "Imitation" }
            p.note { (IMITATION) }
            pre { (experiment) }
        }
    };
    page(&format!("Sojourn: {name}"), &body)
}

fn findings(analysis: &Analysis) -> Vec<Finding> {
    let Analysis { file, arrivals, .. } = analysis;
    let contents = match (analysis.kind, analysis.seconds) {
        (Kind::Trace, _) => {
            let [requests, reads, writes, keys] =
                [analysis.requests, file.reads, file.writes, file.keys].map(count);
            format!(
                "{requests} requests (reads: {reads}, writes: {writes}) for {keys} keys over {}",
                long_time(file.seconds)
            )
        }
        (Kind::Series, Some(seconds)) => format!(
            "{} rows with {} requests over {}",
            count(file.rows),
            count(analysis.requests),
            long_time(seconds)
        ),
        (Kind::Series, None) => {
            format!("{} values without times; --step says how long each lasts", count(file.rows))
        }
    };
    let mut findings = vec![Finding::fact("Contents", contents), Finding::fact("Read as", &file.layout)];
    findings.extend(
        Some(file.notes())
            .filter(|notes| !notes.is_empty())
            .map(|notes| Finding::fact("Noted", notes.join("; "))),
    );
    findings.extend(of_arrivals(arrivals, analysis.seconds.is_some()));
    findings.extend(analysis.objects.iter().flat_map(of_objects));
    findings
}

fn of_arrivals(arrivals: &Arrivals, is_timed: bool) -> Vec<Finding> {
    let span = |seconds| if is_timed { long_time(seconds) } else { format!("{} steps", number(seconds)) };
    let (mean, peak) = (number(arrivals.rate), number(arrivals.peak_rate));
    let mut findings = vec![match is_timed {
        true => Finding::fact(
            "Rate",
            format!("{mean} req/s on average, and {peak} in the busiest {}", span(arrivals.bin_seconds)),
        ),
        false => Finding::fact("Values", format!("{mean} on average, and {peak} at most")),
    }];
    if let Some(fit) = &arrivals.b_model {
        let text = format!(
            "b-model bias {:.2} (0.5 is even); variance {} times the mean (Poisson has 1)",
            fit.bias,
            number(arrivals.dispersion)
        );
        findings.push(Finding::fact("Bursts", text));
    }
    if let Some(cycle) = arrivals.cycle {
        let text = format!(
            "every {}, by ±{}; a cycle raises the Hurst estimates",
            span(cycle.seconds),
            percent(cycle.modulation)
        );
        findings.push(Finding::fact("Cycle", text));
    }
    if arrivals.bins < Hurst::FEWEST_VALUES {
        findings.push(Finding::fact(
            "Hurst",
            format!(
                "not estimated: it takes {} bins of time, and there are {}",
                Hurst::FEWEST_VALUES,
                arrivals.bins
            ),
        ));
    }
    findings
}

fn long_time(seconds: f64) -> String {
    match time_unit(seconds) {
        (_, 1.0) => time(seconds),
        (unit, unit_seconds) => format!("{} {unit}", number(seconds / unit_seconds)),
    }
}

fn of_objects(Objects { sizes, popularity, .. }: &Objects) -> Vec<Finding> {
    let text = format!(
        "the top tenth of the keys get {}, and {} of the keys come once; like Zipf {:.2} over {} objects",
        percent(popularity.top_tenth),
        percent(popularity.asked_once),
        popularity.zipf_exponent,
        count(popularity.zipf_objects),
    );
    let sizes = sizes.iter().map(|sizes| {
        let [p50, p99, max, total] =
            [sizes.p50, sizes.p99, sizes.max, sizes.total].map(|size| bytes(size as f64));
        Finding::fact(
            "Sizes",
            format!("mean {}, p50 {p50}, p99 {p99}, max {max}; {total} in all", bytes(sizes.mean)),
        )
    });
    [Finding::fact("Popularity", text)].into_iter().chain(sizes).collect()
}

fn tables(analysis: &Analysis) -> impl Iterator<Item = Table> {
    let estimates = &analysis.arrivals.hurst;
    estimates.median().map(|_| hurst(estimates)).into_iter().chain(analysis.objects.as_ref().map(misses))
}

fn hurst(hurst: &Hurst) -> Table {
    let mut table = Table::new(["method", "Hurst exponent", ""]);
    for (method, estimate) in hurst.named() {
        let remark = match estimate {
            Some(..0.011 | 0.989..) => {
                Some("at or past the limits of 0 and 1: the method does not fit this series".to_owned())
            }
            _ => hurst
                .whittle_error
                .filter(|_| method == "Whittle")
                .map(|error| format!("standard error {error:.3}")),
        };
        table.push([
            method.to_owned(),
            or_missing(estimate, |estimate| format!("{estimate:.3}")),
            remark.unwrap_or_default(),
        ]);
    }
    table
}

/// The largest few capacities that are powers of four, and the one that holds everything.
fn misses(Objects { miss_ratio, .. }: &Objects) -> Table {
    const MOST_ROWS: usize = 6;
    let by_bytes = !miss_ratio.by_bytes.is_empty();
    let curve = if by_bytes { &miss_ratio.by_bytes } else { &miss_ratio.by_objects };
    let is_round = |(capacity, _): &&(u64, f64)| capacity.is_power_of_two() && capacity.ilog2() % 2 == 0;
    let round: Vec<_> = curve[..curve.len() - 1].iter().filter(is_round).chain(curve.last()).collect();
    let mut table = Table::new(["LRU cache", "misses"]);
    for (capacity, ratio) in &round[round.len().saturating_sub(MOST_ROWS)..] {
        table.push([
            if by_bytes { bytes(*capacity as f64) } else { format!("{} objects", count(*capacity)) },
            percent(*ratio),
        ]);
    }
    table
}
