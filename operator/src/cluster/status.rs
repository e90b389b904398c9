//! A cluster's status, from what its control loop and its pods say.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use sojourn_control::record::Verdict;
use sojourn_control::{Bottleneck, Outlook};
use sojourn_crds::StorageClusterSpec;
use sojourn_crds::kubernetes::{ClusterStatus, PAUSE_ANNOTATION, StorageCluster};
use sojourn_report::units::{percent, points};
use sojourn_wire::node::IoStatus;

use super::peers::WAITING_FOR_PEERS;
use super::workloads::{UPDATING, WAITING_FOR_PODS};
use crate::conditions::{
    self, ACCEPTED, Finding, IO_URING, MODEL_ACCURATE, READY, SCALING_ACTIVE, SCALING_LIMITED, SETTLED,
    SLA_MET, Why, finding, rounded,
};
use crate::context::{name, namespace};
use crate::control::View;
use crate::events::Severity;
use crate::names::Component;

/// Reasons for not being settled that pass by themselves.
const ON_ITS_WAY: [&str; 5] = [STARTING, SCALING, UPDATING, WAITING_FOR_PODS, WAITING_FOR_PEERS];
const STARTING: &str = "Starting";
const SCALING: &str = "Scaling";
const PAUSED: &str = "Paused";
const UNREACHABLE: &str = "Unreachable";
const FELL_BACK: &str = "FellBack";

pub struct Facts {
    /// Why the spec is not being carried out.
    pub refusal: Option<Why>,
    pub paused: bool,
    pub has_claims: bool,
    /// Why the pods, or the peers, are not as they should be.
    pub unfinished: Option<Why>,
    /// The spec that the control loop follows, and what it sees.
    pub control: Option<(StorageClusterSpec, View)>,
}

pub fn build(cluster: &StorageCluster, facts: &Facts) -> ClusterStatus {
    let before = cluster.status.clone().unwrap_or_default();
    let generation = cluster.metadata.generation;
    let mut status = ClusterStatus {
        observed_generation: generation,
        nodes: before.nodes,
        selector: facts.has_claims.then(|| Component::Node.selector_text(name(cluster))).or(before.selector),
        conditions: before.conditions,
        ..ClusterStatus::default()
    };
    let accepted = facts.refusal.clone().map_or_else(|| finding(true, "Valid", ""), |why| (Some(false), why));
    let mut findings = vec![(ACCEPTED, accepted.clone())];
    if let Some((spec, view)) = &facts.control {
        let outlook = &view.outlook;
        status.nodes = outlook.nodes;
        status.target_nodes = Some(outlook.target);
        status.recommended_nodes = outlook.recommended;
        status.endpoint = Some(format!("http://{}.{}.svc", name(cluster), namespace(cluster)));
        status.io_engine = engine(&view.io);
        status.rate = outlook.rate.map(|rate| rate.round() as u64);
        status.observed = outlook.reading.map(|reading| rounded(reading.observed));
        status.predicted = outlook.reading.and_then(|reading| reading.predicted).map(rounded);
        status.forecast = outlook.forecast.filter(|_| status.rate > Some(0)).map(rounded);
        let settled = settled(facts, view, generation);
        findings.extend([
            (READY, ready(view, &settled.1)),
            (SETTLED, settled),
            (IO_URING, io_uring(&view.io)),
            (SLA_MET, sla_met(spec, outlook)),
            (MODEL_ACCURATE, model_accurate(outlook)),
            (SCALING_ACTIVE, scaling_active(spec, view, facts.paused)),
            (SCALING_LIMITED, scaling_limited(outlook)),
        ]);
    } else {
        // Pods from before may well be serving, but nothing is watching them.
        status.conditions.retain(|condition| [ACCEPTED, READY, SETTLED].contains(&condition.type_.as_str()));
        findings.extend([
            (READY, ((!facts.has_claims).then_some(false), accepted.1.clone())),
            (SETTLED, accepted),
        ]);
    }
    findings
        .into_iter()
        .for_each(|(kind, found)| conditions::set(&mut status.conditions, generation, kind, found));
    status
}

