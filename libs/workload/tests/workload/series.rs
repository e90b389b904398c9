use serde_json::{Value, json};

use super::*;

fn series(mut settings: Value, file: &str) -> Result<Workload, Invalid> {
    settings["path"] = "rates.csv".into();
    with_file(json!({"arrivals": {"process": "constant"}, "rateSeries": settings}), file)
}

const MINUTES: &str = "period,count\n2024-03-01 00:00,60\n2024-03-01 00:01,120\n2024-03-01 00:03,30\n";

#[test]
fn each_step_sends_its_count_and_a_missing_step_nothing() {
    let workload = series(json!({"speed": 60}), MINUTES).unwrap();
    assert_eq!(counts(&workload, 4), [60.0, 120.0, 0.0, 30.0]);
    assert_eq!(workload.timetable().end().as_secs_f64(), 4.0);
    assert_eq!(
        workload.trace_summary().unwrap().to_string(),
        "3 rows over 240 s; about 210 requests to send; 1 step missing, taken as 0"
    );
}

#[test]
fn the_peak_scales_the_rate_and_not_the_time() {
    assert_eq!(
        counts(&series(json!({"speed": 60, "peak": 1000}), MINUTES).unwrap(), 4),
        [500.0, 1000.0, 0.0, 250.0]
    );
}

#[test]
fn bursts_stay_inside_their_step() {
    let experiment = json!({"arrivals": {"process": "selfSimilar", "bias": 0.9}, "rateSeries": {"path": "r", "speed": 60}});
    assert_eq!(counts(&with_file(experiment, MINUTES).unwrap(), 4), [60.0, 120.0, 0.0, 30.0]);
}

#[test]
fn series_as_people_save_them_give_the_clean_result() {
    let clean = seconds(&series(json!({}), MINUTES).unwrap());
    for (settings, file) in [
        (
            json!({}),
            "Requests by minute\r\n\r\nZeit;Anzahl\r\n01.03.2024 00:00;60,0\r\n01.03.2024 00:01;120,0\r\n01.03.2024 00:03;30,0\r\n",
        ),
        (json!({}), "1709251380000 30\n1709251200000 60\n1709251260000 100\n1709251260000 20\n"),
        (json!({}), "date,time,rps\n2024-03-01,00:00:00,1\n2024-03-01,00:01:00,2\n2024-03-01,00:03:00,0.5\n"),
        (json!({}), "time,hits\n23:59,60\n00:00,120\n00:02,30\n"),
        (json!({}), "minute,count\n0,60\n1,120\n3,30\n"),
        (json!({"step": "1m"}), "60\n120\n0\n30\n"),
    ] {
        assert_eq!(seconds(&series(settings, file).unwrap()), clean, "{file}");
    }
}

#[test]
fn a_wrong_series_is_refused_with_the_line_and_the_cause() {
    assert_refused(series(json!({}), "t,count\n0,5\n1,-2\n"), &["rates.csv: line 3", "`-2` is not a count"]);
    assert_refused(series(json!({}), "t,count\n0,5\n1,\n2,4\n"), &["line 3", "not a count"]);
    for file in ["t;count\n0;5\n1;1.200\n", "t,count\n0,5\n1,\"1,200\"\n"] {
        assert_refused(series(json!({}), file), &["line 3", "two meanings"]);
    }
    assert!(series(json!({}), "t;count\n0;0,5\n1;1,200\n").is_ok());
    assert_refused(series(json!({}), "5\n6\n"), &["spec.rateSeries.step", "such as 1m"]);
    assert_refused(series(json!({}), "t,count\n0,0\n1,0\n"), &["nothing to send"]);
    assert_refused(series(json!({}), "t,a,b\n0,1,2\n"), &["spec.rateSeries.columns.count", "2 `a`, 3 `b`"]);
}
