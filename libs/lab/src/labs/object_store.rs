//! Su et al.: `union` against its two baselines on nodes that run event loops, and where timeouts begin.

use sojourn_control::record::{PhaseOutcome, Record, Within};
use sojourn_model::ModelName;
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_report::units::{counted, or_missing, percent, share_label, time};

use crate::claim::{at_most, between, claim};
use crate::evidence::{Evidence, Judged};
use crate::figure::{Figure, Unit, mean};
use crate::findings::{Findings, Sheet};
use crate::{Lab, LabError, Study, Venue};

/// The paper's three, and ours.
const MODELS: [ModelName; 4] = [ModelName::Union, ModelName::Odopr, ModelName::NoWta, ModelName::Blocking];
const PUBLISHED_ERROR: f64 = 0.0263;
/// Section 6.4: each share of requests that time out, and the relative error of the rate predicted for it.
const ONSETS: [(f64, f64); 3] = [(0.001, 0.004), (0.005, 0.02), (0.01, 0.039)];
const NOT_SWIFT: &str = "The disks' times are the paper's, but keys are Zipf, there is no front end that takes 7.75 ms, \
    and latency runs to the last chunk and not the first. A phase of seconds has sampling noise, which counts as error.";

pub(super) const LAB: Lab = Lab {
    name: "object-store",
    topic: "How well a queue of union operations predicts workers that block on their disk",
    source: "Su, Feng, Hua and Shi, Understanding the Latency Distribution of Cloud Object Storage Systems",
    studies: &[
        Study {
            name: "s1",
            question: "Does the model fit one worker a disk?",
            departure: NOT_SWIFT,
            spec: include_str!("../../../../examples/labs/object-store/s1.yaml"),
            venue: Venue::Processes,
            judge: |evidence| {
                accuracy(evidence, [[2.91, 3.47, 1.26], [6.54, 9.41, 4.80], [2.45, 5.18, 3.26]])
            },
        },
        Study {
            name: "s16",
            question: "Does it fit sixteen?",
            departure: NOT_SWIFT,
            spec: include_str!("../../../../examples/labs/object-store/s16.yaml"),
            venue: Venue::Processes,
            judge: |evidence| {
                accuracy(evidence, [[2.64, 4.00, 1.50], [27.06, 12.78, 3.13], [8.19, 7.60, 2.61]])
            },
        },
        Study {
            name: "timeouts",
            question: "At what rate do timeouts begin?",
            departure: "The rates go up in steps, so each bound is widened by one step. A node that times a connection \
                out is shunned for a while, which the paper does not mention of Swift.",
            spec: include_str!("../../../../examples/labs/object-store/timeouts.yaml"),
            venue: Venue::Simulator,
            judge: timeouts,
        },
    ],
};

/// With no faults, every second try and every failure is a timeout's.
fn timed_out(phase: &PhaseOutcome) -> f64 {
    (phase.requests.retries + phase.requests.failed) as f64 / phase.requests.scheduled as f64
}

/// Over the phases before timeouts begin, as in the paper; at one threshold, or at all.
fn mean_error(record: &Record, model: ModelName, threshold: Option<usize>) -> Option<f64> {
    let calm = record.phases.iter().filter(|phase| timed_out(phase) < ONSETS[0].0);
    let cells = calm
        .flat_map(|phase| phase.within.iter().enumerate())
        .filter(|(at, _)| threshold.is_none_or(|it| it == *at));
    let errors = cells.map(|(_, cell)| Some((cell.models.get(&model)? - cell.observed?).abs()));
    Some(mean(&errors.collect::<Option<Vec<_>>>()?))
}

