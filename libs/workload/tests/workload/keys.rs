use serde_json::{Value, json};

use super::*;

/// 200,000 requests over two seconds, for the 5,000 objects of the default dataset.
fn drawn(keys: Value) -> Vec<Request> {
    let phases = json!([{"duration": "2s", "rate": 100_000}]);
    requests(&workload(json!({"keys": keys, "arrivals": {"process": "constant"}, "phases": phases})))
}

fn share_of(requests: &[Request], keys: std::ops::Range<u32>) -> f64 {
    requests.iter().filter(|request| keys.contains(&request.key.0)).count() as f64 / requests.len() as f64
}

#[test]
fn zipf_favours_the_first_objects_and_latest_the_last() {
    let mass = |ranks: u32| (1..=ranks).map(|rank| f64::from(rank).powf(-0.99)).sum::<f64>();
    let (zipf, latest) = (drawn(json!({})), drawn(json!({"distribution": "latest"})));
    for top in [1, 10, 1000, 5000] {
        assert_near(share_of(&zipf, 0..top), mass(top) / mass(5000), 0.005);
        assert_near(share_of(&latest, 5000 - top..5000), mass(top) / mass(5000), 0.005);
    }
}

#[test]
fn uniform_favours_none() {
    assert_near(share_of(&drawn(json!({"distribution": "uniform"})), 0..500), 0.1, 0.005);
}

#[test]
fn a_hot_spot_moves_on_to_the_next_objects() {
    let requests =
        drawn(json!({"distribution": "hotSpot", "hotObjects": 0.1, "hotRequests": 0.9, "moveEvery": "1s"}));
    let (before, after) = requests.split_at(100_000);
    assert_near(share_of(before, 0..500), 0.9, 0.005);
    assert_near(share_of(after, 500..1000), 0.9, 0.005);
}

#[test]
fn other_keys_leave_the_times_as_they_were() {
    let times = |keys| seconds(&workload(json!({"keys": keys, "phases": [{"duration": "1s", "rate": 100}]})));
    assert_eq!(times(json!({})), times(json!({"distribution": "uniform"})));
}
