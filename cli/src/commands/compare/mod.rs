//! `sojourn compare`.

mod observed;
mod predicted;

use std::path::PathBuf;

use serde::Serialize;
use sojourn_control::record::Stage;
use sojourn_crds::{MAX_NODES, Span};
use sojourn_model::ModelName;
use sojourn_report::table::Table;
use sojourn_report::units::{count, number, or_missing, percent, time};
use sojourn_report::words::{self, Finding};
use sojourn_stats::Histogram;

use self::observed::Observed;
use self::predicted::{Basis, Predicted};
use crate::failure::Outcome;
use crate::output::{Format, print, print_json};

const STAGES: [Stage; 4] = [Stage::Backlog, Stage::DiskQueue, Stage::Service, Stage::Overhead];

const EXAMPLES: &str = "Example:
  sojourn compare spans.json --with sojourn-results/quickstart-1";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// OTLP spans as JSON, from a collector's file exporter; plain, gzip or zstd
    traces: PathBuf,

    /// The run's folder, or a parameter file such as its calibration.yaml [default: the run in the folder of TRACES]
    #[arg(long, value_name = "PATH")]
    with: Option<PathBuf>,

    /// With a parameter file: requests a second [default: that of the spans, allowing for their sampling]
    #[arg(long, value_name = "R", value_parser = rate)]
    rate: Option<f64>,

    /// With a parameter file: the cluster's size [default: the file's]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_NODES)))]
    nodes: Option<u32>,

    /// With a parameter file: the latencies at which to compare shares [default: 10ms,50ms,100ms]
    #[arg(long, value_name = "LATENCIES", value_delimiter = ',')]
    at: Vec<Span>,
}

fn rate(text: &str) -> Result<f64, &'static str> {
    text.parse().ok().filter(|rate| (1e-6..=1e9).contains(rate)).ok_or("give requests a second, above 0")
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Compared {
    spans: u64,
    /// Whose spans were used.
    role: &'static str,
    reads: u64,
    failed: u64,
    seconds: f64,
    rate: Option<f64>,
    model: ModelName,
    basis: String,
    stages: Vec<StageTimes>,
    latency: Times,
    within: Vec<Within>,
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct StageTimes {
    stage: Stage,
    #[serde(flatten)]
    times: Times,
}

/// `observed` and `predicted` are means.
#[derive(Serialize)]
struct Times {
    observed: Option<f64>,
    predicted: Option<f64>,
    p50: Option<f64>,
    p99: Option<f64>,
}

#[derive(Serialize)]
struct Within {
    seconds: f64,
    observed: f64,
    predicted: Option<f64>,
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let basis = Basis::find(&args)?;
    let (observed, contents) = Observed::read(&args.traces, &basis.thresholds(&args))?;
    let mut compared = Compared::new(contents.spans, &observed, basis.predict(&args, &observed)?);
    if contents.is_cut_short {
        compared.warnings.push("The file ends in the middle of a batch, which is left out.".to_owned());
    }
    match format {
        Format::Text => print(compared.to_text()),
        Format::Json => print_json(&compared),
    }
}

impl Times {
    fn new(times: &Histogram, predicted: Option<f64>) -> Self {
        // Spans' stages are whole microseconds, and the histogram would spread a 0 over the first.
        let quantile = |share| times.quantile(share).map(|seconds| (seconds * 1e6).floor() / 1e6);
        Self { observed: times.mean(), predicted, p50: quantile(0.5), p99: quantile(0.99) }
    }

    fn gap(&self) -> Option<f64> {
        Some(self.observed? - self.predicted?)
    }

    fn row(&self, name: &str) -> [String; 6] {
        let signed = |gap: f64| format!("{}{}", if gap < 0.0 { '-' } else { '+' }, time(gap.abs()));
        let [observed, predicted, p50, p99] =
            [self.observed, self.predicted, self.p50, self.p99].map(|it| or_missing(it, time));
        [name.to_owned(), observed, predicted, or_missing(self.gap(), signed), p50, p99]
    }
}

impl Compared {
    fn new(
        spans: u64,
        observed: &Observed,
        Predicted { model, basis, stages, within, warnings }: Predicted,
    ) -> Self {
        let means = stages.map(|stages| stages.by_stage().map(|(_, seconds)| seconds));
        let stage = |(index, stage)| {
            // No model predicts a backlog apart from the disks' queues.
            let predicted = means.filter(|_| stage != Stage::Backlog).map(|means: [f64; 4]| means[index]);
            StageTimes { stage, times: Times::new(&observed.stages[index], predicted) }
        };
        let share = |((at, reads), predicted): (&(Span, u64), _)| Within {
            seconds: at.seconds(),
            observed: *reads as f64 / observed.reads as f64,
            predicted,
        };
        Self {
            spans,
            role: observed.role.name(),
            reads: observed.reads,
            failed: observed.reads - observed.latency.count(),
            seconds: observed.seconds(),
            rate: observed.rate(),
            model,
            basis,
            stages: STAGES.into_iter().enumerate().map(stage).collect(),
            latency: Times::new(&observed.latency, means.map(|means| means.iter().sum())),
            within: observed.within.iter().zip(within).map(share).collect(),
            warnings,
        }
    }

    fn to_text(&self) -> String {
        let mut stages = Table::new(["stage", "observed mean", "predicted", "gap", "observed p50", "p99"]);
        self.stages.iter().for_each(|it| stages.push(it.times.row(words::stage(it.stage))));
        stages.push(self.latency.row("whole request"));
        let mut shares = Table::new(["within", "observed", "predicted"]);
        for Within { seconds, observed, predicted } in &self.within {
            shares.push([time(*seconds), percent(*observed), or_missing(*predicted, percent)]);
        }
        let [spans, reads, failed] = [self.spans, self.reads, self.failed].map(count);
        let (role, seconds) = (self.role, number(self.seconds));
        let mut findings = vec![
            Finding::fact(
                "Spans",
                format!("{spans}, with {reads} reads as {role} saw them over {seconds} s; {failed} failed"),
            ),
            Finding::fact("Prediction", format!("{}, for {}", self.model, self.basis)),
        ];
        let gaps = self.stages.iter().filter_map(|it| Some((it.stage, it.times.gap()?.abs())));
        if let Some((stage, gap)) = gaps.max_by(|a, b| a.1.total_cmp(&b.1)) {
            findings.push(Finding::fact("Widest gap", format!("{}, by {}", words::stage(stage), time(gap))));
        }
        findings.extend(self.warnings.iter().map(Finding::warning));
        format!("{stages}\n\n{shares}\n\n{}\n", words::lines(findings))
    }
}
