//! One pass over a trace or a series, and all that is found in it.

use std::time::Duration;

use serde::Serialize;
use sojourn_crds::{Dataset, ExperimentSpec, Invalid, RateSeries, Span, Trace};
use sojourn_workload::{KeyId, Receiver, Series, Share, Source, TraceSummary, Workload};

use crate::fit::{mean, variance};
use crate::misses::Stack;
use crate::{Bias, Cycle, Hurst, MissRatios, Popularity, Sizes, autocorrelation, imitation};

const MOST_BINS: u128 = 1 << 22;
/// As many as the estimators gain from.
const USUAL_BINS: f64 = 16_384.0;
/// The entropy plot halves the whole time, so it has bins of its own: a power of two.
const ENTROPY_BINS: usize = 1 << 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Kind {
    Trace,
    Series,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Analysis {
    pub kind: Kind,
    /// A trace's rows, whatever their operation; or the sum of a series.
    pub requests: u64,
    /// `None` for a series.
    pub keys: Option<u64>,
    /// `None` for a series that has no times, whose other figures then count steps in place of seconds.
    pub seconds: Option<f64>,
    pub file: TraceSummary,
    #[serde(flatten)]
    pub arrivals: Arrivals,
    #[serde(flatten)]
    pub objects: Option<Objects>,
    /// A StorageCluster and an Experiment with a load like this one, as YAML.
    pub experiment: Option<String>,
}

/// Of the requests counted in equal bins of time.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Arrivals {
    pub bin_seconds: f64,
    pub bins: usize,
    /// Requests a second, over all bins and in the busiest.
    pub rate: f64,
    pub peak_rate: f64,
    /// The counts' variance over their mean: 1 for Poisson arrivals.
    pub dispersion: f64,
    pub hurst: Hurst,
    pub b_model: Option<Bias>,
    pub cycle: Option<Cycle>,
    /// Lag in seconds, and correlation: the first hundred lags, and then up to 400 more, evenly spaced.
    pub autocorrelation: Vec<(f64, f64)>,
    #[serde(skip)]
    pub counts: Vec<f64>,
}

/// Of the reads and the writes together.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Objects {
    pub sizes: Option<Sizes>,
    pub popularity: Popularity,
    pub miss_ratio: MissRatios,
}

impl Analysis {
    /// `bin` is the width of the bins in which requests are counted; it is chosen from the trace if left out.
    pub fn of_trace(source: Source, trace: Trace, bin: Option<Duration>) -> Result<Self, Invalid> {
        let experiment = ExperimentSpec { trace: Some(trace), ..ExperimentSpec::default() };
        let dataset = Dataset { objects: 0, ..Dataset::default() };
        let receiver = Receiver { dataset: &dataset, tick: Duration::MAX, replays_writes: true };
        let workload = Workload::for_receiver(&experiment, receiver, Some(source))?;
        let (file, keys, span) = (
            workload.trace_summary().cloned().unwrap_or_default(),
            workload.keys(),
            workload.timetable().end(),
        );
        let bin = bin.map_or(Ok(usual_bin(&file, span)), |bin| checked_bin(bin, span))?;

        // A last bin that is not whole would look like a lull, so it is left out.
        let mut counts = vec![0.0; (span.as_nanos() / bin.as_nanos()) as usize];
        let mut halves = vec![0.0; ENTROPY_BINS];
        let (mut by_key, mut stack) = (vec![0; keys.count() as usize], Stack::new(keys.count() as usize));
        for request in workload.requests(Share::WHOLE) {
            counts
                .get_mut((request.at.as_nanos() / bin.as_nanos()) as usize)
                .into_iter()
                .for_each(|count| *count += 1.0);
            halves[(request.at.as_nanos() * ENTROPY_BINS as u128 / span.as_nanos()) as usize] += 1.0;
            by_key[request.key.index()] += 1;
            stack.request(request.key, keys.size(request.key));
        }
        workload.failure().map_or(Ok(()), Err)?;

        // Below the step of the recorded clock there is only the evenness of our own spreading.
        let most_parts = (span.as_secs_f64() / file.spread_seconds).min(ENTROPY_BINS as f64) as usize;
        let mut arrivals = Arrivals::of(counts, bin, Bias::of(&halves, most_parts));
        arrivals.rate = file.replayed as f64 / span.as_secs_f64();
        let asked = by_key.iter().zip(0..).filter(|(requests, _)| **requests > 0);
        let sizes = file
            .has_sizes
            .then(|| Sizes::of(asked.map(|(requests, key)| (keys.size(KeyId(key)), *requests)).collect()));
        let objects =
            Objects { sizes, popularity: Popularity::of(by_key), miss_ratio: stack.finish(file.has_sizes) };
        let reads = (file.reads > 0).then_some(file.reads as f64);
        Ok(Self {
            kind: Kind::Trace,
            requests: file.rows - file.unreadable,
            keys: Some(file.keys),
            seconds: Some(file.seconds),
            experiment: reads
                .and_then(|reads| imitation::imitate(&arrivals, Some(&objects), reads, span.as_secs_f64())),
            file,
            arrivals,
            objects: Some(objects),
        })
    }

