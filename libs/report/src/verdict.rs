//! What limited a run, and what to change, from the bottlenecks and the sizing in its record.

use std::cmp::{Ordering, Reverse};

use sojourn_control::Bottleneck;
use sojourn_control::record::{NodeOutcome, Record, Sizing, Verdict, WindowOutcome};
use sojourn_crds::{Autoscaling, ScalingPolicy, Selection, StorageClusterSpec};

use crate::RunResult;
use crate::units::{amount, counted, moment, or_missing, percent, rate, time};
use crate::words::{self, Finding};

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
    let run = Run { record: &result.record, cluster: &result.spec.cluster.spec };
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
}

impl Run<'_> {
    fn scaling(&self) -> Option<&Autoscaling> {
        let sizes = self.cluster.size_range();
        let scaling = self.cluster.autoscaling.as_ref().filter(|_| sizes.start() < sizes.end());
        scaling.filter(|scaling| scaling.policy != ScalingPolicy::Static)
    }

    /// Figures from a model that this very run has contradicted must say so.
    fn by_the_model(&self) -> &'static str {
        match self.record.prediction.as_ref().map(|accuracy| accuracy.verdict) {
            Some(Verdict::Close) => "by the model",
            Some(Verdict::Rough) => "by the model, which was only rough here",
            _ => "by the model, which this run did not bear out",
        }
    }

    fn headroom(&self) -> String {
        let Some(Sizing { rate: busiest, nodes, highest_rate: Some(highest), .. }) = self.record.sizing
        else {
            let loads = self.record.phases.iter().filter_map(|phase| phase.disk_load);
            let load = or_missing(loads.reduce(f64::max), percent);
            return format!("none was reached; in the busiest phase the disks were {load} busy");
        };
        format!(
            "none was reached. The busiest window had {} on {}; {}, that size is safe up to {}",
            rate(busiest),
            counted(nodes, "node"),
            self.by_the_model(),
            rate(highest)
        )
    }

    fn saving(&self) -> String {
        let Some(Sizing { rate: busiest, nodes, nodes_needed: Some(needed), .. }) = self.record.sizing else {
            return "nothing has to change. The model gives no size for this run; to find the least, sweep \
                    cluster.nodes"
                .to_owned();
        };
        let (model, busiest, size) = (self.by_the_model(), rate(busiest), counted(needed, "node"));
        if self.scaling().is_some() {
            let (used, fixed) = (self.record.node_seconds, f64::from(needed) * self.record.seconds);
            let cost = format!(
                "{} node-seconds, against {} for a fixed {size}, which {busiest} need {model}",
                amount(used),
                amount(fixed)
            );
            return match used <= fixed {
                true => format!("change nothing. Autoscaling took {cost}"),
                false => format!("a fixed size may cost less. Autoscaling took {cost}"),
            };
        }
        match needed.cmp(&nodes) {
            Ordering::Less => format!("try nodes: {needed}, which is enough for {busiest} {model}"),
            Ordering::Equal => format!("change nothing: no smaller size is safe at {busiest}, {model}"),
            Ordering::Greater => {
                format!("the margin is thin; set nodes: {needed} to be safe at {busiest}, {model}")
            }
        }
    }

    fn cause(&self, cause: Bottleneck, windows: &[&WindowOutcome]) -> String {
        let record = self.record;
        let evidence = match cause {
            Bottleneck::Capacity => {
                record.sizing.map(|Sizing { rate: offered, nodes, highest_rate, .. }| {
                    let safe =
                        highest_rate.map(|highest| format!(", a size that is safe up to {}", rate(highest)));
                    format!(
                        "{} came to {}{}",
                        rate(offered),
                        counted(nodes, "node"),
                        safe.unwrap_or_default()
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
        let when = windows.first().map_or(0.0, |window| window.start);
        let evidence = evidence.map(|evidence| format!(": {evidence}")).unwrap_or_default();
        format!("{}, in {} from {} on{evidence}", name(cause), counted(windows.len(), "window"), moment(when))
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
            Bottleneck::AccessPoint => {
                "raise accessPoints.replicas or .threads, or use more or quieter CPUs; more nodes will not help"
            }
            Bottleneck::Origin => {
                "give a longer warmup or a larger node.volume.size, so that the nodes hold more, or speed the origin up"
            }
            Bottleneck::DiskSpeed => "raise node.cache, use faster disks, or loosen sla.latency",
            Bottleneck::Failures => "run again with --requests, and see the statuses in requests.csv",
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
        let (model, offered) = (self.by_the_model(), rate(offered));
        match self.scaling() {
            _ if needed <= nodes => format!(
                "add nodes, and sweep cluster.nodes to see how many: {nodes} should do for a steady {offered} \
                 {model}, so the queues came from bursts or from earlier windows"
            ),
            None => format!("set nodes: {needed}, which {offered} need {model}"),
            Some(scaling) if needed > scaling.max_nodes => {
                format!("raise autoscaling.maxNodes to {needed} or more, which {offered} need {model}")
            }
            Some(scaling) => format!(
                "the cluster grew too late: {offered} need {needed} nodes {model}. Raise nodes and \
                 autoscaling.minNodes towards that{}",
                if scaling.policy == ScalingPolicy::Model {
                    ""
                } else {
                    ", or set autoscaling.policy: model"
                }
            ),
        }
    }
}
