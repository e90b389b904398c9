//! `sojourn calibrate`.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use sojourn_model::Parameters;
use tempfile::TempDir;

/// A working folder with a folder `volume` in it, which holds one file.
fn workplace() -> TempDir {
    let folder = tempfile::tempdir().expect("a temporary folder");
    fs::create_dir(folder.path().join("volume")).expect("a writable folder");
    fs::write(folder.path().join("volume/mine"), "kept").expect("a writable folder");
    folder
}

fn calibrate(folder: &TempDir, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sojourn"));
    command.current_dir(folder).arg("calibrate").args(arguments.split(' '));
    command
}

fn names(folder: impl AsRef<Path>) -> Vec<String> {
    let entries = fs::read_dir(folder).expect("a folder").flatten();
    entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect()
}

#[test]
fn the_parameter_file_predicts_what_was_measured_and_the_volume_is_as_before() {
    let folder = workplace();
    let output =
        calibrate(&folder, "volume --size 4Ki --data-size 1Mi --duration 400ms -o json").output().unwrap();
    assert!(output.status.success(), "{output:?}");
    assert_eq!(names(folder.path().join("volume")), ["mine"]);

    let findings: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((&findings["objects"], &findings["depths"][6]["inFlight"]), (&256.into(), &64.into()));
    let file = fs::read(folder.path().join(findings["file"].as_str().unwrap())).unwrap();
    let idle = Parameters::parse(&file).unwrap().forecast(1e-3, 1);
    let capacity =
        findings["concurrency"].as_f64().unwrap() / findings["depths"][0]["mean"].as_f64().unwrap();
    let share_of_capacity = idle.limit_rate.unwrap() / capacity;
    assert!(idle.valid && (0.9..=1.0).contains(&share_of_capacity), "{share_of_capacity}");
}

#[test]
fn the_summary_names_the_engine_the_device_and_the_file() {
    let folder = workplace();
    let output = calibrate(&folder, "volume --data-size 1Mi --duration 50ms --io threads --out disk.yaml")
        .output()
        .unwrap();
    let summary = String::from_utf8(output.stdout).unwrap();
    for part in ["read with threads", "device: {distribution: ", "Wrote disk.yaml"] {
        assert!(summary.contains(part), "{summary}");
    }
    assert!(folder.path().join("disk.yaml").is_file());
}

#[test]
fn a_signal_leaves_nothing_behind() {
    for (signal, step, data_size) in [(Signal::INT, "writing", "64Mi"), (Signal::KILL, "reading", "1Mi")] {
        let folder = workplace();
        let mut command = calibrate(&folder, &format!("volume --duration 1h --data-size {data_size}"));
        let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
        assert!(progress.any(|line| line.unwrap().starts_with(step)));
        kill_process(Pid::from_child(&child), signal).unwrap();
        assert_eq!(child.wait().unwrap().code(), (signal == Signal::INT).then_some(130));
        assert_eq!(names(folder.path()), ["volume"]);
        assert_eq!(names(folder.path().join("volume")), ["mine"]);
    }
}

#[test]
fn bad_arguments_exit_2_before_anything_is_written() {
    let folder = workplace();
    for (arguments, named) in [
        ("missing", "missing"),
        ("volume/mine", "name a folder"),
        ("volume --size 1Gi", "--size"),
        ("volume --data-size 1Ki", "--data-size"),
        ("volume --data-size 1000000Ti", "is free"),
        ("volume --duration 0s", "--duration"),
        ("volume --io mmap", "uring"),
        ("volume --data-size 1Mi --out missing/disk.yaml", "--out"),
        ("volume --data-size 1Mi --out volume", "--out"),
    ] {
        let output = calibrate(&folder, arguments).output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.code() == Some(2) && message.contains(named), "{arguments}: {message}");
    }
    assert_eq!(names(folder.path()), ["volume"]);
}
