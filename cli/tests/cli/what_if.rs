//! `sojourn predict`, `sojourn plan` and `sojourn accuracy`, as a user runs them.

use serde_json::Value;

use crate::support::Workplace;

const STOCKHOLM: &str = "
model: mm1
servers:
  - {count: 31, disks: 6, diskRate: 150, hitRatio: {intercept: 0.815, slope: -0.000501}}
";

fn text(folder: &Workplace, arguments: &str) -> String {
    let output = folder.output(arguments);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).into_owned()
}

fn number(value: &Value) -> f64 {
    value.as_f64().expect("a number")
}

#[test]
fn predict_gives_every_reference_case() {
    let cases: Vec<Value> =
        serde_json::from_str(include_str!("../../../libs/model/tests/reference.json")).unwrap();
    for case in cases {
        let expected = case["within"].as_array().unwrap();
        let at: Vec<_> =
            expected.iter().map(|point| format!("{}ms", 1e3 * number(&point["seconds"]))).collect();
        let folder = Workplace::with(&case["parameters"].to_string());
        let answer = folder.json(&format!("predict spec.yaml --rate {} --at {}", case["rate"], at.join(",")));
        assert_eq!(answer["model"], case["parameters"]["model"]);
        assert_eq!(answer["valid"], case["valid"].as_bool().unwrap_or(true));
        for (index, point) in expected.iter().enumerate() {
            let found = &answer["within"][index];
            assert_eq!(found["seconds"], point["seconds"]);
            assert!(
                (number(&found["fraction"]) - number(&point["fraction"])).abs() <= number(&case["tolerance"])
            );
        }
    }
}

#[test]
fn plan_gives_the_papers_seventeen_servers_and_says_why_sixteen_will_not_do() {
    let folder = Workplace::with(STOCKHOLM);
    assert_eq!(folder.json("plan spec.yaml --rate 12000 --sla 95%@50ms")["nodes"], 17);
    let said = text(&folder, "plan spec.yaml --rate 12000 --sla 95%@50ms");
    assert!(
        said.starts_with("17 nodes") && said.contains("With 16, it is outside the model's range"),
        "{said}"
    );
}

#[test]
fn an_sla_that_no_size_meets_fails_with_the_reason() {
    let output = Workplace::with(STOCKHOLM).output("plan spec.yaml --rate 12000 --sla 99.9%@1ms -o json");
    assert_eq!(output.status.code(), Some(1));
    let answer: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&answer["nodes"], &answer["valid"]), (&Value::Null, &Value::Bool(false)));
    assert!(String::from_utf8_lossy(&output.stderr).contains("with 10000 nodes, only 84."));
}

#[test]
fn ranges_come_as_tables_lists_csv_and_plots() {
    let folder = Workplace::with(STOCKHOLM);
    let table = text(&folder, "predict spec.yaml --rate 12000 --nodes 12..52 --csv a.csv --plot a.svg");
    assert_eq!((table.matches("yes").count(), table.matches("no: ").count()), (36, 5));
    assert_eq!(folder.read("a.csv").lines().count(), 1 + 41 * 3);
    assert!(folder.read("a.svg").contains("outside the model"));

    let plans = folder.json("plan spec.yaml --rate 4000..20000:4000 --sla 95%@50ms --plot b.svg");
    let sizes: Vec<_> = plans.as_array().unwrap().iter().map(|plan| number(&plan["nodes"])).collect();
    assert!(sizes.len() == 5 && sizes[2] == 17.0 && sizes.is_sorted(), "{sizes:?}");
    assert!(folder.read("b.svg").contains("<svg"));
}

#[test]
fn a_file_is_written_through_a_link_and_not_in_its_place() {
    let folder = Workplace::with(STOCKHOLM);
    std::os::unix::fs::symlink("kept.csv", folder.path("link.csv")).unwrap();
    text(&folder, "predict spec.yaml --rate 12000 --csv link.csv");
    assert!(folder.path("link.csv").is_symlink() && folder.read("kept.csv").starts_with("model,"));
}

#[test]
fn bad_questions_exit_with_2_and_name_the_cure() {
    let folder = Workplace::with(STOCKHOLM);
    for (arguments, cure) in [
        ("predict none.yaml --rate 1", "none.yaml: cannot read it"),
        ("predict spec.yaml --rate -5", "is not a rate"),
        ("predict spec.yaml --rate 1 --nodes 0", "is not a number of nodes"),
        ("predict spec.yaml --rate 1 --at 50", "a number with a unit"),
        ("predict spec.yaml --rate 1 --model union", "calibration.yaml serves every model"),
        ("predict spec.yaml --rate 1..1000:1 --nodes 1..100", "use longer steps"),
        ("plan spec.yaml --rate 1 --sla 95%", "such as 95%@50ms"),
        ("plan spec.yaml --rate 1 --sla 0.95@50ms", "is not a percentage"),
        ("plan spec.yaml --rate 1 --sla 95%@50ms --min-nodes 9 --max-nodes 3", "lower it"),
        ("accuracy --loads 0", "--loads: 0 is out of range"),
        ("accuracy --replication 99", "spec.replication"),
    ] {
        let output = folder.output(arguments);
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(cure), "{arguments}: {message}");
    }
}

#[test]
fn a_runs_folder_answers_for_every_model() {
    let folder = Workplace::with(
        "
apiVersion: sojourn.dev/v1alpha1
kind: StorageCluster
metadata: {name: plain}
spec:
  node: {cache: 0, device: {distribution: exponential, mean: 8ms}}
  accessPoints: {selection: random}
---
apiVersion: sojourn.dev/v1alpha1
kind: Experiment
metadata: {name: steady}
spec:
  phases: [{duration: 120s, rate: 150}]
",
    );
    text(&folder, "run spec.yaml --backend sim --out out");
    // M/M/1 queues at half their capacity.
    let exact = 1.0 - (-62.5 * 0.02_f64).exp();
    for model in ["meanField", "mm1", "union"] {
        let answer = folder.json(&format!("predict out --rate 375 --nodes 6 --at 20ms --model {model}"));
        assert_eq!(answer["model"], model);
        assert!((number(&answer["within"][0]["fraction"]) - exact).abs() < 0.02, "{answer}");
    }
}

#[test]
fn mean_field_is_within_a_point_on_a_slice_of_the_grid_where_the_published_models_are_not() {
    let found = Workplace::with("").json("accuracy --devices gamma --nodes 3 --loads 0.7 --seconds 60");
    assert_eq!(found["cells"].as_array().unwrap().len(), 12);
    let error = |model: &str, kind: &str| number(&found["models"][model][kind]);
    assert!(error("meanField", "meanError") < 0.01 && error("meanField", "maxError") < 0.05, "{found}");
    assert!(error("mm1", "meanError") > 0.05 && error("union", "meanError") > 0.05, "{found}");
}

#[test]
fn a_forecast_for_twice_the_nodes_and_the_rate_is_within_three_points() {
    let cells = "--selections primary,c3 --devices gamma --nodes 3 --loads 0.5 --seconds 60";
    let found = Workplace::with("").json(&format!("accuracy --what-if {cells}"));
    assert_eq!(found["cells"].as_array().unwrap().len(), 4);
    assert!(number(&found["models"]["meanField"]["maxError"]) < 0.03, "{found}");
}
