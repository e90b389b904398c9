//! `sojourn scaling-study`.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use indicatif::{MultiProgress, ProgressBar};
use serde_json::json;
use sojourn_crds::{Column, Invalid, RateSeries, SeriesColumns, Span};
use sojourn_report::table::Table;
use sojourn_report::units::{count, or_missing, percent, time};
use sojourn_sim::study::{Bench, Findings, Scenario, Shape, StudyError, Trial};

use crate::backend::interruption;
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format, note};

const EXAMPLES: &str = "Examples:
  sojourn scaling-study --only flash,slowdown
  sojourn scaling-study per-minute.csv --only series";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Recorded request counts, as for an Experiment's rateSeries. Each is scaled to need up to 40 nodes
    #[arg(value_name = "SERIES")]
    series: Vec<PathBuf>,

    /// Run only these scenarios; `series` stands for the files [default: all]
    #[arg(long, value_name = "NAME", value_delimiter = ',', value_parser = scenario_names())]
    only: Vec<Option<Shape>>,

    /// A disk read's mean time; the SLA is 95% within 6.25 times that. The study takes time in inverse proportion
    #[arg(long, value_name = "TIME", default_value_t = Bench::default().disk)]
    disk: Span,

    /// The SLA's window
    #[arg(long, value_name = "TIME", default_value_t = Bench::default().window)]
    window: Span,

    /// How long a node takes to start
    #[arg(long, value_name = "TIME", default_value_t = Bench::default().node_start)]
    node_start: Span,

    /// How many times as fast the daily loads are played [default: 4 for the sine; a series lasts at most 12 hours]
    #[arg(long)]
    speed: Option<f64>,

    /// The time that a row of a series covers [default: from its time column]
    #[arg(long, value_name = "TIME")]
    step: Option<Span>,

    /// The column of a series that holds the counts, by name or by number from 1 [default: recognised]
    #[arg(long, value_name = "COLUMN")]
    count: Option<Column>,

    #[arg(long, default_value_t = Bench::default().seed)]
    seed: u64,
}

fn scenario_names() -> impl TypedValueParser<Value = Option<Shape>> {
    let names = PossibleValuesParser::new(["series"].into_iter().chain(Shape::ALL.map(Shape::name)));
    names.map(|name| Shape::ALL.into_iter().find(|shape| shape.name() == name))
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let Args { disk, window, node_start, speed, seed, .. } = args;
    let bench = Bench { disk, window, node_start, speed, seed };
    let scenarios = scenarios(&args, &bench)?;
    let (sla, mut findings, mut stopped) = (bench.cluster().sla, Vec::new(), false);
    for outcome in study_all(&scenarios) {
        match outcome {
            Ok(found) => findings.push(found),
            Err(StudyError::Stopped) => stopped = true,
            Err(error) => return Err(error.into()),
        }
    }
    if format == Format::Json {
        output::print_json(&json!({
            "seed": seed,
            "diskSeconds": disk.seconds(),
            "nodeStartSeconds": node_start.seconds(),
            "sla": sla,
            "scenarios": findings,
        }))?;
    } else {
        output::print(format_args!(
            "Simulated, with seed {seed}. Disks take {disk} a read, and nodes {node_start} to start. \
             The SLA is {}% within {} in each {window}.\n\
             * marks a baseline's cheapest setting that missed no more windows than model.\n",
            sla.percentile, sla.latency
        ))?;
        findings.iter().try_for_each(|found| output::print(to_text(found)))?;
    }
    if stopped { Err(Failure::Interrupted) } else { Ok(()) }
}

