//! What a run found, in sentences.

use std::fmt;

use maud::{Markup, Render, html};
use sojourn_control::record::{Gap, Quantiles, Record, Requests, Stage, Verdict};
use sojourn_crds::{Fault, FaultKind};
use sojourn_workload::TraceSummary;

use crate::units::{amount, count, counted, number, or_missing, percent, points, time};
use crate::verdict::limit_and_advice;
use crate::{Backend, RunResult};

pub struct Finding {
    pub topic: &'static str,
    pub text: String,
    /// `None` for a plain fact.
    pub good: Option<bool>,
}

impl Finding {
    pub fn fact(topic: &'static str, text: impl ToString) -> Self {
        Self { topic, text: text.to_string(), good: None }
    }

    pub fn warning(text: impl ToString) -> Self {
        Self { good: Some(false), ..Self::fact("Warning", text) }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:<12}{}", self.topic, self.text)
    }
}

/// For a terminal, a line each.
pub fn lines(findings: impl IntoIterator<Item = Finding>) -> String {
    findings.into_iter().map(|finding| finding.to_string()).collect::<Vec<_>>().join("\n")
}

impl Render for Finding {
    fn render(&self) -> Markup {
        html! {
            p.finding.good[self.good == Some(true)].bad[self.good == Some(false)] {
                strong { (self.topic) } " " span { (self.text) }
            }
        }
    }
}

/// Whether the SLA was met, how good the prediction was, what limited the cluster, and what to change.
pub(crate) fn verdict(result: &RunResult) -> Vec<Finding> {
    [sla(result), prediction(&result.record)].into_iter().chain(limit_and_advice(result)).collect()
}

pub(crate) fn particulars(result: &RunResult) -> Vec<Finding> {
    let record = &result.record;
    let mut findings = vec![
        requests(&record.requests, result.spec.cluster.spec.origin.is_none()),
        Finding::fact("Latency", latency(&record.latency)),
        Finding::fact("Cluster", cluster(record)),
    ];
    findings.extend(result.trace.iter().flat_map(input));
    findings.extend(record.warnings.iter().map(Finding::warning));
    findings
}

/// Where and on what the run took place.
pub(crate) fn setting(result: &RunResult) -> String {
    let backend = match result.backend {
        Backend::Local => format!("local processes, reading through {}", result.io_engine),
        Backend::Kubernetes => format!("Kubernetes, reading through {}", result.io_engine),
        Backend::Sim => "simulated".to_owned(),
    };
    let disks = match (result.shaped, result.backend) {
        (true, _) => "shaped devices",
        (false, Backend::Sim) => "assumed volumes",
        (false, _) => "volumes at their own speed",
    };
    format!("{backend}; {disks}; seed {}", result.seed)
}

fn sla(result: &RunResult) -> Finding {
    let (record, sla) = (&result.record, &result.spec.cluster.spec.sla);
    let Some(fraction) = record.sla.fraction else {
        return Finding { topic: "SLA", text: "not tested: no request was measured".to_owned(), good: None };
    };
    let (missed, windows) =
        (record.windows.iter().filter(|window| !window.met).count(), record.windows.len());
    let outcome = match missed {
        0 => "met in every window".to_owned(),
        _ => format!(
            "missed in {missed} of {} ({})",
            counted(windows, "window"),
            time(record.sla.violation_seconds)
        ),
    };
    let latency = time(sla.latency.seconds());
    let also = sla
        .also
        .iter()
        .map(|also| format!(" and {}% within {}", also.percentile, time(also.latency.seconds())));
    let (also, whole) = (also.collect::<String>(), percent(fraction));
    let text = format!("{}% within {latency}{also}: {outcome}; {whole} over the whole run", sla.percentile);
    Finding { topic: "SLA", text, good: Some(record.sla.met) }
}

pub(crate) fn closeness(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Close => "close",
        Verdict::Rough => "rough",
        Verdict::FarOff => "far off",
    }
}

fn prediction(record: &Record) -> Finding {
    let Some(accuracy) = &record.prediction else {
        return Finding {
            topic: "Prediction",
            text: "none: there was too little to go by".to_owned(),
            good: None,
        };
    };
    let verdict = closeness(accuracy.verdict);
    let (mean, worst) = (points(accuracy.errors.mean_error), points(accuracy.errors.max_error));
    let mut text =
        format!("{verdict}: {} erred by {mean} points on average and {worst} at worst", accuracy.model);
    if let Some(widest) = accuracy.gap.as_ref().filter(|_| accuracy.verdict != Verdict::Close) {
        text += &format!("; the widest gap is {}", gap(widest));
    }
    if let Some(why) = &accuracy.why_not {
        text +=
            &format!("; {} of the requests came outside its range: {why}", percent(1.0 - accuracy.in_range));
    }
    Finding { topic: "Prediction", text, good: Some(accuracy.verdict == Verdict::Close) }
}

