//! The least that any policy could have paid.
//!
//! Each window's very requests are simulated by themselves, from empty queues, at one size after another. That
//! is exact only because the study's nodes have no cache to carry from window to window.

use sojourn_control::least_near;
use sojourn_crds::StorageClusterSpec;
use sojourn_workload::{Request, Share};

use super::trial::simulate;
use super::{Hindsight, Observer, Scenario, StudyError};

impl Scenario {
    pub fn hindsight(&self, observer: Observer<'_>) -> Result<Hindsight, StudyError> {
        let (timetable, window, scaling) =
            (self.workload.timetable(), self.cluster.sla.window.0, self.scaling());
        // As a run counts them: a short remainder joins the last window.
        let windows = ((timetable.end() - timetable.warmup()).div_duration_f64(window).round() as u32).max(1);
        let mut requests = self
            .workload
            .requests(Share::WHOLE)
            .skip_while(|request| request.at < timetable.warmup())
            .peekable();
        let mut found = Hindsight { node_seconds: 0.0, missed_windows: 0, nodes: Vec::new() };
        let mut nodes_a_request = 0.0;
        for index in 0..windows {
            let start = timetable.warmup() + window * index;
            let end = if index + 1 == windows { timetable.end() } else { start + window };
            let due = std::iter::from_fn(|| requests.next_if(|request| request.at < end));
            let due: Vec<_> = due.map(|request| Request { at: request.at - start, ..request }).collect();
            let count = due.len().max(1) as f64;
            let workload = self.workload.excerpt(due, end - start);
            let experiment = self.experiment_from(window * index);
            let mut failure = None;
            let meets = |nodes| {
                let cluster = StorageClusterSpec { nodes, autoscaling: None, ..self.cluster.clone() };
                let record = simulate(&cluster, &experiment, &workload, || observer("hindsight"));
                record.map_err(|error| failure = Some(error)).is_ok_and(|record| record.sla.met)
            };
            let fewest = least_near(
                scaling.min_nodes..=scaling.max_nodes,
                (nodes_a_request * count).round() as u32,
                meets,
            );
            failure.map_or(Ok(()), Err)?;
            let nodes = fewest.unwrap_or(scaling.max_nodes);
            nodes_a_request = f64::from(nodes) / count;
            found.node_seconds += f64::from(nodes) * (end - start).as_secs_f64();
            found.missed_windows += usize::from(fewest.is_none());
            found.nodes.push(nodes);
        }
        Ok(found)
    }
}
