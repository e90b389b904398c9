//! The policy's answers for a load that holds still, which a run's record gives as advice.

use sojourn_crds::{Autoscaling, MAX_NODES, StorageClusterSpec};
use sojourn_model::{Calibration, Parameters};

use super::{PART_OF_LUCK, Sizer, luck, normal_deviate, planned_misses};

/// Sizes are tried up to this multiple of the one that just carries the load. Far beyond it the pooled caches
/// hold everything, and any SLA seems to be in reach.
const WIDEST_GROWTH: f64 = 4.0;

/// Whether the SLA would be met at the calibrated size if nothing queued.
pub fn is_in_reach(spec: &StorageClusterSpec, calibration: &Calibration) -> bool {
    Sizer { spec, calibration, deviations: 0.0, spare: 0 }.aims(0.0, calibration.nodes).is_some()
}

/// The fewest nodes that meet the SLA at `rate`, and the highest rate at which `nodes` meet it, both with the
/// policy's room for a window's luck. What the model cannot vouch for is `None`.
pub fn steady_needs(
    spec: &StorageClusterSpec,
    calibration: &Calibration,
    rate: f64,
    nodes: u32,
) -> (Option<u32>, Option<f64>) {
    let usual = Autoscaling::default();
    let deviations = normal_deviate(planned_misses(spec.autoscaling.as_ref().unwrap_or(&usual).confidence()));
    let sizer = Sizer { spec, calibration, deviations: PART_OF_LUCK * deviations, spare: 0 };
    let padded = rate + deviations * luck(calibration, rate, spec.sla.window.seconds(), nodes);

    let overload = calibration.forecast(0.0, nodes).limit_rate.map_or(1.0, |limit| (padded / limit).max(1.0));
    let most = ((WIDEST_GROWTH * overload * f64::from(nodes)) as u32).clamp(1, MAX_NODES);
    let parameters = Parameters::try_from(calibration.clone()).ok();
    let is_vouched_for = |nodes: &u32| parameters.as_ref().is_some_and(|it| it.forecast(0.0, *nodes).valid);
    let needed = sizer.aims(padded, most).and_then(|aims| sizer.fewest(padded, &aims, 1..=most, nodes));
    let highest = sizer.aims(padded, nodes).and_then(|aims| sizer.capacity(nodes, &aims));
    (
        needed.filter(is_vouched_for),
        highest.filter(|_| is_vouched_for(&nodes)).map(|highest| highest * rate / padded),
    )
}
