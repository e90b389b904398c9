//! Features that a run may use and that no model allows for. Its predictions are still given, but not vouched for.

use sojourn_crds::{ExperimentSpec, FaultKind, Placement, Selection, StorageClusterSpec};

pub(super) fn uncovered(cluster: &StorageClusterSpec, experiment: &ExperimentSpec) -> Option<&'static str> {
    let routing = &cluster.access_points;
    let features = [
        (!sojourn_model::covers(routing.selection), "no model covers this selection"),
        (routing.placement == Placement::RoundRobin, "no model covers round-robin placement"),
        (routing.placement == Placement::TokenRing, "no model covers replicas that are always neighbours"),
        (routing.hedge.is_some() || routing.probes > 0.0, "no model covers hedges or probes"),
        (routing.popularity.is_some(), "no model covers the popularity window"),
        (
            experiment.mixes().any(|(_, mix)| mix.read_modify_write > 0.0),
            "the models time the two halves of a read-modify-write apart",
        ),
        (
            cluster.node.event_loop().is_some()
                && (!matches!(routing.selection, Selection::Primary | Selection::Random)
                    || experiment.mixes().any(|(_, mix)| !mix.only_reads())),
            "under event loops, no model covers writes, or a selection that watches the load",
        ),
        (cluster.site.is_some(), "no model covers the time spent at other sites"),
        (
            experiment.faults.iter().any(|fault| fault.kind != FaultKind::Slow),
            "no model covers nodes that fluctuate, pause or die",
        ),
    ];
    features.into_iter().find_map(|(used, why)| used.then_some(why))
}
