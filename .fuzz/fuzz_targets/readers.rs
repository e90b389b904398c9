//! Any bytes are refused, or give a schedule that is in order, inside its timetable and fully accounted for.
#![no_main]

use libfuzzer_sys::fuzz_target;
use sojourn_crds::{Column, ExperimentSpec, RateSeries, Span, StorageClusterSpec, Trace};
use sojourn_workload::{Series, Share, Source, Workload, Ycsb};

const MOST_REQUESTS: usize = 10_000;

fuzz_target!(|bytes: &[u8]| {
    let source = Source::from_bytes(bytes);
    let mut numbered = Trace { skip_unreadable: true, scale: 1.5, speed: 1000.0, ..Trace::new("file") };
    (numbered.columns.time, numbered.columns.key) = (Some(Column::Number(1)), Some(Column::Number(2)));
    for trace in [Trace::new("file"), numbered] {
        check(&ExperimentSpec { trace: Some(trace), ..ExperimentSpec::default() }, &source);
    }
    for step in [None, Some(Span::secs(1))] {
        let series = RateSeries { step, ..RateSeries::new("file") };
        check(&ExperimentSpec { rate_series: Some(series), ..ExperimentSpec::default() }, &source);
    }
    let _ = (Series::recognises(&source), Ycsb::recognises(&source), Ycsb::read(&source));
});

fn check(experiment: &ExperimentSpec, source: &Source) {
    let mut cluster = StorageClusterSpec::default();
    cluster.dataset.objects = 4;
    let Ok(workload) = Workload::new(experiment, &cluster, Some(source.clone())) else { return };
    let requests: Vec<_> = workload.requests(Share::WHOLE).take(MOST_REQUESTS).collect();
    assert!(requests.is_sorted_by_key(|request| request.at));
    for request in &requests {
        assert!(request.at < workload.timetable().end());
        assert!(!workload.keys().name(request.key).is_empty());
    }
    if let Some(summary) = workload.trace_summary().filter(|_| experiment.trace.is_some()) {
        assert_eq!(summary.rows, summary.reads + summary.writes + summary.others + summary.unreadable);
        assert_eq!(requests.len(), MOST_REQUESTS.min(summary.replayed as usize));
    }
}
