//! The local backend: this binary's roles as child processes on loopback.

mod child;
mod cluster;
mod experiment;
mod folder;
mod sites;

pub use cluster::{Cluster, Settings};
pub(super) use experiment::run;
pub use folder::Folder;
pub use sites::Sites;
use sojourn_crds::StorageClusterSpec;

use crate::failure::{Failure, Outcome};

/// More would measure this machine's scheduler, if they started at all.
const MAX_PROCESSES: u32 = 256;

/// Refuses a cluster that cannot run as local processes.
pub fn check(spec: &StorageClusterSpec) -> Outcome {
    spec.access_points.validate_for_real_processes().map_err(Failure::bad_input)?;
    let sizes = spec.size_range();
    let nodes = if sizes.start() == sizes.end() { "spec.nodes" } else { "spec.autoscaling.maxNodes" };
    for (field, count) in [(nodes, *sizes.end()), ("spec.accessPoints.replicas", spec.access_points.replicas)]
    {
        if count > MAX_PROCESSES {
            return Err(Failure::bad_input(format!(
                "{field}: {count} is too many to run as local processes; use at most {MAX_PROCESSES}, or `run --backend sim`"
            )));
        }
    }
    Ok(())
}