fn scenarios(args: &Args, bench: &Bench) -> Outcome<Vec<Scenario>> {
    let check = || {
        Invalid::unless_within("--disk", args.disk, Span::millis(1)..=Span::secs(10))?;
        Invalid::unless_within("--window", args.window, Span::secs(1)..=Span::secs(600))?;
        Invalid::unless_within("--node-start", args.node_start, Span::ZERO..=Span::secs(3600))?;
        Invalid::unless_within("--speed", args.speed.unwrap_or(1.0), 0.1..=1000.0)
    };
    check().map_err(Failure::bad_input)?;
    let is_wanted = |shape| args.only.is_empty() || args.only.contains(&shape);
    if args.only.contains(&None) && args.series.is_empty() {
        return Err(Failure::bad_input("--only series needs a file of request counts; name one"));
    }
    let recorded = args.series.iter().filter(|_| is_wanted(None)).map(|path| {
        let columns = SeriesColumns { count: args.count.clone(), time: None };
        let spec = RateSeries { step: args.step, columns, ..RateSeries::new(path.display().to_string()) };
        bench
            .series(spec, sojourn_loadgen::file_source(path))
            .map_err(|invalid| Failure::bad_input(invalid.problem))
    });
    let shapes = Shape::ALL.into_iter().filter(|shape| is_wanted(Some(*shape)));
    recorded.chain(shapes.map(|shape| bench.scenario(shape).map_err(Failure::bad_input))).collect()
}

/// A scenario to a core.
fn study_all(scenarios: &[Scenario]) -> Vec<Result<Findings, StudyError>> {
    let (next, bars) = (AtomicUsize::new(0), MultiProgress::new());
    let study = |scenario: &Scenario| {
        let bar = bars.add(ProgressBar::new_spinner());
        let found = scenario.study(&|doing| {
            if !bar.message().ends_with(doing) {
                bar.set_message(format!("{}: {doing}", scenario.name));
            }
            !interruption().is_cancelled()
        });
        bar.finish_and_clear();
        found.inspect(|_| bars.suspend(|| note(format_args!("Studied {}", scenario.description))))
    };
    let work = || {
        let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        indices.map_while(|index| Some((index, study(scenarios.get(index)?)))).collect::<Vec<_>>()
    };
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    let mut outcomes: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..cores.min(scenarios.len())).map(|_| scope.spawn(work)).collect();
        workers
            .into_iter()
            .flat_map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    outcomes.sort_by_key(|(index, _)| *index);
    outcomes.into_iter().map(|(_, outcome)| outcome).collect()
}

fn to_text(found: &Findings) -> String {
    let Findings { hindsight, model, .. } = found;
    let mut table = Table::new([
        "policy",
        "setting",
        "node-seconds",
        "over hindsight",
        "missed windows",
        "changes",
        "recovery",
    ]);
    let cost = |seconds: f64| {
        [count(seconds as u64), format!("{:+.1}%", 100.0 * (seconds / hindsight.node_seconds - 1.0))]
    };
    let missed = |windows: usize| format!("{windows} ({})", percent(windows as f64 / found.windows as f64));
    let row = |policy: &str, trial: &Trial| {
        let figures = [
            missed(trial.missed_windows),
            trial.changes.to_string(),
            or_missing(trial.recovery_seconds, time),
        ];
        [policy.to_owned(), trial.setting.clone()].into_iter().chain(cost(trial.node_seconds)).chain(figures)
    };
    let sizes =
        [hindsight.nodes.iter().min(), hindsight.nodes.iter().max()].map(|nodes| nodes.copied().unwrap_or(0));
    let optimum = ["hindsight".to_owned(), format!("{} to {} nodes", sizes[0], sizes[1])];
    table.push(
        optimum.into_iter().chain(cost(hindsight.node_seconds)).chain([missed(hindsight.missed_windows)]),
    );
    table.push(row("model", model));
    let mut verdicts = Vec::new();
    for baseline in &found.baselines {
        let name = baseline.policy.name();
        for trial in &baseline.trials {
            let is_best = baseline.best.as_ref().is_some_and(|best| best.setting == trial.setting);
            table.push(row(&format!("{name}{}", if is_best { " *" } else { "" }), trial));
        }
        verdicts.push(match &baseline.best {
            Some(best) => format!("{name} {:+.1}%", 100.0 * (model.node_seconds / best.node_seconds - 1.0)),
            None => format!("{name} misses more even at its safest"),
        });
    }
    format!(
        "\n{}: {}; {} windows\n{table}\n  model's cost against each baseline's best: {}\n",
        found.scenario,
        found.load,
        count(found.windows as u64),
        verdicts.join(", ")
    )
}
