use std::fmt::Write;
use std::sync::atomic::{AtomicUsize, Ordering};

use proptest::prelude::*;
use serde_json::{Value, json};
use sojourn_crds::MAX_OBJECT_BYTES;
use sojourn_workload::{KeyId, Method};

use super::*;

pub fn trace(mut settings: Value, file: impl Into<Vec<u8>>) -> Result<Workload, Invalid> {
    settings["path"] = "web.csv".into();
    with_file(json!({"trace": settings}), file)
}

fn names(workload: &Workload) -> Vec<String> {
    requests(workload).iter().map(|request| workload.keys().name(request.key).into_owned()).collect()
}

fn file_of(rows: impl IntoIterator<Item = (u64, u64)>) -> String {
    rows.into_iter().fold("time_ms,key\n".to_owned(), |mut file, (millis, key)| {
        writeln!(file, "{millis},k{key}").unwrap();
        file
    })
}

#[test]
fn whatever_is_skipped_capped_or_in_conflict_is_counted() {
    let file = "time,method,url,bytes\n10,GET,/a,5\n12,HEAD,/a,0\n11,POST,/b,9\n13,OPTIONS,*,-\n14,get,/c,99999999999\n";
    let workload = trace(json!({}), file).unwrap();
    assert_eq!(
        workload.trace_summary().unwrap().to_string(),
        "5 rows and 4 keys over 4 s; 3 requests replayed; 1 write skipped; 1 row skipped as neither read nor write, such as `OPTIONS`; \
         1 row out of order, sorted; 1 row without a size; 1 row of size 0; 1 key with several sizes, given the largest; \
         1 key capped at 64Mi"
    );
    let sent: Vec<_> = requests(&workload)
        .iter()
        .map(|request| (request.method, workload.keys().size(request.key)))
        .collect();
    assert_eq!(sent, [(Method::Get, 5), (Method::Head, 5), (Method::Get, MAX_OBJECT_BYTES)]);
}

#[test]
fn exact_times_are_kept_and_divided_by_the_speed() {
    let workload = trace(json!({"speed": 2}), "time,key\n100.5,a\n101,b\n103.5,c\n").unwrap();
    assert_eq!(seconds(&workload), [0.0, 0.25, 1.5]);
    assert_eq!(workload.keys().size(KeyId(0)), 16 << 10);
}

#[test]
fn whole_seconds_are_spread_by_the_seed_in_the_order_of_the_file() {
    let file = file_of((0..4000).map(|row| (row / 2000 * 1000, row)));
    let seeded = |seed| with_file(json!({"seed": seed, "trace": {"path": "t"}}), file.clone()).unwrap();
    assert_eq!(counts(&seeded(1), 2), [2000.0, 2000.0]);
    counts(&seeded(1), 8).into_iter().for_each(|count| assert_near(count, 500.0, 80.0));
    assert!(requests(&seeded(1)).is_sorted_by_key(|request| request.key));
    assert_eq!(seconds(&seeded(1)), seconds(&seeded(1)));
    assert_ne!(seconds(&seeded(1)), seconds(&seeded(2)));
}

#[test]
fn a_warm_up_replays_the_opening_and_then_the_whole_trace_is_measured() {
    let warmed = |warmup| {
        with_file(json!({"warmup": warmup, "trace": {"path": "t"}}), "time,key\n0,a\n0.5,b\n1,c\n").unwrap()
    };
    assert_eq!(names(&warmed("700ms")).concat(), "ababc");
    assert_eq!(seconds(&warmed("700ms")), [0.0, 0.5, 0.7, 1.2, 1.7]);
    assert_eq!(names(&warmed("2s")).concat(), "abcaabc");
}

#[test]
fn the_scale_changes_the_number_of_requests_and_not_the_time() {
    let file = file_of((0..1000).map(|row| (row * 10, row % 10)));
    for (scale, total, keys) in [(0.25, 250, 10), (2.5, 2500, 30)] {
        let workload = trace(json!({"scale": scale}), file.clone()).unwrap();
        let sent = names(&workload);
        assert_eq!((sent.len(), workload.timetable().end().as_secs_f64()), (total, 10.0));
        assert_eq!(sent.into_iter().collect::<std::collections::HashSet<_>>().len(), keys);
    }
}

#[test]
fn keys_that_a_node_would_refuse_or_already_holds_are_adapted_and_counted() {
    let long = "é".repeat(600);
    let workload =
        trace(json!({}), format!("time,key,size\n1,{long}a,1\n2,{long}b,1\n3,object-7,1\n")).unwrap();
    let (sent, summary) = (names(&workload), workload.trace_summary().unwrap());
    assert!(sent[0] != sent[1] && sent[0].len() <= sojourn_crds::MAX_KEY_BYTES);
    assert_eq!((summary.renamed, summary.dataset_sizes, workload.keys().size(KeyId(2))), (2, 1, 16 << 10));
}

/// Too long to be kept in memory. Neighbours are swapped, and some rows stand far from their place.
fn long_trace() -> Vec<(u64, u64)> {
    let time = |row: u64| if row % 50_000 == 49_999 { (row * 7) % 300_000 } else { row ^ 3 };
    (0..300_000).map(|row| (time(row), row % 1000)).collect()
}

#[test]
fn a_long_trace_is_sorted_as_it_streams() {
    let mut rows = long_trace();
    let workload = trace(json!({}), file_of(rows.clone())).unwrap();
    rows.sort_by_key(|(time, _)| *time);
    assert!(
        requests(&workload)
            .iter()
            .map(|request| (request.at.as_millis() as u64, u64::from(request.key.0)))
            .eq(rows)
    );
    assert_eq!(workload.failure(), None);
}

#[test]
fn a_long_trace_that_is_cut_short_while_it_plays_is_a_failure() {
    let (file, opened) = (file_of(long_trace()), AtomicUsize::new(0));
    let source = Source::new(move || {
        let rows = if opened.fetch_add(1, Ordering::Relaxed) == 0 { usize::MAX } else { 1000 };
        Ok(Box::new(std::io::Cursor::new(file.split_inclusive('\n').take(rows).collect::<String>())))
    });
    let workload = try_workload(json!({"trace": {"path": "t"}}), Some(source)).unwrap();
    assert!(requests(&workload).len() < 2000);
    assert!(workload.failure().unwrap().problem.contains("changed"));
}

proptest! {
    #[test]
    fn rows_in_any_order_all_play_in_the_order_of_their_times(times in prop::collection::vec(0..50_000u64, 1..60)) {
        let mut rows: Vec<_> = times.into_iter().zip(0..).collect();
        let sent = names(&trace(json!({}), file_of(rows.clone())).unwrap());
        rows.sort();
        prop_assert_eq!(sent, rows.iter().map(|(_, key)| format!("k{key}")).collect::<Vec<_>>());
    }
}
