//! Suresh et al.: the simulation study of section 6, and the experiments of section 5 over real processes.

use sojourn_crds::{ExperimentSpec, Mix, Selection, Span};
use sojourn_report::chart::{Axis, Chart, Scale, Stroke};
use sojourn_report::units::share_label;

use super::name_of;
use crate::claim::{about, at_least, at_most, claim};
use crate::evidence::{Evidence, Judged, Variant};
use crate::figure::{Figure, Unit, greatest, mean};
use crate::findings::{Findings, Sheet};
use crate::requests::{Row, counts, quantile};
use crate::{Lab, LabError, Run, Study, Venue};

/// The paper counts a node's reads in bins of this many seconds.
const BIN: f64 = 0.1;
const SIMULATED: &str = "The runs are under half as long as the paper's, and C3's rate control starts later than the \
    printed algorithm's. The bounds are our reading of the paper's words, which give no figures.";

pub(super) const LAB: Lab = Lab {
    name: "c3",
    topic: "What adaptive replica selection does to the tail",
    source: "Suresh, Canini, Schmid and Feldmann, C3: Cutting Tail Latency in Cloud Data Stores via Adaptive Replica Selection",
    studies: &[
        Study {
            name: "fluctuation",
            question: "Which policy copes as the servers' speeds change?",
            departure: SIMULATED,
            spec: include_str!("../../../../examples/labs/c3/fluctuation.yaml"),
            venue: Venue::Simulator,
            judge: fluctuation,
        },
        Study {
            name: "skew",
            question: "Does that hold when a few clients send most requests?",
            departure: SIMULATED,
            spec: include_str!("../../../../examples/labs/c3/skew.yaml"),
            venue: Venue::Simulator,
            judge: skew,
        },
        Study {
            name: "mixes",
            question: "Does C3 beat the dynamic snitch under YCSB's three mixes?",
            departure: "These are six small nodes for seconds, not 15 of Cassandra for ten million operations. Their \
                speeds are made to fluctuate, and the snitch has no iowait to go by.",
            spec: include_str!("../../../../examples/labs/c3/mixes.yaml"),
            venue: Venue::Processes,
            judge: mixes,
        },
        Study {
            name: "oscillation",
            question: "Does the snitch make the load swing from node to node?",
            departure: "The paper takes this from its runs of the mixes, and our table of those has it too. Here keys \
                are uniform and nothing is cached, so that no hot key passes for a swing.",
            spec: include_str!("../../../../examples/labs/c3/oscillation.yaml"),
            venue: Venue::Processes,
            judge: oscillation,
        },
        Study {
            name: "slow-node",
            question: "How do the sending rates follow a node that slows down?",
            departure: "The paper plots each coordinator's limit. These are the reads that both access points really sent.",
            spec: include_str!("../../../../examples/labs/c3/slow-node.yaml"),
            venue: Venue::Processes,
            judge: slow_node,
        },
    ],
};

fn selection(variant: &Variant<'_>) -> Selection {
    variant.cluster.access_points.selection
}

fn under_c3<'a>(evidence: &'a Evidence<'a>) -> impl Iterator<Item = &'a Variant<'a>> {
    evidence.variants.iter().filter(|variant| selection(variant) == Selection::C3)
}

fn under<'a>(evidence: &'a Evidence<'a>, variant: &Variant<'_>, other: Selection) -> Judged<&'a Variant<'a>> {
    evidence.like(variant, |cluster, _| cluster.access_points.selection = other)
}

fn p99(variant: &Variant<'_>) -> Vec<f64> {
    variant.values(|record| record.latency.p99)
}

/// A rival's p99 over C3's.
fn lead(evidence: &Evidence<'_>, c3: &Variant<'_>, rival: Selection) -> Judged<Figure> {
    Ok(Figure::ratio(&p99(under(evidence, c3, rival)?), &p99(c3)))
}

/// A row for each case, and a column for each policy.
fn tails(evidence: &Evidence<'_>, case: &str, name: impl Fn(&ExperimentSpec) -> String) -> Judged<Sheet> {
    let mut policies: Vec<_> = evidence.variants.iter().map(selection).collect();
    policies.dedup();
    let mut sheet = Sheet::new("p99", [case.to_owned()].into_iter().chain(policies.iter().map(name_of)));
    for c3 in under_c3(evidence) {
        let cell =
            |policy: &Selection| Ok(Figure::mean(p99(under(evidence, c3, *policy)?)).brief(Unit::Seconds));
        sheet.push(
            [Ok(name(&c3.experiment))]
                .into_iter()
                .chain(policies.iter().map(cell))
                .collect::<Judged<Vec<_>>>()?,
        );
    }
    Ok(sheet)
}