    pub fn of_series(source: &Source, spec: &RateSeries) -> Result<Self, Invalid> {
        let series = Series::read(source, spec, true).map_err(|error| error.in_file(spec.file()))?;
        let counts: Vec<_> = series.values().take(MOST_BINS as usize + 1).collect();
        if counts.len() as u128 > MOST_BINS {
            let problem = format!(
                "{}: with its missing steps it has over {MOST_BINS}; check its times, or set a longer step",
                spec.path
            );
            return Err(Invalid::new("spec.rateSeries.step", problem));
        }
        let (requests, are_counts) = (counts.iter().sum::<f64>(), counts.iter().all(|count| *count >= 0.0));
        let (seconds, bias) =
            (series.is_timed.then_some(series.summary.seconds), Bias::of(&counts, counts.len()));
        let arrivals = Arrivals::of(counts, series.step(), bias);
        Ok(Self {
            kind: Kind::Series,
            requests: requests.round() as u64,
            keys: None,
            seconds,
            experiment: seconds
                .filter(|_| are_counts)
                .and_then(|seconds| imitation::imitate(&arrivals, None, requests, seconds)),
            file: series.summary,
            arrivals,
            objects: None,
        })
    }
}

impl Arrivals {
    fn of(counts: Vec<f64>, bin: Duration, b_model: Option<Bias>) -> Self {
        let (bin_seconds, correlations) = (bin.as_secs_f64(), autocorrelation(&counts));
        let stride = correlations.len().div_ceil(400).max(1);
        let shown = correlations.iter().enumerate().filter(|(lag, _)| *lag < 100 || lag % stride == 0);
        Self {
            bin_seconds,
            bins: counts.len(),
            rate: mean(&counts) / bin_seconds,
            peak_rate: counts.iter().copied().fold(f64::MIN, f64::max) / bin_seconds,
            dispersion: variance(&counts) / mean(&counts),
            hurst: Hurst::of(&counts),
            b_model,
            cycle: Cycle::of(&counts, &correlations, bin_seconds),
            autocorrelation: shown
                .map(|(lag, correlation)| (lag as f64 * bin_seconds, *correlation))
                .collect(),
            counts,
        }
    }
}

/// A round width that is a multiple of the recorded clock's step, and holds a few requests on average.
fn usual_bin(file: &TraceSummary, span: Duration) -> Duration {
    const FEWEST_PER_BIN: f64 = 2.0;
    let least = span.div_f64(USUAL_BINS.min(file.replayed as f64 / FEWEST_PER_BIN).max(1.0));
    let unit = Duration::from_secs_f64(file.spread_seconds).max(Duration::from_micros(1));
    let decades = std::iter::successors(Some(unit), |decade| Some(*decade * 10));
    let mut widths = decades.flat_map(|decade| [1, 2, 5].map(|times| decade * times));
    widths.find(|width| *width >= least).unwrap_or(span).min(span)
}

fn checked_bin(bin: Duration, span: Duration) -> Result<Duration, Invalid> {
    let narrowest = Duration::from_nanos(span.as_nanos().div_ceil(MOST_BINS) as u64);
    Invalid::unless_within("bin", Span(bin), Span(narrowest)..=Span(span)).map(|()| bin)
}
