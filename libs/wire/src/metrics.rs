//! Our counters as Prometheus metrics. They are read at each scrape, so the data path counts only once.

use prometheus_client::encoding::{EncodeMetric, MetricEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::{Registry, Unit};
use sojourn_stats::Histogram;

const BOUNDS_SECONDS: [f64; 16] =
    [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0];

/// Exposed as `sojourn_NAME_total`.
pub fn counter(registry: &mut Registry, name: &str, help: &str, value: u64) {
    registry.register(name, help, ConstCounter::new(value));
}

/// Exposed as `sojourn_NAME`.
pub fn gauge(registry: &mut Registry, name: &str, help: &str, value: f64) {
    registry.register(name, help, ConstGauge::new(value));
}

/// Exposed as `sojourn_NAME_seconds`.
pub fn histogram(registry: &mut Registry, name: &str, help: &str, value: &Histogram) {
    let mut below = 0;
    let mut buckets = Vec::new();
    // The encoder takes each bucket's own count.
    for bound in BOUNDS_SECONDS.into_iter().chain([f64::INFINITY]) {
        let within = value.count_within(bound).round() as u64;
        buckets.push((bound, within - below));
        below = within;
    }
    let frozen = FrozenHistogram { sum: value.sum_seconds(), count: value.count(), buckets };
    registry.register_with_unit(name, help, Unit::Seconds, frozen);
}

/// OpenMetrics as Prometheus' own text format, which `promtool` and older scrapers read. There a family is named
/// as its samples are, and an info is a gauge.
pub(crate) fn in_older_format(open_metrics: &str) -> String {
    let (mut text, mut help) = (String::new(), "");
    for line in open_metrics.lines() {
        match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["#", "HELP", _, words] => help = words,
            ["#", "TYPE", name, kind] => {
                let (suffix, kind) = match kind {
                    "counter" => ("_total", kind),
                    "info" => ("_info", "gauge"),
                    _ => ("", kind),
                };
                text += &format!("# HELP {name}{suffix} {help}\n# TYPE {name}{suffix} {kind}\n");
            }
            ["#", ..] => {}
            _ => text.extend([line, "\n"]),
        }
    }
    text
}

#[derive(Debug)]
struct FrozenHistogram {
    sum: f64,
    count: u64,
    buckets: Vec<(f64, u64)>,
}

impl EncodeMetric for FrozenHistogram {
    fn encode(&self, mut encoder: MetricEncoder<'_>) -> std::fmt::Result {
        encoder.encode_histogram::<NoLabelSet>(self.sum, self.count, &self.buckets, None)
    }

    fn metric_type(&self) -> MetricType {
        MetricType::Histogram
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_histogram_ends_in_the_bucket_that_quantiles_need() {
        let (mut registry, mut text, mut times) = (Registry::default(), String::new(), Histogram::default());
        times.record(std::time::Duration::from_secs(20));
        histogram(&mut registry, "wait", "Waits", &times);
        prometheus_client::encoding::text::encode(&mut text, &registry).unwrap();
        assert!(text.contains("{le=\"10.0\"} 0\nwait_seconds_bucket{le=\"+Inf\"} 1\n"), "{text}");
    }

    #[test]
    fn the_older_format_names_a_counter_as_its_sample() {
        let (mut registry, mut text) = (Registry::default(), String::new());
        counter(&mut registry, "reads", "Reads so far", 3);
        prometheus_client::encoding::text::encode(&mut text, &registry).unwrap();
        let expected = "# HELP reads_total Reads so far.\n# TYPE reads_total counter\nreads_total 3\n";
        assert_eq!(in_older_format(&text), expected);
    }
}
