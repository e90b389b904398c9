use serde_json::json;

use crate::support::{Workplace, spec};

#[test]
fn a_lab_runs_its_spec_and_judges_the_same_runs_again_from_their_folder() {
    let workplace = Workplace::with("");
    let result = workplace.json("lab spoca --only zebra --backend sim --out out");
    let study = &result["studies"][0];
    assert_eq!((&study["backend"], &study["claims"][0]["verdict"]), (&"sim".into(), &"agrees".into()));
    assert_eq!(workplace.names_in("out"), ["lab.json", "report.html", "zebra", "zebra.yaml"]);
    assert_eq!(workplace.json("lab spoca --only zebra --from out"), result);
    let text = String::from_utf8(workplace.output("lab spoca --only zebra --from out").stdout).unwrap();
    assert!(text.contains("Claimed: every one.") && text.contains("Different: 0"), "{text}");
}

#[test]
fn specs_are_written_out_never_overwritten_and_a_changed_one_changes_the_verdict() {
    let workplace = Workplace::with("");
    let listed = workplace.json("lab list");
    let spoca = listed.as_array().unwrap().iter().find(|lab| lab["name"] == "spoca").unwrap();
    workplace.json("lab spoca --write specs");
    assert_eq!(workplace.names_in("specs").len(), spoca["studies"].as_array().unwrap().len());

    // With filters that forget within a second, many a repeat goes home again.
    let forgetful = workplace.read("specs/zebra.yaml").replacen(
        "    home: 0\n",
        "    home: 0\n    interval: 1s\n    filters: 2\n",
        1,
    );
    workplace.write("specs/zebra.yaml", &forgetful);
    let study = &workplace.json("lab spoca --only zebra --backend sim --specs specs")["studies"][0];
    assert_eq!(study["claims"][1]["verdict"], "lower");
    assert!(study["warnings"][0].as_str().unwrap().contains("not the lab's own spec"));
    assert_eq!(workplace.output("lab spoca --write specs").status.code(), Some(2));
    assert_eq!(workplace.read("specs/zebra.yaml"), forgetful);
}

#[test]
fn a_mistake_is_named_before_anything_runs() {
    let workplace = Workplace::with("");
    for (arguments, words) in [
        ("lab c4", "spotify"),
        ("lab c3 --only mix", "choose from fluctuation"),
        ("lab c3 --specs nowhere", "nowhere/fluctuation.yaml"),
        ("lab c3 --from nowhere", "nowhere/fluctuation"),
        ("lab c3 --only mixes,fluctuation --backend local", "oracle"),
    ] {
        let output = workplace.output(arguments);
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(2) && said.contains(words) && !said.contains("Run 1"),
            "{arguments}: {said}"
        );
    }
}

#[test]
fn real_event_loops_serve_a_run_that_their_own_models_predict() {
    let node = json!({"cache": "64Ki", "device": {"mean": "2ms"}, "execution": "eventLoop", "eventLoop": {"processes": 4}});
    let workplace =
        Workplace::with(&spec(json!({"node": node, "accessPoints": {"selection": "random"}}), json!({})));
    let result = workplace.json("run spec.yaml --out out");
    assert!(
        result["requests"]["ok"] == result["requests"]["scheduled"]
            && result["storage"]["chores"].as_u64() > Some(10)
    );
    let models: Vec<_> = result["models"].as_array().unwrap().iter().map(|it| &it["model"]).collect();
    assert_eq!(models, ["blocking", "union", "odopr", "noWta"]);
    let limit =
        |model| workplace.json(&format!("predict out --rate 10 --model {model}"))["limitRate"].as_f64();
    assert!(limit("union") < limit("odopr"));
    assert_eq!(workplace.json("predict out --rate 10")["valid"], false);
}