fn fluctuation(evidence: &Evidence<'_>) -> Judged<Findings> {
    let period = |experiment: &ExperimentSpec| {
        experiment.faults.first().map(|fault| Span(fault.period())).unwrap_or_default()
    };
    let rate = |experiment: &ExperimentSpec| {
        experiment.phases.first().and_then(|phase| phase.rate).unwrap_or_default()
    };
    let busiest = greatest(evidence.variants.iter().map(|variant| rate(&variant.experiment)));
    let case = |busy: bool, millis| {
        let fits = |it: &&Variant<'_>| {
            (rate(&it.experiment) == busiest) == busy && period(&it.experiment) == Span::millis(millis)
        };
        under_c3(evidence)
            .find(fits)
            .ok_or(LabError::Lacks("c3 at two loads and periods of 10, 100 and 500 ms"))
    };
    let (quick, slow) = (case(true, 10)?, case(true, 500)?);
    let worsening = |policy| {
        let [slow, usual] = [500, 100].map(|millis| under(evidence, case(false, millis)?, policy));
        Judged::Ok(Figure::ratio(&p99(slow?), &p99(usual?)))
    };
    let (least, turns) = (Selection::LeastOutstanding, Selection::RoundRobin);
    let claims = vec![
        claim(
            "When speeds change every 10 ms, C3 is no better than least-outstanding.",
            "about alike",
            about(1.0),
        )
        .tested_by(
            "that policy's p99 over C3's at high load",
            lead(evidence, quick, least)?,
            Unit::Times,
        ),
        claim("When speeds change every 10 ms, C3 is no better than round robin.", "about alike", about(1.0))
            .tested_by("that policy's p99 over C3's", lead(evidence, quick, turns)?, Unit::Times),
        claim("With slower changes, least-outstanding falls behind C3.", "it worsens more", at_least(1.0))
            .tested_by("its p99 over C3's at 500 ms", lead(evidence, slow, least)?, Unit::Times),
        claim(
            "Rate control without ranking does not cut the tail.",
            "round robin stays behind",
            at_least(1.0),
        )
        .tested_by("its p99 over C3's at 500 ms", lead(evidence, slow, turns)?, Unit::Times),
        claim("C3 stays near the oracle.", "relatively close", at_most(2.0)).tested_by(
            "C3's p99 over the oracle's at 500 ms",
            Figure::ratio(&p99(slow), &p99(under(evidence, slow, Selection::Oracle)?)),
            Unit::Times,
        ),
        claim("At low load, C3's tail levels off as changes get slower.", "a plateau", at_most(1.25))
            .tested_by("its p99 at 500 ms over that at 100 ms", worsening(Selection::C3)?, Unit::Times),
        claim("At low load, the tail of least-outstanding goes on rising.", "it worsens", at_least(1.0))
            .tested_by("its p99 at 500 ms over that at 100 ms", worsening(least)?, Unit::Times),
    ];
    let name = |it: &ExperimentSpec| format!("{}, {}", Unit::Count.write(rate(it)), period(it));
    Ok(Findings { tables: vec![tails(evidence, "req/s, period", name)?], claims, ..Findings::default() })
}

fn skew(evidence: &Evidence<'_>) -> Judged<Findings> {
    let name = |experiment: &ExperimentSpec| {
        let skew = experiment.simulation.skew.as_ref();
        skew.map_or_else(String::new, |it| {
            format!("{} send {}", share_label(it.access_points), share_label(it.requests))
        })
    };
    let mut claims = Vec::new();
    for c3 in under_c3(evidence) {
        for rival in [Selection::LeastOutstanding, Selection::RoundRobin] {
            let statement =
                format!("When {} of the requests, C3 is ahead of {}.", name(&c3.experiment), name_of(&rival));
            claims.push(claim(statement, "ahead at either skew", at_least(1.0)).tested_by(
                "that policy's p99 over C3's",
                lead(evidence, c3, rival)?,
                Unit::Times,
            ));
        }
    }
    Ok(Findings { tables: vec![tails(evidence, "clients", name)?], claims, ..Findings::default() })
}

