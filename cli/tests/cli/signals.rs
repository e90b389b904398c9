use std::io::{BufRead, BufReader};

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::support::{Running, Workplace, spec, until};

/// A long run, at a point where it has measured something.
fn under_way() -> (Workplace, Running) {
    let workplace = Workplace::with(&spec(json!({}), json!({"phases": [{"duration": "10m", "rate": 20}]})));
    let mut run = workplace.spawn("run spec.yaml --out out --requests");
    let mut progress = BufReader::new(run.0.stderr.as_mut().expect("a pipe")).lines().map_while(Result::ok);
    assert!(progress.any(|line| line.contains("phase 0") && !line.contains("(predicted -)")));
    assert_eq!(workplace.processes(), 6);
    (workplace, run)
}

#[test]
fn ctrl_c_keeps_what_was_measured_and_leaves_no_process_and_no_volume() {
    let (workplace, mut run) = under_way();
    assert_eq!(run.stop(Signal::INT), Some(130));
    assert_eq!(workplace.processes(), 0);
    assert!(workplace.names_in("out").iter().all(|name| !name.starts_with('.')));
    let result: Value = serde_json::from_str(&workplace.read("out/result.json")).unwrap();
    let measured = result["requests"]["ok"].as_u64().unwrap();
    assert!(result["complete"] == false && measured > 0);
    assert!(workplace.read("out/requests.csv").lines().count() as u64 > measured);
}

#[test]
fn when_sojourn_is_killed_its_processes_end_and_take_their_volumes_along() {
    let (workplace, mut run) = under_way();
    run.stop(Signal::KILL);
    until("no process is left", || (workplace.processes() == 0).then_some(()));
    let folders = workplace.names_in("out");
    assert!(
        folders
            .iter()
            .flat_map(|folder| workplace.names_in(&format!("out/{folder}")))
            .all(|name| !name.starts_with("node"))
    );
}
