//! What limited a run, and what to change, from the bottlenecks and the sizing in its record.

use std::cmp::{Ordering, Reverse};

use sojourn_control::Bottleneck;
use sojourn_control::record::{Accuracy, NodeOutcome, Record, Sizing, Verdict, WindowOutcome};
use sojourn_crds::{Autoscaling, Fault, ScalingPolicy, Selection, StorageClusterSpec};

use crate::units::{amount, counted, moment, or_missing, percent, rate, time};
use crate::words::{self, Finding};
use crate::{Backend, RunResult, figures};

/// At this multiple of the load that was seen, limits that the model knows nothing of may come first.
const FAR_BEYOND: f64 = 4.0;

pub(crate) fn headline(record: &Record) -> String {
    let missed = record.windows.iter().filter(|window| !window.met).count();
    let sla = match (record.sla.fraction, missed) {
        (None, _) => return "No request was measured.".to_owned(),
        (_, 0) if !record.complete => "The SLA was met until the run was cut short".to_owned(),
        (_, 0) => "The SLA was met".to_owned(),
        _ => format!("The SLA was missed in {missed} of {}", counted(record.windows.len(), "window")),
    };
    match &record.prediction {
        Some(accuracy) => format!("{sla}. The prediction was {}.", words::closeness(accuracy.verdict)),
        None => format!("{sla}."),
    }
}

/// Nothing for a run without requests, nor for misses that an earlier version left unexplained.
pub(crate) fn limit_and_advice(result: &RunResult) -> Vec<Finding> {
    let run = Run {
        record: &result.record,
        cluster: &result.spec.cluster.spec,
        faults: &result.spec.experiment.spec.faults,
        backend: result.backend,
    };
    let (limit, advice) = match &causes(run.record)[..] {
        [] if run.record.sla.met && run.record.sla.fraction.is_some() => (run.headroom(), run.saving()),
        [] => return Vec::new(),
        [(main, windows), others @ ..] => {
            let mut limit = run.cause(*main, windows);
            for (other, windows) in others.iter().take(2) {
                limit += &format!("; in {}, {}", counted(windows.len(), "other window"), name(*other));
            }
            (limit, run.cure(*main))
        }
    };
    vec![Finding::fact("Limit", limit), Finding::fact("Advice", advice)]
}

/// With the windows that each spoiled, the commonest first.
fn causes(record: &Record) -> Vec<(Bottleneck, Vec<&WindowOutcome>)> {
    let mut causes: Vec<(Bottleneck, Vec<_>)> = Vec::new();
    for (cause, window) in record.windows.iter().filter_map(|window| Some((window.bottleneck?, window))) {
        match causes.iter_mut().find(|(known, _)| *known == cause) {
            Some((_, windows)) => windows.push(window),
            None => causes.push((cause, vec![window])),
        }
    }
    causes.sort_by_key(|(_, windows)| Reverse(windows.len()));
    causes
}

pub(crate) fn name(cause: Bottleneck) -> String {
    match cause {
        Bottleneck::Capacity => "the disks' queues".to_owned(),
        Bottleneck::SlowNode(id) => format!("node {id}'s slow disks"),
        Bottleneck::HotKey(id) => format!("a hot key on node {id}"),
        Bottleneck::AccessPoint => "the access points, the network or the CPUs".to_owned(),
        Bottleneck::Origin => "the origin".to_owned(),
        Bottleneck::DiskSpeed => "the disks' speed".to_owned(),
        Bottleneck::Failures => "failed requests".to_owned(),
        Bottleneck::Outage(id) => format!("the outage of node {id}"),
    }
}

struct Run<'a> {
    record: &'a Record,
    cluster: &'a StorageClusterSpec,
    faults: &'a [Fault],
    backend: Backend,
}