/// The changes that deserve an Event. Decisions to scale have their own.
pub fn news<'a>(before: &ClusterStatus, after: &'a ClusterStatus) -> Vec<(Severity, &'a Condition)> {
    let judge = |kind| {
        let news = conditions::news(&before.conditions, &after.conditions, kind)?;
        let severity = match (kind, news.status == "True", news.reason.as_str()) {
            (READY, true, _) | (SETTLED, _, PAUSED) => Severity::Normal,
            (SETTLED, false, reason) if !ON_ITS_WAY.contains(&reason) => Severity::Warning,
            // A new cluster's first map takes a moment to arrive, which is no outage.
            (READY, _, UNREACHABLE) if conditions::is_true(&before.conditions, READY) => Severity::Warning,
            (IO_URING, _, FELL_BACK) | (SCALING_LIMITED, true, _) => Severity::Warning,
            _ => return None,
        };
        Some((severity, news))
    };
    [READY, SETTLED, IO_URING, SCALING_LIMITED].into_iter().filter_map(judge).collect()
}

fn settled(facts: &Facts, view: &View, generation: Option<i64>) -> Finding {
    let Outlook { nodes, target, .. } = view.outlook;
    let paused =
        facts.paused.then(|| Why::new(PAUSED, format!("remove the annotation {PAUSE_ANNOTATION} to resume")));
    let (lag, trouble) = match facts.unfinished.clone() {
        Some(why) if ON_ITS_WAY.contains(&why.reason.as_str()) => (Some(why), None),
        other => (None, other),
    };
    let resizing = match nodes {
        0 => Some(Why::new(STARTING, lag.as_ref().map_or("the nodes are filling", |why| &why.message))),
        _ => (nodes != target).then(|| Why::new(SCALING, format!("going from {nodes} to {target} nodes"))),
    };
    let behind = (!view.settled || view.generation != generation)
        .then(|| Why::new(WAITING_FOR_PODS, "not every pod has been seen to follow the latest map"));
    match facts
        .refusal
        .clone()
        .or(paused)
        .or(trouble)
        .or(view.obstacle.clone())
        .or(resizing)
        .or(lag)
        .or(behind)
    {
        Some(why) => (Some(false), why),
        None => finding(true, "Settled", format!("{nodes} nodes serve, and every pod is up to date")),
    }
}

fn ready(view: &View, unsettled: &Why) -> Finding {
    match (view.ready, view.outlook.nodes) {
        (true, _) => finding(true, "Serving", "every node answers, and every access point routes"),
        (false, 0) => (Some(false), unsettled.clone()),
        (false, _) => finding(
            false,
            UNREACHABLE,
            format!("a node or an access point does not answer; {}", unsettled.message),
        ),
    }
}

fn engine(io: &[IoStatus]) -> Option<String> {
    let first = &io.first()?.engine;
    Some(if io.iter().all(|other| other.engine == *first) { first.clone() } else { "mixed".into() })
}

fn io_uring(io: &[IoStatus]) -> Finding {
    let fallback = io.iter().find_map(|io| io.fallback.as_deref());
    match (engine(io).as_deref(), fallback) {
        (None, _) => finding(None, "NoNodes", "no node has answered"),
        (Some("io_uring"), caveat) => {
            finding(true, "InUse", caveat.unwrap_or("every node reads through io_uring"))
        }
        (_, Some(why)) => finding(false, FELL_BACK, why),
        (_, None) => finding(false, "NotAskedFor", "spec.node.io is threads"),
    }
}

fn sla_met(StorageClusterSpec { sla, .. }: &StorageClusterSpec, outlook: &Outlook) -> Finding {
    let Some((reading, met)) = outlook.reading.zip(outlook.met) else {
        return finding(None, "NoRequests", "no window has had requests yet");
    };
    let observed = percent(reading.observed);
    let why = outlook.bottleneck.filter(|_| !met).map_or_else(String::new, |why| format!("; {why}"));
    let message =
        format!("{observed} of requests were within {}; the SLA is {}%{why}", sla.latency, sla.percentile);
    finding(met, if met { "Met" } else { "Missed" }, message)
}

fn model_accurate(outlook: &Outlook) -> Finding {
    let Some(model) = outlook.model else {
        return finding(None, "NoPrediction", "fewer than three windows have been predicted");
    };
    let message =
        format!("the latest three windows' predictions were off by {} points", points(model.error.abs()));
    conditions::of_verdict(if model.accurate { Verdict::Close } else { Verdict::FarOff }, message)
}

