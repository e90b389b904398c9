//! `sojourn plan`.

use std::str::FromStr;

use anyhow::anyhow;
use sojourn_crds::{MAX_NODES, Span};
use sojourn_model::{Parameters, Target};
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_report::table::Table;
use sojourn_report::units::{amount, counted, or_missing, percent, time};

use super::{Answer, Question, csv_rows, print};
use crate::failure::{Failure, Outcome};
use crate::output::Format;

const EXAMPLES: &str = "Example:
  sojourn plan sojourn-results/quickstart-1 --rate 5000 --sla 99%@50ms";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    question: Question,

    /// The objective, such as 95%@50ms
    #[arg(long)]
    sla: Objective,

    /// The fewest nodes to consider
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = sizes())]
    min_nodes: u32,

    /// The most nodes to consider
    #[arg(long, value_name = "N", default_value_t = MAX_NODES, value_parser = sizes())]
    max_nodes: u32,
}

fn sizes() -> clap::builder::RangedI64ValueParser<u32> {
    clap::value_parser!(u32).range(1..=i64::from(MAX_NODES))
}

#[derive(Clone, Copy)]
struct Objective {
    percentile: f64,
    latency: Span,
}

impl FromStr for Objective {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (share, latency) =
            text.split_once('@').ok_or("write a percentage and a latency, such as 95%@50ms")?;
        let percentile =
            share.trim().trim_end_matches('%').parse().ok().filter(|value| (1.0..100.0).contains(value));
        let percentile = percentile.ok_or_else(|| {
            format!("`{share}` is not a percentage from 1 to below 100; write one such as 95% or 99.9%")
        })?;
        Ok(Self { percentile, latency: latency.parse()? })
    }
}

impl std::fmt::Display for Objective {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}% within {}", self.percentile, time(self.latency.seconds()))
    }
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let Args { question, sla, min_nodes, max_nodes } = &args;
    if min_nodes > max_nodes {
        return Err(Failure::bad_input(format!(
            "--min-nodes {min_nodes} is above --max-nodes {max_nodes}; lower it"
        )));
    }
    let parameters = question.parameters()?;
    let answers: Vec<_> = question.rate.values.iter().map(|rate| args.plan(&parameters, *rate)).collect();
    question.write_files(|| csv_rows(&answers), || chart(&answers, *sla))?;
    print(&answers, question.rate.is_sweep, format, || match &answers[..] {
        [only] => args.describe(&parameters, only),
        all => format!("{}, for {sla}\n\n{}\n", parameters.name(), tabulate(all, *sla)),
    })?;
    match answers.iter().find(|answer| answer.nodes.is_none()) {
        Some(unmet) => {
            let reason = unmet.why_not.as_deref().unwrap_or_default();
            Err(anyhow!("no size gives {sla} at {} req/s: {reason}", amount(unmet.rate)).into())
        }
        None => Ok(()),
    }
}

impl Args {
    fn plan(&self, parameters: &Parameters, rate: f64) -> Answer {
        let target = Target { share: self.sla.percentile / 100.0, seconds: self.sla.latency.seconds() };
        let nodes = parameters.fewest_nodes(rate, target, self.min_nodes..=self.max_nodes);
        let answer =
            Answer::of(&parameters.forecast(rate, nodes.unwrap_or(self.max_nodes)), &[self.sla.latency]);
        if nodes.is_some() {
            return answer;
        }
        let why_not = format!("with {} nodes, {}", self.max_nodes, shortfall(&answer));
        Answer { nodes: None, valid: false, why_not: Some(why_not), ..answer }
    }

    fn describe(&self, parameters: &Parameters, answer: &Answer) -> String {
        let Some(nodes) = answer.nodes else { return String::new() };
        let mut text = format!(
            "{}: {} predicts {} within {} at {} req/s.\n",
            counted(nodes, "node"),
            answer.model,
            percent(answer.within[0].fraction),
            time(self.sla.latency.seconds()),
            amount(answer.rate)
        );
        if nodes > self.min_nodes {
            let fewer = Answer::of(&parameters.forecast(answer.rate, nodes - 1), &[self.sla.latency]);
            text += &format!("With {}, {}.\n", nodes - 1, shortfall(&fewer));
        }
        text + &answer
            .why_not
            .as_ref()
            .map_or_else(String::new, |reason| format!("This is OUTSIDE the model's range: {reason}.\n"))
    }
}

/// Why a size does not do.
fn shortfall(answer: &Answer) -> String {
    match &answer.why_not {
        Some(reason) => format!("it is outside the model's range ({reason})"),
        None => format!(
            "only {} of the requests would be within {}",
            percent(answer.within[0].fraction),
            time(answer.within[0].seconds)
        ),
    }
}

fn tabulate(answers: &[Answer], sla: Objective) -> Table {
    let within = format!("within {}", time(sla.latency.seconds()));
    let mut table = Table::new(["req/s", "nodes", &within, "limit", ""]);
    for answer in answers {
        table.push([
            amount(answer.rate),
            or_missing(answer.nodes, |nodes| nodes.to_string()),
            or_missing(answer.nodes, |_| percent(answer.within[0].fraction)),
            or_missing(answer.nodes.and(answer.limit_rate), amount),
            answer.why_not.clone().unwrap_or_default(),
        ]);
    }
    table
}

fn chart(answers: &[Answer], sla: Objective) -> Chart {
    let mut points: Vec<_> =
        answers.iter().filter_map(|answer| Some((answer.rate, f64::from(answer.nodes?)))).collect();
    points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let (x, y) =
        (Axis::new("requests a second", Scale::Linear), Axis::new("nodes", Scale::Whole).including(0.0));
    let stroke = if points.len() > 1 { Stroke::Solid } else { Stroke::Dots };
    Chart::new(format!("The fewest nodes for {sla}"), x, y).wide().with("", stroke, points)
}
