//! The tables of a run.

use sojourn_control::record::{Record, Stage, TenantOutcome, Tiers};
use sojourn_crds::Fault;

use crate::table::Table;
use crate::units::{count, moment, number, or_missing, percent, points, time};
use crate::{figures, verdict, words};

/// Predicted beside observed, for each phase and threshold.
pub(crate) fn phases(record: &Record) -> Table {
    let mut table = Table::new([
        "phase",
        "req/s",
        "nodes",
        "disk load",
        "within",
        "observed",
        "predicted",
        "error",
        "forecast",
    ]);
    for (index, phase) in record.phases.iter().enumerate() {
        let mut lead = [
            index.to_string(),
            number(phase.rate),
            phase.nodes.to_string(),
            or_missing(phase.disk_load, percent),
        ];
        for cell in &phase.within {
            let error = cell.predicted.zip(cell.observed).map(|(predicted, observed)| predicted - observed);
            table.push(std::mem::take(&mut lead).into_iter().chain([
                time(cell.seconds),
                or_missing(cell.observed, percent),
                or_missing(cell.predicted, percent),
                or_missing(error, |error| format!("{:+.1}", (1000.0 * error).round() / 10.0 + 0.0)),
                or_missing(cell.forecast, percent),
            ]));
        }
    }
    table
}

pub fn tenants(tenants: &[TenantOutcome]) -> Table {
    let bounds = tenants
        .iter()
        .take(1)
        .flat_map(|tenant| &tenant.within)
        .map(|cell| format!("within {}", time(cell.seconds)));
    let mut table = Table::new(
        ["tenant", "requests", "failed", "p50", "p99"].map(String::from).into_iter().chain(bounds),
    );
    for TenantOutcome { name, requests, latency, within } in tenants {
        let lead = [
            name.clone(),
            count(requests.scheduled),
            count(requests.scheduled.saturating_sub(requests.ok)),
            or_missing(latency.p50, time),
            or_missing(latency.p99, time),
        ];
        table.push(lead.into_iter().chain(within.iter().map(|cell| or_missing(cell.observed, percent))));
    }
    table
}

pub(crate) fn models(record: &Record) -> Table {
    let mut table = Table::new(["model", "mean error", "worst", "in range", "widest gap in mean time"]);
    for accuracy in &record.models {
        table.push([
            accuracy.model.to_string(),
            points(accuracy.errors.mean_error),
            points(accuracy.errors.max_error),
            percent(accuracy.in_range),
            or_missing(accuracy.gap.as_ref(), words::gap),
        ]);
    }
    table
}

pub(crate) fn scaling(record: &Record) -> Table {
    let mut table =
        Table::new(["at", if record.recommendations.is_empty() { "nodes" } else { "recommended" }, "why"]);
    for decision in record.scaling.iter().chain(&record.recommendations) {
        table.push([
            format!("{:.1} s", decision.at),
            format!("{} → {}", decision.from, decision.to),
            decision.reason.clone(),
        ]);
    }
    table
}

/// All that the charts over time mark, in order. Neighbouring windows that missed for one reason share a row.
pub(crate) fn events(record: &Record, faults: &[Fault]) -> Table {
    let decided = record.scaling.iter().map(|it| ("size", it));
    let decisions = decided.chain(record.recommendations.iter().map(|it| ("recommended", it)));
    let decisions =
        decisions.map(|(kind, it)| ((it.at, it.at), kind, format!("{} → {}: {}", it.from, it.to, it.reason)));
    let faults =
        faults.iter().filter_map(|it| Some((figures::extent(it, record)?, "fault", words::fault(it))));
    let runs = record.windows.chunk_by(|a, b| (a.met, a.bottleneck) == (b.met, b.bottleneck));
    let misses = runs.filter(|run| !run[0].met).map(|run| {
        let end = run[0].start + run.iter().map(|window| window.seconds).sum::<f64>();
        ((run[0].start, end), "SLA missed", or_missing(run[0].bottleneck, verdict::name))
    });
    let mut events: Vec<_> = faults.chain(misses).chain(decisions).collect();
    events.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
    let mut table = Table::new(["from", "to", "event", "detail"]);
    for ((from, to), kind, detail) in events {
        table.push([
            moment(from),
            if to > from { moment(to) } else { String::new() },
            kind.to_owned(),
            detail,
        ]);
    }
    table
}

pub(crate) fn stages(record: &Record) -> Table {
    let mut table = Table::new(["stage", "observed", "predicted"]);
    let predicted =
        record.prediction.as_ref().and_then(|accuracy| accuracy.stages).map(|stages| stages.by_stage());
    for (index, (stage, observed)) in record.stages.iter().flat_map(|stages| stages.by_stage()).enumerate() {
        let predicted = predicted.filter(|_| stage != Stage::Backlog).map(|stages| stages[index].1);
        table.push([words::stage(stage).to_owned(), time(observed), or_missing(predicted, time)]);
    }
    table
}

pub(crate) fn nodes(record: &Record) -> Table {
    let mut table = Table::new([
        "node",
        "served for",
        "reads",
        "from memory",
        "from origin",
        "disk load",
        "disk service",
        "disk queue",
        "predicted",
    ]);
    for node in &record.nodes {
        let (Tiers { memory, origin, .. }, reads) = (node.tiers, node.tiers.reads());
        let share = |part: u64| or_missing((reads > 0).then(|| part as f64 / reads as f64), percent);
        table.push([
            node.id.to_string(),
            time(node.seconds),
            count(reads),
            share(memory),
            share(origin),
            or_missing(node.disk_load, percent),
            or_missing(node.disk_service, time),
            or_missing(node.disk_queue, time),
            or_missing(node.predicted_disk_queue, time),
        ]);
    }
    table
}