fn scaling_active(
    spec: &StorageClusterSpec,
    View { outlook, preparing, .. }: &View,
    paused: bool,
) -> Finding {
    let (fewest, most) = spec.size_range().into_inner();
    match outlook.rate {
        _ if paused => finding(false, PAUSED, "the size is held"),
        _ if outlook.recommended.is_some() => finding(false, "Recommending", "see status.recommendedNodes"),
        _ if fewest == most => finding(false, "FixedSize", format!("the spec allows only {most} nodes")),
        _ if *preparing => finding(false, "ExperimentStarting", "an experiment starts from spec.nodes"),
        None => finding(false, "NoData", "the size is held until every access point's load is known"),
        Some(_) => {
            finding(true, "Forecasting", format!("the forecast chooses from {fewest} to {most} nodes"))
        }
    }
}

fn scaling_limited(outlook: &Outlook) -> Finding {
    let shedding =
        outlook.admitted_rate.map_or_else(String::new, |rate| format!("; {rate:.0} req/s are let in"));
    match outlook.bottleneck.filter(|_| outlook.in_reach == Some(false)) {
        Some(Bottleneck::Capacity) => {
            let message = format!("the forecast wants more nodes; raise spec.autoscaling.maxNodes{shedding}");
            finding(true, "AtMaxNodes", message)
        }
        Some(other) => finding(true, "OutOfReach", format!("{}: {other}{shedding}", other.name())),
        None => finding(false, "NotLimited", ""),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use sojourn_control::{ModelAccuracy, Reading};

    use super::*;
    use crate::resources::fixtures;

    fn healthy() -> (StorageCluster, Facts) {
        let blueprint = fixtures::blueprint(json!({"autoscaling": {"maxNodes": 3}}));
        let reading = Some(Reading { observed: 0.90, predicted: Some(0.99) });
        let outlook = Outlook {
            nodes: 3,
            target: 3,
            rate: Some(0.0),
            reading,
            met: Some(false),
            in_reach: Some(false),
            bottleneck: Some(Bottleneck::Capacity),
            model: Some(ModelAccuracy { accurate: false, error: -0.09, correction: 1.0 }),
            ..Outlook::default()
        };
        let view = View {
            generation: Some(1),
            outlook,
            objective: 0.95,
            ready: true,
            settled: true,
            preparing: false,
            io: vec![],
            obstacle: None,
        };
        let control = Some((blueprint.spec, view));
        (
            (*blueprint.cluster).clone(),
            Facts { refusal: None, paused: false, has_claims: true, unfinished: None, control },
        )
    }

    fn says(status: &ClusterStatus, kind: &str) -> String {
        conditions::find(&status.conditions, kind).map(|it| format!("{} {}", it.status, it.reason)).unwrap()
    }

    #[test]
    fn the_same_facts_give_the_stored_status_so_nothing_is_written() {
        let (mut cluster, facts) = healthy();
        cluster.status = serde_json::from_str(&json!(build(&cluster, &facts)).to_string()).unwrap();
        assert_eq!(Some(build(&cluster, &facts)), cluster.status);
    }

    #[test]
    fn a_missed_sla_a_wrong_model_and_a_limit_are_each_shown() {
        let (cluster, facts) = healthy();
        let status = build(&cluster, &facts);
        let said = [READY, SLA_MET, MODEL_ACCURATE, SCALING_LIMITED].map(|kind| says(&status, kind));
        assert_eq!(said, ["True Serving", "False Missed", "False FarOff", "True AtMaxNodes"]);
    }

    #[test]
    fn a_pod_in_trouble_unsettles_a_cluster_that_still_serves_and_is_announced_once() {
        let (mut cluster, mut facts) = healthy();
        let before = cluster.status.insert(build(&cluster.clone(), &facts)).clone();
        facts.unfinished = Some(Why::new("Unschedulable", "no room"));
        let after = build(&cluster, &facts);
        assert_eq!([says(&after, READY), says(&after, SETTLED)], ["True Serving", "False Unschedulable"]);
        assert_eq!((news(&before, &after).len(), news(&after, &after).len()), (1, 0));
    }

    #[test]
    fn an_edit_is_not_settled_until_the_loop_has_followed_it() {
        let (mut cluster, facts) = healthy();
        cluster.metadata.generation = Some(2);
        assert_eq!(says(&build(&cluster, &facts), SETTLED), "False WaitingForPods");
    }
}
