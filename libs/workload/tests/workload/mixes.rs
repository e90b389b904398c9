//! Writes and deletes, and YCSB's files.

use std::time::Duration;

use serde_json::{Value, json};
use sojourn_crds::{ByteSize, Dataset, KeyDistribution, Mix};
use sojourn_workload::{Method, Receiver, Ycsb};

use super::*;

fn experiment(mix: Value) -> Value {
    json!({"warmup": 0, "mix": mix, "keys": {"distribution": "latest"}, "phases": [{"duration": "1s", "rate": 100_000}]})
}

fn for_a_server(mix: Value) -> Vec<Request> {
    let receiver =
        Receiver { dataset: &Dataset::default(), tick: Duration::from_secs(1), replays_writes: true };
    requests(&Workload::for_receiver(&from_value(experiment(mix), "").unwrap(), receiver, None).unwrap())
}

#[test]
fn operations_come_in_proportion_to_their_weights() {
    let sent = for_a_server(json!({"read": 70, "write": 15, "delete": 5, "readModifyWrite": 10}));
    for (method, share) in Method::ALL.into_iter().zip([0.7, 0.0, 0.15, 0.05, 0.1]) {
        assert_near(
            sent.iter().filter(|request| request.method == method).count() as f64 / sent.len() as f64,
            share,
            0.005,
        );
    }
}

#[test]
fn inserts_add_objects_in_turn_and_latest_follows_them() {
    let (mut objects, mut of_newest) = (5000, 0.0);
    for request in for_a_server(json!({"read": 0.9, "insert": 0.1})) {
        objects += u32::from(request.method == Method::Put);
        assert!(request.key.0 < objects && (request.method == Method::Get || request.key.0 == objects - 1));
        of_newest += f64::from(request.method == Method::Get && request.key.0 == objects - 1);
    }
    assert_near(
        of_newest / 90_000.0,
        1.0 / (1..=5000).map(|rank| f64::from(rank).powf(-0.99)).sum::<f64>(),
        0.005,
    );
}

#[test]
fn a_ycsb_file_gives_its_mix_and_ycsbs_defaults() {
    let file = Source::from_bytes(
        "# Mine\r\nrecordcount = 50\r\nreadproportion=0.7\r\nrequestdistribution=latest\r\ntable=t\r\n",
    );
    let ycsb = Ycsb::read(&file).unwrap();
    assert_eq!(
        (ycsb.objects, ycsb.size, ycsb.keys.distribution),
        (50, ByteSize(1000), KeyDistribution::Latest)
    );
    assert_eq!(
        (ycsb.mix, ycsb.ignored),
        (Mix { read: 0.7, write: 0.05, ..Mix::READS }, vec!["table".to_owned()])
    );
    assert!(Ycsb::recognises(&file) && !Ycsb::recognises(&Source::from_bytes("sep=;\ntime;key\n")));
}

#[test]
fn ycsb_scans_and_wrong_values_are_refused_with_their_line() {
    for (line, phrase) in [
        ("scanproportion=0.95", "scans need keys in order"),
        ("readproportion=95", "0 to 1"),
        ("requestdistribution=exponential", "use uniform"),
    ] {
        let message =
            Ycsb::read(&Source::from_bytes(format!("recordcount=5\n{line}\n"))).unwrap_err().to_string();
        assert!(message.starts_with("line 2") && message.contains(phrase), "{message}");
    }
}
