//! `sojourn status`.

use sojourn_operator::inspect::{self, Explanation, NotFound, Place};
use sojourn_report::table::Table;
use sojourn_report::units::{count, or_missing, percent};

use crate::failure::{Failure, Outcome};
use crate::output::{Format, print, print_json};

const EXAMPLES: &str = "Example:
  sojourn status quickstart --namespace default";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The StorageCluster
    name: String,

    #[command(flatten)]
    place: PlaceArgs,
}

#[derive(clap::Args)]
pub struct PlaceArgs {
    /// Its namespace, if not the kubeconfig's
    #[arg(short, long)]
    namespace: Option<String>,

    /// The kubeconfig's context, if not the current one
    #[arg(long)]
    context: Option<String>,
}

impl PlaceArgs {
    pub fn ask<T>(self, question: impl FnOnce(&Place) -> anyhow::Result<T>) -> Outcome<T> {
        question(&Place { namespace: self.namespace, context: self.context })
            .map_err(|error| error.downcast::<NotFound>().map_or_else(Failure::Failed, Failure::bad_input))
    }
}

pub fn execute(Args { name, place }: Args, format: Format) -> Outcome {
    let explanation = place.ask(|place| inspect::explain(place, &name))?;
    match format {
        Format::Text => print(text(explanation)),
        Format::Json => print_json(&explanation),
    }
}

fn text(Explanation { name, namespace, status, pods, experiments, events }: Explanation) -> String {
    let share = |share| or_missing(share, percent);
    let mut parts = vec![format!(
        "{name} in namespace {namespace}, at {}\n\
         Nodes       {}, aiming for {}\n\
         Load        {} req/s\n\
         Within SLA  {} predicted, {} observed, {} forecast",
        or_missing(status.endpoint, String::from),
        status.nodes,
        or_missing(status.target_nodes.map(u64::from), count),
        or_missing(status.rate, count),
        share(status.predicted),
        share(status.observed),
        share(status.forecast),
    )];
    let conditions = status.conditions.into_iter().map(|it| [it.type_, it.status, it.reason, it.message]);
    let pods = pods.into_iter().map(|it| [it.name, it.state, or_missing(it.host, String::from)]);
    parts.extend(table(["condition", "holds", "reason", "message"], conditions));
    parts.extend(table(["pod", "state", "host"], pods));
    parts.extend(table(
        ["experiment", "state", "message"],
        experiments.into_iter().map(|it| [it.name, it.state, it.message]),
    ));
    parts.extend(table(
        ["time", "event", "message"],
        events.into_iter().map(|it| [it.time, it.reason, it.message]),
    ));
    parts.join("\n\n") + "\n"
}

fn table<const N: usize>(header: [&str; N], rows: impl Iterator<Item = [String; N]>) -> Option<String> {
    let mut table = Table::new(header);
    rows.for_each(|row| table.push(row));
    (!table.is_empty()).then(|| table.to_string())
}
