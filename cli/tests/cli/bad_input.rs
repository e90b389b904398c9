use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use serde_json::json;

use crate::support::{Workplace, spec};

#[test]
fn a_wrong_spec_gets_one_message_with_the_field_and_the_cure_and_nothing_starts() {
    let none = || json!({});
    let peers = json!({"name": "small", "peers": [{"name": "other"}]});
    let cases = [
        (spec(json!({"replicaton": 2}), none()), "spec.replicaton", "the nearest is `replication`"),
        (
            spec(json!({"autoscaling": {"minNodes": 5, "maxNodes": 4}}), none()),
            "spec.autoscaling.minNodes",
            "raise maxNodes",
        ),
        (spec(json!({"dataset": {"objects": 1_000_000}}), none()), "spec.dataset", "spec.node.volume.size"),
        (
            spec(none(), json!({"phases": null, "trace": {"path": "gone.tsv"}})),
            "spec.trace.path",
            "give the file's path",
        ),
        (spec(json!({"sla": {"percentile": 0.95}}), none()), "spec.sla.percentile", "such as 95"),
        (spec(json!({"nodes": "three"}), none()), "spec.nodes", "a whole number"),
        (spec(json!({"nodes": 1000}), none()), "spec.nodes", "--backend sim"),
        (
            spec(json!({"accessPoints": {"selection": "oracle"}}), none()),
            "spec.accessPoints.selection",
            "--backend sim",
        ),
        (spec(json!({"site": peers}), none()), "spec.site.peers[0]", "add it"),
        (spec(none(), json!({"cluster": "smal"})), "spec.cluster", "the nearest is `small`"),
        (
            spec(none(), json!({"faults": [{"kind": "kill", "at": "1s", "nodes": [3]}]})),
            "spec.faults[0].nodes",
            "from 0 to 2",
        ),
        ("kind: [".to_owned(), "not valid YAML", "line 1"),
        (String::new(), "no Experiment", "sojourn init"),
    ];
    for (text, field, cure) in cases {
        let workplace = Workplace::with(&text);
        let output = workplace.output("run spec.yaml");
        let message = String::from_utf8(output.stderr).unwrap();
        assert_eq!((output.status.code(), message.lines().count()), (Some(2), 1), "{message}");
        assert!(message.contains(field) && message.contains(cure), "{message}");
        assert_eq!((output.stdout.len(), workplace.names_in(".")), (0, vec!["spec.yaml".to_owned()]));
    }
}

#[test]
fn files_and_folders_that_cannot_be_used_are_named() {
    let workplace = Workplace::with(&spec(json!({}), json!({})));
    workplace.write("result.json", r#"{"format": 2}"#);
    let cases = [
        ("run gone.yaml", "gone.yaml: cannot read it"),
        ("run spec.yaml --out spec.yaml/below", "choose a folder with --out"),
        ("run spec.yaml spec.yaml", "two StorageClusters are named `small`"),
        ("up spec.yaml --data spec.yaml", "choose a folder with --data"),
        ("report .", "upgrade Sojourn"),
        ("init spec.yaml", "was left as it is"),
    ];
    for (arguments, cause) in cases {
        let output = workplace.output(arguments);
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && message.contains(cause), "{arguments}: {message}");
    }
    assert_eq!(workplace.read("spec.yaml"), spec(json!({}), json!({})));
}

#[test]
fn init_takes_a_name_that_is_not_unicode() {
    let workplace = Workplace::with("");
    let output = workplace.command("init -o json").arg(OsStr::from_bytes(b"\xff.yaml")).output().unwrap();
    assert!(output.status.success(), "{output:?}");
}