pub fn input(trace: &TraceSummary) -> [Finding; 2] {
    [Finding::fact("Input", trace), Finding::fact("Read as", &trace.layout)]
}

/// Only where bodies were `verified` can any be called corrupt, or none.
pub fn requests(requests: &Requests, verified: bool) -> Finding {
    let [scheduled, ok, failed, corrupt] =
        [requests.scheduled, requests.ok, requests.failed, requests.corrupt].map(count);
    let causes =
        [(requests.errors, "errors"), (requests.timed_out, "timed out"), (requests.dropped, "dropped")];
    let causes: Vec<_> =
        causes.iter().filter(|(n, _)| *n > 0).map(|(n, cause)| format!("{} {cause}", count(*n))).collect();
    let causes = if causes.is_empty() { String::new() } else { format!(" ({})", causes.join(", ")) };
    let besides = [
        (requests.retries, "tried again"),
        (requests.extra_reads, "extra reads"),
        (requests.declined, "reads declined by a busy node"),
        (requests.forwarded, "served by their home site"),
    ];
    let besides: String =
        besides.iter().filter(|(n, _)| *n > 0).map(|(n, what)| format!("; {} {what}", count(*n))).collect();
    let corrupt = if verified { format!(", {corrupt} corrupt") } else { String::new() };
    Finding {
        topic: "Requests",
        text: format!("{scheduled} scheduled, {ok} ok, {failed} failed{causes}{corrupt}{besides}"),
        good: Some(requests.ok == requests.scheduled),
    }
}

fn latency(latency: &Quantiles) -> String {
    let parts = [
        ("p50", latency.p50),
        ("p95", latency.p95),
        ("p99", latency.p99),
        ("p99.9", latency.p999),
        ("max", latency.max),
    ];
    parts.map(|(name, seconds)| format!("{name} {}", or_missing(seconds, time))).join(", ")
}

fn cluster(record: &Record) -> String {
    let sizes = || record.timeline.iter().map(|moment| moment.nodes.round() as u32);
    let (fewest, most) = (sizes().min().unwrap_or(0), sizes().max().unwrap_or(0));
    let size = if fewest == most { counted(most, "node") } else { format!("{fewest} to {most} nodes") };
    let reads = record.tiers.reads().max(1);
    let [memory, disk, origin] = [record.tiers.memory, record.tiers.disk, record.tiers.origin]
        .map(|part| percent(part as f64 / reads as f64));
    let replica = match record.tiers.replica {
        0 => String::new(),
        some => format!("{} from a replica, ", percent(some as f64 / reads as f64)),
    };
    let writes = match record.storage.writes {
        0 => String::new(),
        some => format!("; {} writes", count(some)),
    };
    format!(
        "{size}, {} node-seconds; reads came {memory} from memory, {disk} from disk, {replica}{origin} from the origin{writes}",
        amount(record.node_seconds)
    )
}

/// Short enough to stand above a chart.
pub(crate) fn fault(fault: &Fault) -> String {
    let nodes = match &fault.nodes[..] {
        [] => "all nodes".to_owned(),
        [only] => format!("node {only}"),
        some @ ([_, _] | [_, _, _]) => {
            format!("nodes {}", some.iter().map(u32::to_string).collect::<Vec<_>>().join(", "))
        }
        many => counted(many.len(), "node"),
    };
    match fault.kind {
        FaultKind::Slow => format!("{nodes} slowed {}×", number(fault.factor())),
        FaultKind::Fluctuate => format!("{nodes} fluctuating {}×", number(fault.factor())),
        FaultKind::Pause => format!("{nodes} paused"),
        FaultKind::Kill => format!("{nodes} killed"),
    }
}

pub fn stage(stage: Stage) -> &'static str {
    match stage {
        Stage::Backlog => "access point backlog",
        Stage::DiskQueue => "disk queue",
        Stage::Service => "service",
        Stage::Overhead => "network and proxy",
    }
}

pub(crate) fn gap(gap: &Gap) -> String {
    let place = gap.node.map(|node| format!(", mostly on node {node}")).unwrap_or_default();
    format!("{}{place}: {} observed, {} predicted", stage(gap.stage), time(gap.observed), time(gap.predicted))
}
