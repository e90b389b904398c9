//! What users are given to read and to copy.

use std::path::{Path, PathBuf};
use std::process::Command;

use sojourn_crds::{Invalid, Manifest};
use sojourn_loadgen::file_source;
use sojourn_sweep::Plan;
use sojourn_workload::Workload;

use crate::support::Workplace;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}

/// Checks all that `sojourn run` checks, for every variant of a sweep. Gives the files that the spec reads.
fn validate(path: &Path) -> Result<Vec<PathBuf>, Invalid> {
    let manifest = Manifest::parse(&std::fs::read(path).unwrap())?;
    assert!(!manifest.clusters.is_empty(), "{} has no cluster", path.display());
    let mut inputs = Vec::new();
    for experiment in &manifest.experiments {
        let cluster = manifest.cluster_of(&experiment.spec)?;
        cluster.peers_among(&manifest.clusters)?;
        for run in Plan::new(&cluster.spec, &experiment.spec)?.variants() {
            let input = run.experiment.input_file().map(|file| path.with_file_name(file.path));
            Workload::new(&run.experiment, run.cluster, input.as_deref().map(file_source))?;
            inputs.extend(input);
        }
    }
    Ok(inputs)
}

#[test]
fn every_file_under_examples_is_a_valid_spec_or_is_read_by_one() {
    let files = files_under(&Path::new(ROOT).join("examples"));
    let (specs, others): (Vec<_>, Vec<_>) =
        files.iter().partition(|path| path.extension() == Some("yaml".as_ref()));
    assert!(specs.iter().any(|path| path.ends_with("quickstart.yaml")));
    let check =
        |path: &PathBuf| validate(path).unwrap_or_else(|invalid| panic!("{}: {invalid}", path.display()));
    let inputs: Vec<_> = specs.into_iter().flat_map(check).collect();
    for other in others {
        assert!(inputs.contains(other), "no example reads {}", other.display());
    }
}

/// As GitHub makes them from headings.
fn anchors(page: &str) -> Vec<String> {
    let headings =
        page.lines().filter(|line| line.starts_with('#')).map(|line| line.trim_start_matches('#').trim());
    let is_kept = |c: &char| c.is_alphanumeric() || " -_".contains(*c);
    headings
        .map(|words| words.to_lowercase().chars().filter(is_kept).collect::<String>().replace(' ', "-"))
        .collect()
}

#[test]
fn every_link_in_the_manual_leads_somewhere_and_the_readme_lists_every_page() {
    let readme = Path::new(ROOT).join("README.md");
    let mut pages = files_under(&Path::new(ROOT).join("docs"));
    pages.retain(|path| path.extension() == Some("md".as_ref()));
    let read = |path: &Path| std::fs::read_to_string(path).unwrap();
    for page in &pages {
        let link = format!("(docs/{})", page.file_name().unwrap().display());
        assert!(read(&readme).contains(&link), "the README has no {link}");
    }
    for page in pages.iter().chain([&readme]) {
        let text = read(page);
        let links = text.split("](").skip(1).filter_map(|rest| Some(rest.split_once(')')?.0));
        for link in links.filter(|link| !link.contains("://")) {
            let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { page.clone() } else { page.with_file_name(file) };
            let leads_somewhere = target.exists()
                && (anchor.is_empty() || anchors(&read(&target)).iter().any(|it| it == anchor));
            assert!(leads_somewhere, "{} links to {link}", page.display());
        }
    }
}

#[test]
fn bash_completes_commands_flags_and_their_values() {
    let place = Workplace::with("");
    place.write("completions", place.output("completions bash").stdout);
    let complete = |line: &str| {
        let script = r#". ./completions; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
            _sojourn sojourn "${@: -1}" "${@: -2:1}"; echo -n "${COMPREPLY[*]}""#;
        let mut bash = Command::new("bash");
        bash.current_dir(place.path("")).args(["-c", script, "bash"]).args(line.split(' '));
        String::from_utf8(bash.output().unwrap().stdout).unwrap()
    };
    let lines = ["sojourn cali", "sojourn run --back", "sojourn run --backend s"];
    assert_eq!(lines.map(complete), ["calibrate", "--backend", "sim"]);
}