impl Run<'_> {
    fn scaling(&self) -> Option<&Autoscaling> {
        let sizes = self.cluster.size_range();
        let scaling = self.cluster.autoscaling.as_ref().filter(|_| sizes.start() < sizes.end());
        scaling.filter(|scaling| scaling.policy != ScalingPolicy::Static)
    }

    /// To follow any size from a model that this very run did not bear out.
    fn caveat(&self) -> &'static str {
        let held = |accuracy: &Accuracy| accuracy.verdict == Verdict::Close && accuracy.in_range > 0.5;
        match self.record.prediction.as_ref().is_some_and(held) {
            true => "",
            false => ". This run did not confirm the model, so check that with another",
        }
    }

    fn headroom(&self) -> String {
        let Some(Sizing { rate: busiest, nodes, highest_rate: Some(highest), .. }) = self.record.sizing
        else {
            let loads = self.record.phases.iter().filter_map(|phase| phase.disk_load);
            let load = or_missing(loads.reduce(f64::max), percent);
            return format!("none was reached; in the busiest phase the disks were {load} busy");
        };
        let (offered, nodes, limit) = (rate(busiest), counted(nodes, "node"), roughly(highest));
        let unseen =
            if highest > FAR_BEYOND * busiest { ", if the CPUs and the network keep up" } else { "" };
        format!(
            "none was reached. The busiest window had {offered} on {nodes}; the model puts the limit of that size \
             at {limit}{unseen}"
        )
    }

    fn saving(&self) -> String {
        let Some(Sizing { rate: busiest, nodes, nodes_needed: Some(needed), .. }) = self.record.sizing else {
            return "nothing has to change. The model gives no size for this run; to find the least, sweep \
                    cluster.nodes"
                .to_owned();
        };
        // Fewer nodes than copies would give up more than latency.
        let (needed, busiest) = (needed.max(self.cluster.replication.min(nodes)), rate(busiest));
        let advice = if self.scaling().is_some() {
            let (used, fixed) = (self.record.node_seconds, f64::from(needed) * self.record.seconds);
            format!(
                "{}. Autoscaling took {} node-seconds; a fixed {}, enough for the peak, would take {}",
                if used <= fixed { "change nothing" } else { "a fixed size may cost less" },
                amount(used),
                counted(needed, "node"),
                amount(fixed)
            )
        } else {
            match needed.cmp(&nodes) {
                Ordering::Less => format!("try nodes: {needed}, which the model finds enough for {busiest}"),
                Ordering::Equal => format!("change nothing: this is the size to have for {busiest}"),
                Ordering::Greater => {
                    format!("the margin is thin; set nodes: {needed}, the model's size for {busiest}")
                }
            }
        };
        advice + self.caveat()
    }

    fn cause(&self, cause: Bottleneck, windows: &[&WindowOutcome]) -> String {
        let record = self.record;
        let evidence = match cause {
            Bottleneck::Capacity => {
                record.sizing.map(|Sizing { rate: offered, nodes, highest_rate, .. }| {
                    let limit = highest_rate.filter(|limit| *limit < offered).map(roughly);
                    let limit =
                        limit.map(|limit| format!(", and the model puts the limit of that size at {limit}"));
                    format!(
                        "{} came to {}{}",
                        rate(offered),
                        counted(nodes, "node"),
                        limit.unwrap_or_default()
                    )
                })
            }
            Bottleneck::SlowNode(id) => {
                self.against_the_others(id.0, "its reads took", |it| it.disk_service, time)
            }
            Bottleneck::HotKey(id) => {
                self.against_the_others(id.0, "its disk load was", |it| it.disk_load, percent)
            }
            Bottleneck::AccessPoint => {
                record.stages.map(|stages| format!("they took {} of the mean request", time(stages.overhead)))
            }
            Bottleneck::Origin => {
                let share = record.tiers.origin as f64 / record.tiers.reads().max(1) as f64;
                Some(format!("{} of the run's reads waited for it", percent(share)))
            }
            Bottleneck::DiskSpeed => Some("too many reads are late even with no queue".to_owned()),
            Bottleneck::Failures => Some("the queues were short".to_owned()),
            Bottleneck::Outage(_) => None,
        };
        let when = moment(windows.first().map_or(0.0, |window| window.start));
        let fault = self.fault_behind(windows).filter(|_| !matches!(cause, Bottleneck::Outage(_)));
        let fault = fault.map(|fault| format!(", with {}", words::fault(fault))).unwrap_or_default();
        let evidence = evidence.map(|evidence| format!(": {evidence}")).unwrap_or_default();
        format!("{}, in {} from {when} on{fault}{evidence}", name(cause), counted(windows.len(), "window"))
    }

    /// One that overlaps most of these windows.
    fn fault_behind(&self, windows: &[&WindowOutcome]) -> Option<&Fault> {
        self.faults.iter().find(|fault| {
            figures::extent(fault, self.record).is_some_and(|(from, to)| {
                let struck = windows.iter().filter(|it| from < it.start + it.seconds && it.start < to);
                2 * struck.count() > windows.len()
            })
        })
    }

    fn against_the_others(
        &self,
        id: u32,
        lead: &str,
        figure: fn(&NodeOutcome) -> Option<f64>,
        format: fn(f64) -> String,
    ) -> Option<String> {
        let nodes = self.record.nodes.iter();
        let own = nodes.clone().find(|node| node.id.0 == id).and_then(figure)?;
        let mut others: Vec<_> = nodes.filter(|node| node.id.0 != id).filter_map(figure).collect();
        others.sort_by(f64::total_cmp);
        let usual = *others.get(others.len() / 2)?;
        Some(format!("over the run {lead} {}, and the median node's {}", format(own), format(usual)))
    }

    fn cure(&self, cause: Bottleneck) -> String {
        let routing = &self.cluster.access_points;
        let has_choice = self.cluster.replication.min(*self.cluster.size_range().end()) > 1;
        let is_blind =
            matches!(routing.selection, Selection::Primary | Selection::Random | Selection::RoundRobin);
        let cure = match cause {
            Bottleneck::Capacity => return self.more_nodes(),
            Bottleneck::SlowNode(_) | Bottleneck::HotKey(_) | Bottleneck::Outage(_) if !has_choice => {
                "raise replication, so that reads have another node to go to"
            }
            Bottleneck::SlowNode(_) if is_blind => {
                "set accessPoints.selection: c3, which steers reads away from a slow node, or replace its disk"
            }
            Bottleneck::SlowNode(_) => "replace that node's disk, or lower its share in node.weights",
            Bottleneck::HotKey(_) if routing.selection == Selection::Primary => {
                "set accessPoints.selection: c3, which uses every replica, or raise node.cache"
            }
            Bottleneck::HotKey(_) => "raise node.cache or replication; more nodes will not help",
            Bottleneck::AccessPoint if self.backend == Backend::Local => {
                "all processes share this machine's CPUs, so free some, lower the rate, or use --backend sim. With \
                 cores to spare, raise accessPoints.replicas"
            }
            Bottleneck::AccessPoint => {
                "raise accessPoints.replicas or .threads, or use more or quieter CPUs; more nodes will not help"
            }
            Bottleneck::Origin => {
                "give a longer warmup or a larger node.volume.size, so that the nodes hold more, or speed the origin up"
            }
            Bottleneck::DiskSpeed => "raise node.cache, use faster disks, or loosen sla.latency",
            Bottleneck::Failures if 2 * self.record.requests.dropped > self.record.requests.failed => {
                "raise maxInFlight or generators: most of those requests were never sent"
            }
            Bottleneck::Failures => "run again with keepRequests: true, and see the statuses in requests.csv",
            Bottleneck::Outage(_) if routing.hedge.is_none() => {
                "set accessPoints.hedge, so that a read that gets no answer goes to a second replica"
            }
            Bottleneck::Outage(_) => {
                "raise accessPoints.hedge.budget, or add nodes so that the rest can carry the load"
            }
        };
        cure.to_owned()
    }

    fn more_nodes(&self) -> String {
        let Some(Sizing { rate: offered, nodes, nodes_needed: Some(needed), .. }) = self.record.sizing else {
            return "add nodes, or raise node.cache. The model gives no size for this run; sweep cluster.nodes to \
                    find one"
                .to_owned();
        };
        let offered = rate(offered);
        let advice = match self.scaling() {
            _ if needed <= nodes => {
                return format!(
                    "add nodes, and sweep cluster.nodes to see how many. The model finds {nodes} enough for a steady \
                     {offered}, so the queues came from bursts, a sudden change or earlier windows"
                );
            }
            None => format!("set nodes: {needed}, the model's size for {offered}"),
            Some(scaling) if needed > scaling.max_nodes => {
                format!("raise autoscaling.maxNodes to at least {needed}, the model's size for {offered}")
            }
            Some(scaling) => format!(
                "the cluster grew too late. Raise nodes and autoscaling.minNodes towards {needed}, the model's size \
                 for {offered}{}",
                if scaling.policy == ScalingPolicy::Model {
                    ""
                } else {
                    ", or set autoscaling.policy: model"
                }
            ),
        };
        advice + self.caveat()
    }
}

/// Two significant digits, which is all that a forecast of a limit deserves.
fn roughly(per_second: f64) -> String {
    let step = 10_f64.powf(per_second.max(f64::MIN_POSITIVE).log10().floor() - 1.0);
    format!("about {}", rate((per_second / step).round() * step))
}
