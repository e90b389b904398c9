//! The charts of a run.

use sojourn_control::record::{CurvePoint, Moment, NodeOutcome, Record, Stage, WindowOutcome};
use sojourn_crds::{Fault, FaultKind, Sla};

use crate::chart::{Axis, Chart, Event, Mark, Scale, Stroke};
use crate::units::{self, share_label};
use crate::words;

/// More nodes than this are drawn as dots, since their bars would be thinner than the gaps.
const MOST_BARS: usize = 48;
/// More decisions than this are marked on the chart of sizes alone.
const FEW_DECISIONS: usize = 16;

fn latency_axis() -> Axis {
    Axis::new("latency", Scale::Log).format(units::time)
}

/// For the share of requests within each latency.
pub fn distribution() -> Chart {
    let within = Axis::new("requests within", Scale::Linear).format(share_label);
    Chart::new("Distribution", latency_axis(), within.including(0.0).including(1.0))
}

/// For the share beyond each latency, on a scale that shows the rare ones.
pub fn tail() -> Chart {
    Chart::new(
        "Tail",
        latency_axis(),
        Axis::new("requests slower", Scale::Log).format(share_label).including(1.0),
    )
}

pub(crate) fn distributions(record: &Record, sla: &Sla) -> [Chart; 2] {
    let curve = |share: fn(&CurvePoint) -> Option<f64>| {
        record.distribution.iter().filter_map(move |point| Some((point.seconds, share(point)?)))
    };
    let (observed, predicted) = (curve(|point| Some(point.observed)), curve(|point| point.predicted));
    // Below one request's share there is nothing to compare with.
    let least = 0.5 / record.requests.scheduled.max(1) as f64;
    let beyond =
        move |(seconds, share): (f64, f64)| Some((seconds, 1.0 - share)).filter(|(_, rest)| *rest >= least);
    let objectives = || sla.objectives().map(|objective| (objective.latency.seconds(), objective.share()));
    [
        distribution()
            .with("observed", Stroke::Solid, observed.clone())
            .with("predicted", Stroke::Dashed, predicted.clone())
            .with("SLA", Stroke::Dots, objectives()),
        tail()
            .with("observed", Stroke::Solid, observed.filter_map(beyond))
            .with("predicted", Stroke::Dashed, predicted.filter_map(beyond))
            .with("SLA", Stroke::Dots, objectives().map(|(seconds, share)| (seconds, 1.0 - share))),
    ]
}

/// The seconds of the run in which a fault held. A kill is a moment.
pub(crate) fn extent(fault: &Fault, record: &Record) -> Option<(f64, f64)> {
    let from = fault.at.map_or(0.0, |at| at.seconds());
    let to = match (fault.kind, fault.duration) {
        (FaultKind::Kill, _) => from,
        (_, Some(duration)) => (from + duration.seconds()).min(record.seconds),
        (_, None) => record.seconds,
    };
    (from < record.seconds).then_some((from, to))
}

