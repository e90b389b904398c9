//! `mm1` and `union` against values computed independently, to high precision.

use serde_json::{Value, json};
use sojourn_model::{ModelName, Parameters, Target};

fn cases() -> Vec<Value> {
    serde_json::from_str(include_str!("reference.json")).expect("the file is JSON")
}

fn parse(parameters: &Value) -> Parameters {
    Parameters::parse(parameters.to_string().as_bytes()).expect("the parameters are valid")
}

fn parameters_of(name: &str) -> Value {
    cases().into_iter().find(|case| case["name"] == name).expect("there is such a case")["parameters"].take()
}

fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

#[test]
fn every_reference_case_is_matched() {
    assert_eq!(cases().len(), 10);
    for case in cases() {
        let parameters = parse(&case["parameters"]);
        let found = parameters.forecast(number(&case["rate"]), parameters.nodes());
        for point in case["within"].as_array().unwrap() {
            let share = found.within(number(&point["seconds"]));
            assert!(
                (share - number(&point["fraction"])).abs() <= number(&case["tolerance"]),
                "{}: {share} for {point}",
                case["name"]
            );
        }
        if let Some(limit) = case["limitRate"].as_f64() {
            assert!((found.limit_rate.unwrap() - limit).abs() < 1e-3, "{found:?}");
            assert_eq!(found.valid, case["valid"]);
        }
    }
}

#[test]
fn the_stockholm_site_needs_the_papers_seventeen_servers() {
    let site = parse(&parameters_of("Stockholm site"));
    assert_eq!(site.fewest_nodes(12_000.0, Target { share: 0.95, seconds: 0.05 }, 1..=10_000), Some(17));
}

#[test]
fn unequal_servers_share_the_load_evenly_and_the_weakest_sets_the_limit() {
    let kinds = ["small server", "three large servers"].map(|name| parameters_of(name)["servers"][0].take());
    let alone = kinds.each_ref().map(|kind| parse(&json!({"model": "mm1", "servers": [kind]})));
    let mixed = parse(&json!({"model": "mm1", "servers": kinds})).forecast(160.0, 4);
    let expected =
        0.25 * alone[0].forecast(40.0, 1).within(0.01) + 0.75 * alone[1].forecast(120.0, 3).within(0.01);
    assert!((mixed.within(0.01) - expected).abs() < 1e-12);
    assert_eq!(mixed.limit_rate, alone[0].forecast(160.0, 4).limit_rate);
}

#[test]
fn an_overloaded_disk_is_called_unstable() {
    for name in ["small server", "backend alone", "S16 with accept wait and frontend"] {
        let found = parse(&parameters_of(name)).forecast(1000.0, 1);
        assert!(found.why_not.as_ref().unwrap().starts_with("unstable"), "{found:?}");
        assert_eq!((found.within(1.0), found.stages), (0.0, None));
    }
}

#[test]
fn union_applies_up_to_the_rate_at_which_timeouts_begin() {
    // An M/M/1 queue: the share beyond 1 s is exp(λ − 100), which is 0.1% at this rate.
    let exact = 100.0 + 0.001_f64.ln();
    let queue = parse(&json!({
        "model": "union", "acceptWait": false, "timeouts": {"network": "1s"},
        "devices": [{"data": {"miss": 1, "mean": "10ms", "shape": 1}}],
    }));
    let (below, above) = (queue.forecast(exact - 0.1, 1), queue.forecast(exact + 0.1, 1));
    assert!((below.limit_rate.unwrap() - exact).abs() < 0.01, "{below:?}");
    assert!(below.valid && above.why_not.unwrap().contains("time out"));
}

#[test]
fn union_keeps_the_step_of_a_constant_service_time() {
    let queue = parse(&json!({
        "model": "union", "acceptWait": false,
        "devices": [{"data": {"miss": 1, "mean": "10ms", "shape": 1e6}}],
    }))
    .forecast(50.0, 1);
    assert_eq!(queue.within(0.0099), 0.0);
    assert!((queue.within(0.01) - 0.5).abs() < 1e-6);
    assert!((queue.within(0.015) - 0.5 * 0.25_f64.exp()).abs() < 1e-4);
}

#[test]
fn the_baselines_leave_out_what_their_names_say() {
    let mut file = parameters_of("S1 with accept wait and frontend");
    let share = |parameters: Parameters| parameters.forecast(200.0, 4).within(0.05);
    let [odopr, no_wta] =
        [ModelName::Odopr, ModelName::NoWta].map(|name| share(parse(&file).as_model(name).unwrap()));
    file["acceptWait"] = false.into();
    assert_eq!(no_wta, share(parse(&file)));
    file["acceptWait"] = true.into();
    let device = &mut file["devices"][0];
    *device = json!({"count": 4, "parse": device["parse"], "data": device["data"]});
    assert_eq!(odopr, share(parse(&file)));
}

#[test]
fn devices_are_mixed_by_their_shares_of_the_load() {
    let mut file = parameters_of("backend alone");
    let alone = parse(&file);
    let mut kinds = [file["devices"][0].clone(), file["devices"][0].clone()];
    kinds[1]["weight"] = 1.6.into();
    file["devices"] = json!(kinds);
    let expected =
        (50.0 * alone.forecast(50.0, 1).within(0.05) + 80.0 * alone.forecast(80.0, 1).within(0.05)) / 130.0;
    assert!((parse(&file).forecast(130.0, 2).within(0.05) - expected).abs() < 1e-9);
}

#[test]
fn a_wrong_parameter_is_named_with_its_cure() {
    for (file, expected) in [
        ("servers: []", "model: the field is missing"),
        ("model: mm2", "the nearest is `mm1`"),
        ("[1, 2]", "one mapping"),
        ("model: mm1\nservers: []", "servers: the list is empty"),
        (
            "model: mm1\nservers: [{diskRate: 0, hitRatio: {intercept: 1}}]",
            "servers[0].diskRate: 0 is out of range",
        ),
        ("model: union\ndevices: [{data: {miss: 2, mean: 1ms, shape: 1}}]", "devices[0].data.miss"),
        ("model: union\ndevices: [{proceses: 2}]", "the nearest is `processes`"),
        ("model: meanField", "service: the field is missing"),
        ("model: meanField\nservice: {distribution: gamma, mean: 8ms, shape: 0}", "service: the shape"),
        (
            "model: meanField\nservice: {distribution: measured, times: [], shares: []}",
            "service: times and shares",
        ),
        ("model: meanField\nmissRatio: 0\ngroups: []", "groups: give 1 to 64"),
    ] {
        let message = Parameters::parse(file.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(expected), "{file}: {message}");
    }
}
