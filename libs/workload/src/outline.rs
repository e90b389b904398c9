//! All that a control loop needs to know of a workload.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use sojourn_stats::{PhasePlan, Timetable};

use crate::{TraceSummary, Workload};

/// Small enough to send, so that only the generators need to reach a trace.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outline {
    warmup: Duration,
    phases: Vec<PhasePlan>,
    pub trace: Option<TraceSummary>,
}

impl Outline {
    pub fn of(workload: &Workload) -> Self {
        let timetable = workload.timetable();
        Self {
            warmup: timetable.warmup(),
            phases: timetable.phases().to_vec(),
            trace: workload.trace_summary().cloned(),
        }
    }

    pub fn timetable(&self, tick: Duration) -> Timetable {
        Timetable::new(self.warmup, self.phases.clone(), tick)
    }
}
