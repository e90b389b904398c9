//! What a comparison found, in sentences.

use sojourn_sweep::{Comparison, Estimate, Metric, Variant};

use super::metric::{text, title};
use super::tables::label;
use crate::units::counted;
use crate::words::Finding;

const JUDGED: [Metric; 5] =
    [Metric::WithinSla, Metric::P50, Metric::P99, Metric::Failed, Metric::NodeSeconds];

pub(super) fn headline(Comparison { variants, complete, .. }: &Comparison) -> String {
    let measured = || variants.iter().zip(1_usize..).filter(|(variant, _)| !variant.runs.is_empty());
    let met: Vec<_> =
        measured().filter(|(variant, _)| always_met(variant)).map(|(_, number)| number).collect();
    let outcome = match (measured().count(), &met[..]) {
        (0, _) => return "No run reached its end.".to_owned(),
        (1, []) if variants.len() == 1 => {
            let runs = &variants[0].runs;
            let missed = runs.iter().filter(|run| run.figures.get(&Metric::ViolationSeconds) > Some(&0.0));
            match missed.count() {
                0 => "The SLA was not tested in every run, for lack of requests.".to_owned(),
                missed => format!("The SLA was missed in {missed} of {}.", counted(runs.len(), "run")),
            }
        }
        (_, []) => "No variant met its SLA in every run.".to_owned(),
        (all, _) if all == met.len() => "The SLA was met in every run.".to_owned(),
        (_, [only]) => format!("Only variant {only} met its SLA in every run."),
        (_, [most @ .., last]) if most.len() < 8 => {
            let most: Vec<_> = most.iter().map(usize::to_string).collect();
            format!("Variants {} and {last} met their SLA in every run.", most.join(", "))
        }
        (all, _) => format!("{} of {all} variants met their SLA in every run.", met.len()),
    };
    if *complete { outcome } else { outcome + " Unfinished runs are left out." }
}

/// A run without requests has no share, and met nothing.
fn always_met(Variant { estimates, .. }: &Variant) -> bool {
    estimates.contains_key(&Metric::WithinSla)
        && estimates.get(&Metric::ViolationSeconds).is_some_and(|seconds| seconds.mean == 0.0)
}

/// A sentence for each variant that has a baseline.
pub(super) fn differences(Comparison { variants, .. }: &Comparison) -> Vec<Finding> {
    let sentence = |(variant, number): (&Variant, usize)| {
        let baseline = variant.baseline.filter(|_| !variant.differences.is_empty())?;
        let theirs = label(&variants.get(baseline.checked_sub(1)?)?.settings);
        let (text, good) = changes(variant);
        let text = format!("{number} ({}) against {baseline} ({theirs}): {text}", label(&variant.settings));
        Some(Finding { topic: "Variant", text, good })
    };
    variants.iter().zip(1..).filter_map(sentence).collect()
}

/// Also whether all that is beyond the noise is for the better, or all for the worse.
fn changes(variant: &Variant) -> (String, Option<bool>) {
    let differences = JUDGED.iter().filter_map(|metric| Some((*metric, *variant.differences.get(metric)?)));
    let (clear, rest): (Vec<_>, Vec<_>) = differences.partition(|(_, it)| it.excludes_zero());
    let phrase = |(metric, Estimate { mean, margin }): &(Metric, Estimate)| {
        let size =
            text(*metric, Estimate { mean: mean.abs(), margin: *margin }, false).replace('%', " points");
        format!("{} {} by {size}", title(*metric), if *mean > 0.0 { "up" } else { "down" })
    };
    let mut parts: Vec<_> = clear.iter().map(phrase).collect();
    let unsure: Vec<_> = rest.iter().filter(|(_, it)| it.margin.is_none() && it.mean != 0.0).collect();
    if parts.is_empty() && rest.iter().any(|(_, it)| it.margin.is_some()) {
        parts.push("no difference beyond the noise".to_owned());
    }
    if !unsure.is_empty() {
        let unsure: Vec<_> = unsure.into_iter().map(phrase).collect();
        parts.push(format!("with no interval to judge by, {}", unsure.join(", ")));
    }
    let mut better = clear.iter().map(|(metric, it)| (it.mean > 0.0) == (*metric == Metric::WithinSla));
    let good = better.next().filter(|first| better.all(|other| other == *first));
    (if parts.is_empty() { "no difference".to_owned() } else { parts.join("; ") }, good)
}