/// Load, size, the SLA's share and latency, over one axis of time.
pub(crate) fn over_time(record: &Record, sla: &Sla, faults: &[Fault]) -> Vec<Chart> {
    let (unit, unit_seconds) = units::time_unit(record.seconds);
    let end = record.seconds / unit_seconds;
    let mark = |event, (from, to): (f64, f64), label| Mark {
        event,
        from: from / unit_seconds,
        to: to / unit_seconds,
        label,
    };
    // Each chart has the marks, and names the kind that it is about.
    let chart = |title: &str, y: Axis, named: Option<Event>| {
        let label = |event, text: String| if named == Some(event) { text } else { String::new() };
        let misses = record.windows.iter().filter(|window| !window.met);
        let misses = misses.map(|it| mark(Event::Miss, (it.start, it.start + it.seconds), String::new()));
        let faults = faults.iter().filter_map(|fault| {
            Some(mark(Event::Fault, extent(fault, record)?, label(Event::Fault, words::fault(fault))))
        });
        let decisions = record.scaling.iter().map(|it| {
            mark(Event::Decision, (it.at, it.at), label(Event::Decision, format!("{}→{}", it.from, it.to)))
        });
        let x = Axis::new(unit, Scale::Linear).including(0.0).including(end);
        let chart = Chart::new(title, x, y).wide().marking(misses).marking(faults);
        chart.marking(
            decisions.filter(|_| named == Some(Event::Decision) || record.scaling.len() <= FEW_DECISIONS),
        )
    };
    let step = move |start: f64, seconds: f64, value: f64| {
        [start, start + seconds].map(|time| (time / unit_seconds, value))
    };
    let moments = |value: fn(&Moment) -> f64| {
        record.timeline.iter().flat_map(move |at| step(at.start, at.seconds, value(at)))
    };
    let windows = |value: fn(&WindowOutcome) -> Option<f64>| {
        let steps = record.windows.iter().filter_map(move |it| Some(step(it.start, it.seconds, value(it)?)));
        steps.flatten()
    };
    let advised = record.recommendations.iter().map(|it| (it.at / unit_seconds, f64::from(it.to)));
    let level = |value| [(0.0, value), (end, value)];
    // Each axis reaches a little past the line that matters, which the frame would otherwise hide.
    let shares = Axis::new("requests", Scale::Linear).format(share_label).including(1.0);
    let shares = shares.including((1.0 - 1.1 * (1.0 - sla.share())).max(0.0));
    let most = record.timeline.iter().map(|at| at.nodes).fold(0.0, f64::max);
    let sizes = Axis::new("nodes", Scale::Whole).including(0.0).including(1.05 * most);
    let latencies = latency_axis().including(1.2 * sla.latency.seconds());
    let mut charts = vec![
        chart("Load", Axis::new("req/s", Scale::Linear).including(0.0), Some(Event::Fault)).with(
            "offered",
            Stroke::Solid,
            moments(|at| at.rate),
        ),
        chart("Size", sizes, Some(Event::Decision))
            .with("serving", Stroke::Solid, moments(|at| at.nodes))
            .with("recommended", Stroke::Dots, advised),
        chart(&format!("Within {}, by SLA window", units::time(sla.latency.seconds())), shares, None)
            .with("observed", Stroke::Solid, windows(|window| window.observed))
            .with("predicted", Stroke::Dashed, windows(|window| window.predicted))
            .with("forecast", Stroke::Dashed, windows(|window| window.forecast))
            .with("SLA", Stroke::Guide, level(sla.share())),
    ];
    if windows(|window| window.latency.p99).next().is_some() {
        charts.push(
            chart("Latency, by SLA window", latencies, None)
                .with("p99", Stroke::Solid, windows(|window| window.latency.p99))
                .with("mean", Stroke::Solid, windows(|window| window.latency.mean))
                .with("p50", Stroke::Solid, windows(|window| window.latency.p50))
                .with("SLA's latency", Stroke::Guide, level(sla.latency.seconds())),
        );
    }
    charts
}

fn times(label: &str) -> Axis {
    Axis::new(label, Scale::Linear).format(units::time).including(0.0)
}

pub(crate) fn nodes(record: &Record) -> [Chart; 2] {
    let last = record.nodes.iter().map(|node| node.id.0).max().unwrap_or(0);
    let x = Axis::new("node", Scale::Whole).including(-0.5).including(f64::from(last) + 0.5);
    let stroke = if record.nodes.len() > MOST_BARS { Stroke::Dots } else { Stroke::Bars };
    let each = |figure: fn(&NodeOutcome) -> Option<f64>| {
        record.nodes.iter().filter_map(move |node| Some((f64::from(node.id.0), figure(node)?)))
    };
    let busy = Axis::new("time busy", Scale::Linear).format(share_label).including(0.0).including(1.0);
    [
        Chart::new("Disk load", x.clone(), busy).with("observed", stroke, each(|node| node.disk_load)),
        Chart::new("Disk queue", x, times("mean wait"))
            .with("observed", stroke, each(|node| node.disk_queue))
            .with("predicted", stroke, each(|node| node.predicted_disk_queue)),
    ]
}

pub(crate) fn stages(record: &Record) -> Option<Chart> {
    let observed = record.stages?.by_stage();
    let names = observed.map(|(stage, _)| match stage {
        Stage::Overhead => "network",
        Stage::Backlog => "backlog",
        _ => words::stage(stage),
    });
    let bars = |stages: [(Stage, f64); 4]| (0..).map(f64::from).zip(stages.map(|(_, seconds)| seconds));
    let is_predicted = |(place, _): &(f64, f64)| observed[*place as usize].0 != Stage::Backlog;
    let predicted = record.prediction.iter().filter_map(|accuracy| accuracy.stages);
    let chart = Chart::new("Stages", Axis::named(names), times("mean time a request"))
        .with("observed", Stroke::Bars, bars(observed))
        .with(
            "predicted",
            Stroke::Bars,
            predicted.flat_map(|stages| bars(stages.by_stage()).filter(is_predicted)),
        );
    Some(chart)
}
