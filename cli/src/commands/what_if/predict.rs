//! `sojourn predict`.

use sojourn_crds::Span;
use sojourn_model::{Parameters, Prediction};
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_report::table::Table;
use sojourn_report::units::{amount, counted, or_missing, percent, share_label, time};

use super::sweep::{MOST_POINTS, Sizes};
use super::{Answer, Question, csv_rows, print};
use crate::failure::{Failure, Outcome};
use crate::output::Format;

const EXAMPLES: &str = "Examples:
  sojourn predict sojourn-results/quickstart-1 --rate 2400 --nodes 12
  sojourn predict calibration.yaml --rate 500..4000:250 --nodes 6,12 --plot shares.svg";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    question: Question,

    /// One size, a list such as 3,6,12, or a range such as 12..52 [default: the parameters' own]
    #[arg(long, value_name = "N", allow_hyphen_values = true)]
    nodes: Option<Sizes>,

    /// The latencies at which to give the share of requests
    #[arg(long, value_name = "LATENCIES", value_delimiter = ',', default_value = "10ms,50ms,100ms")]
    at: Vec<Span>,
}

pub fn execute(Args { question, nodes, at }: Args, format: Format) -> Outcome {
    let parameters = question.parameters()?;
    let sizes = nodes.unwrap_or(Sizes { values: vec![parameters.nodes()], is_sweep: false });
    let rates = &question.rate;
    if sizes.values.len() * rates.values.len() > MOST_POINTS {
        return Err(Failure::bad_input(format!(
            "--rate and --nodes make more than {MOST_POINTS} points; use longer steps"
        )));
    }
    let mut answers = Vec::new();
    for nodes in &sizes.values {
        answers.extend(rates.values.iter().map(|rate| Answer::of(&parameters.forecast(*rate, *nodes), &at)));
    }
    question.write_files(|| csv_rows(&answers), || chart(&parameters, &answers, rates.values.len()))?;
    print(&answers, rates.is_sweep || sizes.is_sweep, format, || match &answers[..] {
        [only] => describe(only),
        all => tabulate(all),
    })
}

fn describe(answer: &Answer) -> String {
    let nodes = counted(answer.nodes.unwrap_or_default(), "node");
    let mut table = Table::new(["within", "requests"]);
    answer.within.iter().for_each(|within| table.push([time(within.seconds), percent(within.fraction)]));
    let mean = answer.stages.map_or_else(String::new, |stages| {
        let [wait, service, overhead] = [stages.wait, stages.service, stages.overhead].map(time);
        let whole = time(stages.wait + stages.service + stages.overhead);
        format!("The mean is {whole}: {wait} in queues, {service} of service and {overhead} of overhead.\n")
    });
    let range = match (&answer.why_not, answer.limit_rate) {
        (Some(reason), _) => format!("This is OUTSIDE the model's range: {reason}."),
        (None, Some(limit)) => {
            format!("This is inside the model's range, which ends at {} req/s.", amount(limit))
        }
        (None, None) => "This is inside the model's range.".to_owned(),
    };
    format!("{} at {} req/s on {nodes}\n\n{table}\n\n{mean}{range}\n", answer.model, amount(answer.rate))
}

fn tabulate(answers: &[Answer]) -> String {
    let Some(first) = answers.first() else { return String::new() };
    let thresholds = first.within.iter().map(|within| format!("within {}", time(within.seconds)));
    let before = ["nodes", "req/s"].map(String::from);
    let mut table = Table::new(
        before.into_iter().chain(thresholds).chain(["limit", "in the model's range"].map(String::from)),
    );
    for answer in answers {
        let mut row = vec![or_missing(answer.nodes, |nodes| nodes.to_string()), amount(answer.rate)];
        row.extend(answer.within.iter().map(|within| percent(within.fraction)));
        row.push(or_missing(answer.limit_rate, amount));
        row.push(answer.why_not.as_ref().map_or_else(|| "yes".to_owned(), |reason| format!("no: {reason}")));
        table.push(row);
    }
    format!("{}\n\n{table}\n", first.model)
}

/// Shares against the rate, or else against the size; for one point, its whole distribution.
fn chart(parameters: &Parameters, answers: &[Answer], rates: usize) -> Chart {
    if let [only] = answers {
        return distribution(&parameters.forecast(only.rate, only.nodes.unwrap_or(1)));
    }
    let by_rate = rates > 1;
    let x = if by_rate {
        Axis::new("requests a second", Scale::Linear)
    } else {
        Axis::new("nodes", Scale::Whole)
    };
    let title = format!("Requests within a latency, by {}", parameters.name());
    let mut chart = Chart::new(title, x, shares_axis()).wide();
    let mut outside = Vec::new();
    for line in answers.chunks(if by_rate { rates } else { answers.len() }) {
        for (index, within) in line[0].within.iter().enumerate() {
            let point = |answer: &Answer| {
                let x = if by_rate { answer.rate } else { answer.nodes.map_or(0.0, f64::from) };
                (x, answer.within[index].fraction)
            };
            let size = line[0].nodes.filter(|_| line.len() < answers.len());
            let name =
                time(within.seconds) + &size.map_or_else(String::new, |nodes| format!(", {nodes} nodes"));
            let mut inside: Vec<_> = line.iter().filter(|answer| answer.valid).map(point).collect();
            inside.sort_by(|a, b| a.0.total_cmp(&b.0));
            chart = chart.with(name, Stroke::Solid, inside);
            outside.extend(line.iter().filter(|answer| !answer.valid).map(point));
        }
    }
    chart.with("outside the model's range", Stroke::Dots, outside)
}

fn distribution(prediction: &Prediction) -> Chart {
    let Prediction { model, rate, nodes, valid, .. } = prediction;
    let caveat = if *valid { "" } else { ", outside its range" };
    let title = format!("{model} at {} req/s on {nodes} nodes{caveat}", amount(*rate));
    let points = (-100..=20)
        .map(|step| 10f64.powf(f64::from(step) / 20.0))
        .map(|seconds| (seconds, prediction.within(seconds)));
    Chart::new(title, Axis::new("latency", Scale::Log).format(time), shares_axis()).with(
        "",
        Stroke::Solid,
        points,
    )
}

fn shares_axis() -> Axis {
    Axis::new("requests", Scale::Linear).format(share_label).including(1.0)
}