/// `published` is table 2: each model's error in points, at 10, 50 and 100 ms.
fn accuracy(evidence: &Evidence<'_>, published: [[f64; 3]; 3]) -> Judged<Findings> {
    let variant = evidence.first()?;
    let mut phases: Vec<_> = variant.runs[0].result.record.phases.iter().collect();
    phases.sort_by(|a, b| a.rate.total_cmp(&b.rate));
    let names = || MODELS.iter().map(ToString::to_string);
    let header = ["req/s", "disk load", "timed out", "within", "observed"].map(str::to_owned);
    let mut shares = Sheet::new(
        "Each window is predicted from its own rate, miss ratios and disk times",
        header.into_iter().chain(names()),
    );
    for phase in &phases {
        let mut head =
            [Unit::Count.write(phase.rate), or_missing(phase.disk_load, percent), percent(timed_out(phase))];
        for cell in &phase.within {
            let figures =
                [cell.observed].into_iter().chain(MODELS.map(|model| cell.models.get(&model).copied()));
            shares.push(
                std::mem::take(&mut head)
                    .into_iter()
                    .chain([time(cell.seconds)])
                    .chain(figures.map(|it| or_missing(it, percent))),
            );
        }
    }
    let mut errors = Sheet::new(
        "Mean errors in points, with the paper's in brackets",
        ["within".to_owned()].into_iter().chain(names()),
    );
    let mut charts = Vec::new();
    for (at, threshold) in variant.experiment.thresholds.iter().enumerate().take(published[0].len()) {
        let cell = |(index, model): (usize, ModelName)| {
            let theirs =
                published.get(index).map(|errors| format!(" ({:.1})", errors[at])).unwrap_or_default();
            Unit::Points.bare(variant.mean(|it| mean_error(it, model, Some(at))).value) + &theirs
        };
        errors.push([time(threshold.seconds())].into_iter().chain(MODELS.into_iter().enumerate().map(cell)));
        charts.push(chart(&phases, at, threshold.seconds()));
    }
    let errors_of = |model| variant.values(|record| mean_error(record, model, None));
    let mut claims = vec![
        claim(
            "Until timeouts begin, union is close to what is measured.",
            "2.63% on average, over both scenarios",
            at_most(PUBLISHED_ERROR),
        )
        .tested_by("its mean error", Figure::mean(errors_of(ModelName::Union)), Unit::Points),
    ];
    for (index, what) in [(1, "every disk operation"), (2, "the wait for accept")] {
        let claimed = format!(
            "an error {} that of {}",
            Unit::Times.write(mean(&published[0]) / mean(&published[index])),
            MODELS[index]
        );
        claims.push(
            claim(format!("Counting {what} makes the model better."), claimed, at_most(1.0)).tested_by(
                "that ratio",
                Figure::ratio(&errors_of(ModelName::Union), &errors_of(MODELS[index])),
                Unit::Times,
            ),
        );
    }
    claims.push(
        claim(
            "Our variant, blocking, is as close here as union was in the paper.",
            "our aim, and no claim of the paper's",
            at_most(PUBLISHED_ERROR),
        )
        .tested_by("its mean error", Figure::mean(errors_of(ModelName::Blocking)), Unit::Points),
    );
    Ok(Findings { tables: vec![shares, errors], claims, charts })
}

fn chart(phases: &[&PhaseOutcome], threshold: usize, seconds: f64) -> Chart {
    let points = |share: &dyn Fn(&Within) -> Option<f64>| -> Vec<_> {
        phases.iter().filter_map(|phase| Some((phase.rate, share(phase.within.get(threshold)?)?))).collect()
    };
    let y = Axis::new("share of requests", Scale::Linear).format(share_label);
    let observed =
        Chart::new(format!("Within {}", time(seconds)), Axis::new("requests a second", Scale::Linear), y)
            .with("observed", Stroke::Solid, points(&|cell| cell.observed));
    MODELS.iter().fold(observed, |chart, model| {
        chart.with(model.to_string(), Stroke::Dashed, points(&|cell| cell.models.get(model).copied()))
    })
}

fn timeouts(evidence: &Evidence<'_>) -> Judged<Findings> {
    let mut sheet = Sheet::new(
        "The lowest rate, in req/s, at which this share times out",
        ["workers", "share", "observed", "union", "error", "blocking", "error"],
    );
    let mut claims = Vec::new();
    for variant in &evidence.variants {
        let processes =
            variant.cluster.node.event_loop().ok_or(LabError::Lacks("nodes that run event loops"))?.processes;
        let [first, second, ..] = &variant.runs[0].result.record.phases[..] else {
            return Err(LabError::Lacks("two phases"));
        };
        for (share, their_error) in ONSETS {
            let observed = variant
                .values(|record| Some(record.phases.iter().find(|phase| timed_out(phase) >= share)?.rate));
            let predicted = |model| {
                variant.each(|run| {
                    let measured = run.calibration()?.union(first.rate);
                    let mut union = measured
                        .ok_or(LabError::Lacks("a calibration.yaml that a run has written"))?
                        .as_model(model);
                    union.timeouts.share = share;
                    Ok(union.limit_rate(union.nodes()).unwrap_or(f64::NAN))
                })
            };
            let (union, blocking) = (predicted(ModelName::Union)?, predicted(ModelName::Blocking)?);
            let cells = |rates: &[f64]| {
                let error =
                    Some(Figure::ratio(rates, &observed).value - 1.0).filter(|error| error.is_finite());
                [Unit::Count.write(mean(rates)), or_missing(error, |it| format!("{:+.1}%", 100.0 * it))]
            };
            let head = [processes.to_string(), share_label(share), Unit::Count.write(mean(&observed))];
            sheet.push(head.into_iter().chain(cells(&union)).chain(cells(&blocking)));
            let ratio = Figure::ratio(&union, &observed);
            let allowed = their_error + (second.rate - first.rate).abs() / mean(&union);
            let statement = format!(
                "With {}, union foretells the rate at which {} time out.",
                counted(processes, "worker"),
                share_label(share)
            );
            claims.push(
                claim(
                    statement,
                    format!("within {} on average", share_label(their_error)),
                    between(1.0 - allowed, 1.0 + allowed),
                )
                .tested_by("the predicted rate over the observed", ratio, Unit::Times),
            );
        }
    }
    Ok(Findings { tables: vec![sheet], claims, ..Findings::default() })
}