fn reads(run: &Run) -> Judged<Vec<Row>> {
    Ok(run.served()?.into_iter().filter(|row| row.method == "GET").collect())
}

/// One list for each figure, from one list for each run.
fn columns<const N: usize>(runs: &[[f64; N]]) -> [Vec<f64>; N] {
    std::array::from_fn(|column| runs.iter().map(|run| run[column]).collect())
}

fn mixes(evidence: &Evidence<'_>) -> Judged<Findings> {
    let mut sheet = Sheet::new(
        "Reads, from a closed loop. The swing is the p99 less the median of the busiest node's reads in 100 ms.",
        ["reads", "selection", "reads/s", "swing", "mean", "p50", "p99", "p99.9"],
    );
    let mut claims = Vec::new();
    for c3 in under_c3(evidence) {
        let mix = c3.experiment.mix.unwrap_or(Mix::READS);
        let read_share = mix.read / (mix.read + mix.write);
        let mut measure = |variant: &Variant<'_>| {
            let figures = columns(&variant.each(|run| {
                let rows = reads(run)?;
                let all: Vec<_> = rows.iter().map(Row::latency).collect();
                let [.., swing] = spread(&busiest_load(&rows, run));
                let [p50, p99, p999] = [0.5, 0.99, 0.999].map(|share| quantile(&all, share));
                Ok([
                    all.len() as f64 / run.result.record.seconds,
                    swing,
                    mean(&all),
                    p50,
                    p99,
                    p999,
                    p999 - p50,
                ])
            })?);
            let [rate, swing, times @ .., gap] = figures;
            let names = [
                share_label(read_share),
                name_of(&selection(variant)),
                Unit::Count.write(mean(&rate)),
                Unit::Count.write(mean(&swing)),
            ];
            sheet.push(names.into_iter().chain(times.iter().map(|all| Unit::Seconds.write(mean(all)))));
            Judged::Ok((rate, gap))
        };
        let ((rate, gap), (snitch_rate, snitch_gap)) =
            (measure(c3)?, measure(under(evidence, c3, Selection::DynamicSnitch)?)?);
        let (name, narrowing, gain, least_gain) = match read_share {
            1.0 => ("Read-only", 2.6, "by 26% to 43%, over all mixes", 1.26),
            0.75.. => ("Read-heavy", 83.91 / 24.5, "by 43%", 1.43),
            _ => ("Update-heavy", 2.6, "by 26%", 1.26),
        };
        claims.extend([
            claim(
                format!("{name}: C3 narrows the gap from the median to p99.9."),
                Unit::Times.write(narrowing),
                at_least(narrowing),
            )
            .tested_by(
                "the snitch's gap over C3's",
                Figure::ratio(&snitch_gap, &gap),
                Unit::Times,
            ),
            claim(format!("{name}: C3 raises the throughput."), gain, at_least(least_gain)).tested_by(
                "its reads a second over the snitch's",
                Figure::ratio(&rate, &snitch_rate),
                Unit::Times,
            ),
        ]);
    }
    Ok(Findings { tables: vec![sheet], claims, ..Findings::default() })
}

/// The reads that were sent to a node in each bin of a run.
fn load_on(node: u32, rows: &[Row], run: &Run) -> Vec<f64> {
    counts(
        rows.iter().filter(|row| row.node == node).map(|row| row.scheduled),
        BIN,
        run.result.record.seconds,
    )
}

fn busiest_load(rows: &[Row], run: &Run) -> Vec<f64> {
    let nodes = (0..run.result.spec.cluster.spec.nodes).map(|node| load_on(node, rows, run));
    nodes.max_by(|a, b| mean(a).total_cmp(&mean(b))).unwrap_or_default()
}

/// p1, the median, p99, and the swing between the last two.
fn spread(load: &[f64]) -> [f64; 4] {
    let [low, median, high] = [0.01, 0.5, 0.99].map(|share| quantile(load, share));
    [low, median, high, high - median]
}

fn load_chart(title: &str) -> Chart {
    let y = Axis::new("reads in 100 ms", Scale::Linear).including(0.0);
    Chart::new(title, Axis::new("seconds", Scale::Linear), y).wide()
}

fn over_time(load: &[f64]) -> impl Iterator<Item = (f64, f64)> {
    load.iter().enumerate().map(|(bin, reads)| (bin as f64 * BIN, *reads))
}

