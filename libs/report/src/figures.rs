//! The charts of a run.

use sojourn_control::record::{CurvePoint, Moment, Record, WindowOutcome};
use sojourn_crds::Sla;

use crate::chart::{Axis, Chart, Scale, Stroke};
use crate::units::{self, share_label};

/// The share within each latency, and the share beyond it on a scale that shows the tail.
pub(crate) fn distributions(record: &Record) -> [Chart; 2] {
    let latency = Axis::new("latency", Scale::Log).format(units::time);
    let curve = |share: fn(&CurvePoint) -> Option<f64>| {
        record.distribution.iter().filter_map(move |point| Some((point.seconds, share(point)?)))
    };
    let (observed, predicted) = (curve(|point| Some(point.observed)), curve(|point| point.predicted));
    // Below one request's share there is nothing to compare with.
    let least = 0.5 / record.requests.scheduled.max(1) as f64;
    let beyond =
        move |(seconds, share): (f64, f64)| Some((seconds, 1.0 - share)).filter(|(_, rest)| *rest >= least);
    let within =
        Axis::new("requests within", Scale::Linear).format(share_label).including(0.0).including(1.0);
    let slower = Axis::new("requests slower", Scale::Log).format(share_label).including(1.0);
    [
        Chart::new("Distribution", latency.clone(), within)
            .with("observed", Stroke::Solid, observed.clone())
            .with("predicted", Stroke::Dashed, predicted.clone()),
        Chart::new("Tail", latency, slower)
            .with("observed", Stroke::Solid, observed.filter_map(beyond))
            .with("predicted", Stroke::Dashed, predicted.filter_map(beyond)),
    ]
}

/// Load, size and the SLA's share, over one axis of time.
pub(crate) fn over_time(record: &Record, sla: &Sla) -> [Chart; 3] {
    let (unit, unit_seconds) = units::time_unit(record.seconds);
    let end = record.seconds / unit_seconds;
    let chart = |title: &str, y: Axis| {
        Chart::new(title, Axis::new(unit, Scale::Linear).including(0.0).including(end), y).wide()
    };
    let step = move |start: f64, seconds: f64, value: f64| {
        [start, start + seconds].map(|time| (time / unit_seconds, value))
    };
    let moments = |value: fn(&Moment) -> f64| {
        record.timeline.iter().flat_map(move |at| step(at.start, at.seconds, value(at)))
    };
    let windows = |share: fn(&WindowOutcome) -> Option<f64>| {
        record
            .windows
            .iter()
            .filter_map(move |window| Some(step(window.start, window.seconds, share(window)?)))
            .flatten()
    };
    let decisions =
        record.scaling.iter().map(|decision| (decision.at / unit_seconds, f64::from(decision.to)));
    let shares = Axis::new("requests", Scale::Linear).format(share_label).including(1.0);
    [
        chart("Load", Axis::new("req/s", Scale::Linear).including(0.0)).with(
            "",
            Stroke::Solid,
            moments(|at| at.rate),
        ),
        chart("Size", Axis::new("nodes", Scale::Whole).including(0.0))
            .with("serving", Stroke::Solid, moments(|at| at.nodes))
            .with("decided", Stroke::Dots, decisions),
        chart(&format!("Within {}, by SLA window", units::time(sla.latency.seconds())), shares)
            .with("observed", Stroke::Solid, windows(|window| window.observed))
            .with("predicted", Stroke::Dashed, windows(|window| window.predicted))
            .with("forecast", Stroke::Dashed, windows(|window| window.forecast))
            .with("SLA", Stroke::Guide, [(0.0, sla.share()), (end, sla.share())]),
    ]
}
