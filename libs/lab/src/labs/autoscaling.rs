//! Each sizing policy's cost against the SLA windows that it misses: as it comes, and as the scaling study tunes it.

use sojourn_control::record::Record;
use sojourn_crds::ScalingPolicy;
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_sim::study::{self, Scenario, Trial};
use sojourn_workload::Workload;

use crate::claim::{at_most, claim};
use crate::evidence::{Evidence, Judged, Variant};
use crate::figure::{Figure, Unit};
use crate::findings::{Findings, Sheet};
use crate::{Claim, Lab, Run, Study, Venue};

const TUNED: &str = "model keeps its defaults, while each baseline is tuned afterwards on the very requests that it is \
    judged by. The tuning is always simulated.";

pub(super) const LAB: Lab = Lab {
    name: "autoscaling",
    topic: "What each sizing policy costs, against the SLA windows that it misses",
    source: "Sojourn's own claims for the policy `model`, which none of the papers has",
    studies: &[
        Study {
            name: "day",
            question: "Who follows a day's rise and fall most cheaply?",
            departure: TUNED,
            spec: include_str!("../../../../examples/labs/autoscaling/day.yaml"),
            venue: Venue::Simulator,
            judge: |evidence| policies(evidence, keeps_its_confidence),
        },
        Study {
            name: "crowd",
            question: "Who copes best with a crowd that comes at once?",
            departure: TUNED,
            spec: include_str!("../../../../examples/labs/autoscaling/crowd.yaml"),
            venue: Venue::Simulator,
            judge: |evidence| policies(evidence, recovers_quickly),
        },
    ],
};

fn policy(variant: &Variant<'_>) -> Option<ScalingPolicy> {
    variant.cluster.autoscaling.as_ref().map(|scaling| scaling.policy)
}

fn missed(record: &Record) -> Option<f64> {
    Some(record.windows.iter().filter(|window| !window.met).count() as f64)
}

fn keeps_its_confidence(model: &Variant<'_>) -> Claim {
    let allowed = 1.0 - model.cluster.autoscaling.clone().unwrap_or_default().confidence() / 100.0;
    claim(
        "model misses no more windows than its `confidence` allows.",
        Unit::Share.write(allowed),
        at_most(allowed),
    )
    .tested_by(
        "the share missed",
        model.mean(|it| Some(missed(it)? / it.windows.len() as f64)),
        Unit::Share,
    )
}

fn recovers_quickly(model: &Variant<'_>) -> Claim {
    let allowed = model.experiment.simulation.node_start.seconds() + 2.0 * model.cluster.sla.window.seconds();
    let claimed = "a window to notice, a node's start, and a window to catch up";
    claim("model soon meets the SLA again.", claimed, at_most(allowed)).tested_by(
        "the time in violation",
        model.mean(|it| Some(it.sla.violation_seconds)),
        Unit::Seconds,
    )
}

fn tuned(run: &Run, evidence: &Evidence<'_>) -> Judged<study::Findings> {
    let (cluster, experiment) =
        (run.result.spec.cluster.spec.clone(), run.result.spec.experiment.spec.clone());
    let workload = Workload::new(&experiment, &cluster, None)?;
    let scenario =
        Scenario { name: "lab", description: String::new(), cluster, experiment, workload, upset: None };
    Ok(scenario.study(&|doing| (evidence.observer)(&format!("seed {}: {doing}", run.result.seed)))?)
}

fn as_they_come(evidence: &Evidence<'_>) -> (Sheet, Chart) {
    let mut sheet = Sheet::new(
        "Each policy with its defaults",
        ["policy", "node-seconds", "missed windows", "of", "changes"],
    );
    let y = Axis::new("nodes", Scale::Whole).including(0.0);
    let mut chart = Chart::new("The size, in the first run", Axis::new("minutes", Scale::Linear), y).wide();
    for variant in &evidence.variants {
        let name = policy(variant).unwrap_or(ScalingPolicy::Static).name();
        sheet.push([
            name.to_owned(),
            variant.mean(|it| Some(it.node_seconds)).brief(Unit::Count),
            variant.mean(missed).brief(Unit::Plain),
            variant.mean(|it| Some(it.windows.len() as f64)).brief(Unit::Count),
            variant.mean(|it| Some(it.scaling.len() as f64)).brief(Unit::Count),
        ]);
        let sizes =
            variant.runs[0].result.record.timeline.iter().map(|moment| (moment.start / 60.0, moment.nodes));
        chart = chart.with(name, Stroke::Solid, sizes);
    }
    (sheet, chart)
}

fn policies(evidence: &Evidence<'_>, promise: fn(&Variant<'_>) -> Claim) -> Judged<Findings> {
    let model =
        evidence.variant("the policy model", |variant| policy(variant) == Some(ScalingPolicy::Model))?;
    let seeds = model.each(|run| tuned(run, evidence))?;
    let hindsight: Vec<_> = seeds.iter().map(|found| found.hindsight.node_seconds).collect();
    let title = format!(
        "Each baseline at its cheapest setting that misses no more windows than model, or else at its safest. \
         Hindsight needs {} node-seconds.",
        Figure::mean(hindsight.clone()).brief(Unit::Count)
    );
    let mut sheet = Sheet::new(
        title,
        ["policy", "node-seconds", "over hindsight", "missed windows", "first seed's setting"],
    );
    let mut costs = |policy: ScalingPolicy, trials: &[&Trial]| {
        let costs: Vec<_> = trials.iter().map(|trial| trial.node_seconds).collect();
        sheet.push([
            policy.name().to_owned(),
            Figure::mean(costs.clone()).brief(Unit::Count),
            Figure::ratio(&costs, &hindsight).brief(Unit::Times),
            Figure::mean(trials.iter().map(|trial| trial.missed_windows as f64)).brief(Unit::Plain),
            trials.first().map(|trial| trial.setting.clone()).unwrap_or_default(),
        ]);
        costs
    };
    let own = costs(ScalingPolicy::Model, &seeds.iter().map(|found| &found.model).collect::<Vec<_>>());
    let (mut claims, (defaults, sizes)) = (vec![promise(model)], as_they_come(evidence));
    let y = Axis::new("node-seconds", Scale::Linear);
    let dot = |trial: &Trial| (trial.missed_windows as f64, trial.node_seconds);
    let mut frontier =
        Chart::new("Every setting tried, for the first seed", Axis::new("missed windows", Scale::Whole), y)
            .with("model", Stroke::Dots, [dot(&seeds[0].model)]);
    for (index, first) in seeds[0].baselines.iter().enumerate() {
        let baselines = seeds.iter().filter_map(|found| found.baselines.get(index));
        let trials: Vec<_> = baselines.filter_map(|it| it.best.as_ref().or(it.trials.first())).collect();
        let name = first.policy.name();
        claims.push(
            claim(
                format!("model is cheaper than {name}, tuned to miss no more."),
                "the fewest nodes that meet the SLA",
                at_most(1.0),
            )
            .tested_by(
                "its cost over that policy's",
                Figure::ratio(&own, &costs(first.policy, &trials)),
                Unit::Times,
            ),
        );
        frontier = frontier.with(name, Stroke::Dots, first.trials.iter().map(dot));
    }
    Ok(Findings { tables: vec![defaults, sheet], claims, charts: vec![sizes, frontier] })
}