fn oscillation(evidence: &Evidence<'_>) -> Judged<Findings> {
    let mut sheet = Sheet::new(
        "Reads in 100 ms at each run's busiest node",
        ["selection", "p1", "median", "p99", "p99 less median"],
    );
    let mut chart = load_chart("The busiest node, in the first run");
    let c3 = under_c3(evidence).next().ok_or(LabError::Lacks("a run under c3"))?;
    let mut ranges = Vec::new();
    for variant in [c3, under(evidence, c3, Selection::DynamicSnitch)?] {
        let loads = variant.each(|run| Ok(busiest_load(&reads(run)?, run)))?;
        let figures = columns(&loads.iter().map(|load| spread(load)).collect::<Vec<_>>());
        let name = name_of(&selection(variant));
        chart = chart.with(&name, Stroke::Solid, over_time(&loads[0]));
        sheet.push([name].into_iter().chain(figures.iter().map(|all| Unit::Count.write(mean(all)))));
        let [.., range] = figures;
        ranges.push(range);
    }
    let claims = vec![
        claim(
            "The busiest node's load swings less under C3 than under the snitch.",
            "a smaller range",
            at_least(1.0),
        )
        .tested_by(
            "the snitch's range from median to p99 over C3's",
            Figure::ratio(&ranges[1], &ranges[0]),
            Unit::Times,
        ),
    ];
    Ok(Findings { tables: vec![sheet], claims, charts: vec![chart] })
}

fn slow_node(evidence: &Evidence<'_>) -> Judged<Findings> {
    let header = ["selection", "before", "slowed", "its capacity then", "after", "p99 while slowed"];
    let mut sheet = Sheet::new("Reads a second that are sent to the slow node", header);
    let (mut chart, mut claims) = (load_chart("The slow node, in the first run"), Vec::new());
    for variant in &evidence.variants {
        let Variant { cluster, experiment, .. } = variant;
        let slowdown = || {
            let (fault, device) = (experiment.faults.first()?, cluster.node.device.as_ref()?);
            Some((
                *fault.nodes.first()?,
                f64::from(device.concurrency) / (device.mean.seconds() * fault.factor()),
            ))
        };
        let (node, capacity) = slowdown().ok_or(LabError::Lacks("a node that is slowed by a factor"))?;
        let loads = variant.each(|run| Ok(load_on(node, &reads(run)?, run)))?;
        // The second half of each phase, when the rates have had time to adapt.
        let settled = |phase: usize| {
            let phase =
                variant.runs[0].result.record.phases.get(phase).ok_or(LabError::Lacks("three phases"))?;
            let [from, to] =
                [0.5, 1.0].map(|part| ((phase.start + part * phase.seconds) / BIN).round() as usize);
            Judged::Ok(
                loads
                    .iter()
                    .map(|load| mean(load.get(from..to).unwrap_or_default()) / BIN)
                    .collect::<Vec<_>>(),
            )
        };
        let (before, slowed, after, name) =
            (settled(0)?, settled(1)?, settled(2)?, name_of(&selection(variant)));
        let rates =
            [mean(&before), mean(&slowed), capacity, mean(&after)].map(|rate| Unit::Count.write(rate));
        let tail = Figure::mean(variant.phase_values(1, |phase| phase.latency.p99)).brief(Unit::Seconds);
        sheet.push([name.clone()].into_iter().chain(rates).chain([tail]));
        chart = chart.with(&name, Stroke::Solid, over_time(&loads[0]));
        // Ranking steers away from a slow node before any limit is reached.
        let (by, how_much, bounds) = match selection(variant) {
            Selection::C3 => ("C3", "no more than", at_most(1.0)),
            _ => ("Rate control alone", "about what", about(1.0)),
        };
        claims.extend([
            claim(
                format!("{by} sends a slow node {how_much} it can serve."),
                "the limit drops to its capacity",
                bounds,
            )
            .tested_by(
                "the rate over that capacity",
                Figure::ratio(&slowed, &vec![capacity; slowed.len()]),
                Unit::Times,
            ),
            claim(
                format!("{by} gives the node its load back once it recovers."),
                "the rate climbs back",
                about(1.0),
            )
            .tested_by(
                "the rate afterwards over that before",
                Figure::ratio(&after, &before),
                Unit::Times,
            ),
        ]);
    }
    Ok(Findings { tables: vec![sheet], claims, charts: vec![chart] })
}
