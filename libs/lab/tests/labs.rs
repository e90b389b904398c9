//! Every study, shrunk, through the simulator and its judge.
#![allow(clippy::unwrap_used)]

use sojourn_crds::{Manifest, Named, Placement, Selection};
use sojourn_lab::{LABS, LabError, Run, Study, StudyResult, Venue, Verdict, planned};
use sojourn_model::Parameters;
use sojourn_report::{Backend, RunResult, Setup, Specs};
use sojourn_sim::Simulation;
use sojourn_workload::{Source, Workload};

struct Shrunk {
    study: &'static Study,
    manifest: Manifest,
    runs: Vec<Run>,
}

/// Runs a study's spec with these changes to its text.
fn shrunk(lab: &str, study: &str, changes: &[(&str, &str)]) -> Shrunk {
    let study =
        LABS.iter().find(|it| it.name == lab).unwrap().studies.iter().find(|it| it.name == study).unwrap();
    let text = changes.iter().fold(study.spec.to_owned(), |text, (from, to)| {
        assert!(text.contains(from), "{} has no `{from}`", study.name);
        text.replace(from, to)
    });
    let manifest = Manifest::parse(text.as_bytes()).unwrap();
    let simulate = |(cluster, experiment)| {
        let (name, mut log) = ("lab".to_owned(), Vec::new());
        let (cluster, experiment) =
            (Named { name: name.clone(), spec: cluster }, Named { name, spec: experiment });
        let peers: Vec<_> = manifest.clusters.iter().skip(1).map(|peer| &peer.spec).collect();
        let workload = Workload::new(&experiment.spec, &cluster.spec, None).unwrap();
        let keeps_requests = experiment.spec.keep_requests;
        let sink = keeps_requests.then_some(&mut log as &mut dyn std::io::Write);
        let mut simulation =
            Simulation::with_peers(&cluster.spec, &peers, &experiment.spec, &workload, sink).unwrap();
        if !matches!(lab, "spotify" | "object-store") {
            simulation.skip_predictions();
        }
        while !simulation.is_complete() {
            simulation.step().unwrap();
        }
        let calibration = simulation.controller().calibration().and_then(|it| Parameters::try_from(it).ok());
        let record = simulation.finish().unwrap();
        let spec = Specs { cluster, peers: Vec::new(), experiment, folder: None };
        let result =
            RunResult::new(Setup { backend: Backend::Sim, spec, io: Vec::new(), trace: None }, record);
        Run { result, calibration, requests: keeps_requests.then(|| Source::from_bytes(log)) }
    };
    let runs = planned(&manifest)
        .unwrap()
        .into_iter()
        .filter(|_| study.venue != Venue::Schedule)
        .map(simulate)
        .collect();
    Shrunk { study, manifest, runs }
}

impl Shrunk {
    fn try_judge(&self) -> Result<StudyResult, LabError> {
        self.study.judge(&self.manifest, &self.runs, &|_| true)
    }

    /// Each claim must have been measured.
    fn judge(&self) -> StudyResult {
        let result = self.try_judge().unwrap();
        assert!(
            result.findings.claims.iter().all(|claim| claim.measured.value.is_finite()),
            "{:#?}",
            result.findings.claims
        );
        assert!(
            result
                .findings
                .tables
                .iter()
                .all(|table| table.rows.iter().all(|row| row.len() == table.header.len()))
        );
        result
    }

    /// Passes the runs of each of two choices off as the other's.
    fn swapping<T: Copy + PartialEq>(mut self, [a, b]: [T; 2], field: fn(&mut Specs) -> &mut T) -> Self {
        for choice in self.runs.iter_mut().map(|run| field(&mut run.result.spec)) {
            *choice = if *choice == a {
                b
            } else if *choice == b {
                a
            } else {
                *choice
            };
        }
        self
    }
}

/// Of the first claim with these words.
fn verdict(result: &StudyResult, words: &str) -> Verdict {
    let claims = &result.findings.claims;
    claims
        .iter()
        .find(|claim| claim.statement.contains(words))
        .unwrap_or_else(|| panic!("{claims:#?}"))
        .verdict
}

fn placement(specs: &mut Specs) -> &mut Placement {
    &mut specs.cluster.spec.access_points.placement
}

fn selection(specs: &mut Specs) -> &mut Selection {
    &mut specs.cluster.spec.access_points.selection
}

#[test]
fn every_file_belongs_to_a_study_and_all_but_the_oracle_can_run_as_real_processes() {
    let folders =
        std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../examples/labs")).unwrap().flatten();
    let files: Vec<_> =
        folders.flat_map(|folder| std::fs::read_dir(folder.path()).unwrap().flatten()).collect();
    let studies = || LABS.iter().flat_map(|lab| lab.studies);
    assert!(files.len() > LABS.len());
    for file in files {
        let text = std::fs::read_to_string(file.path()).unwrap();
        assert!(
            studies().any(|study| study.spec == text && file.file_name() == *study.file_name()),
            "{file:?}"
        );
    }
    for study in studies() {
        for (cluster, _) in planned(&Manifest::parse(study.spec.as_bytes()).unwrap()).unwrap() {
            let points = cluster.access_points;
            assert!(points.validate_for_real_processes().is_ok() || points.selection == Selection::Oracle);
        }
    }
}

#[test]
fn mm1_is_judged_close_on_exponential_disks_and_far_off_on_constant_ones() {
    let on = |device| {
        let changes = [("gamma, mean: 6667us, shape: 3", device), ("duration: 8s", "duration: 3s")];
        shrunk("spotify", "server", &changes).judge()
    };
    let exponential = on("exponential, mean: 6667us");
    assert_eq!(verdict(&exponential, "the model is close"), Verdict::Agrees);
    assert_eq!(verdict(&exponential, "hit ratio falls"), Verdict::Lower);
    assert_eq!(verdict(&on("constant, mean: 6667us"), "the model is close"), Verdict::Higher);
}

#[test]
fn the_what_if_studies_find_the_papers_limits_from_its_parameters() {
    let small = [("objects: 500000", "objects: 20000"), ("cache: 320Ki", "cache: 20Ki")];
    let fewer = [
        ("warmup: 8s", "warmup: 200ms"),
        ("duration: 10s", "duration: 500ms"),
        ("repeats: 3", "repeats: 1"),
        ("[12, ", "["),
    ];
    let fewer = shrunk("spotify", "fewer-servers", &[&small[..], &fewer].concat()).judge();
    assert_eq!(verdict(&fewer, "starts at 17"), Verdict::Agrees);
    let more = [
        ("warmup: 30s", "warmup: 500ms"),
        ("duration: 30s", "duration: 500ms"),
        ("repeats: 5", "repeats: 1"),
        (" 9000,", ""),
        (", 20000]", "]"),
    ];
    let more = shrunk("spotify", "more-load", &[&small[..], &more].concat()).judge();
    assert_eq!(verdict(&more, "near 18,000"), Verdict::Agrees);
}

#[test]
fn the_gain_in_hits_belongs_to_whichever_placement_made_it() {
    let changes = [
        ("warmup: 172s", "warmup: 1s"),
        ("43s", "1s"),
        ("repeats: 3", "repeats: 1"),
        ("ring, ", ""),
        ("[8, 32]", "[8]"),
        ("1000Ki]", "20Ki]"),
    ];
    let runs = shrunk("spoca", "hit-ratios", &changes);
    assert_eq!(verdict(&runs.judge(), "memory serves more"), Verdict::Agrees);
    let swapped = runs.swapping([Placement::Spoca, Placement::RoundRobin], placement);
    assert_eq!(verdict(&swapped.judge(), "memory serves more"), Verdict::Lower);
}

#[test]
fn spoca_moves_keys_by_weight_and_a_ring_in_its_place_is_found_out() {
    let few = [("objects: 50000", "objects: 8000"), ("rate: 2000", "rate: 240")];
    for (study, words) in [("failure", "by their weights"), ("growth", "the same share")] {
        let runs = shrunk("spoca", study, &few);
        let result = runs.judge();
        assert_eq!([verdict(&result, words), verdict(&result, "No key moves")], [Verdict::Agrees; 2]);
        let swapped = runs.swapping([Placement::Spoca, Placement::Ring], placement);
        assert_eq!(verdict(&swapped.judge(), words), Verdict::Higher);
    }
}

#[test]
fn a_longer_window_spreads_the_load_and_zebra_sends_first_requests_home() {
    let window = shrunk(
        "spoca",
        "window",
        &[("warmup: 2s", "warmup: 0"), ("43s", "1s"), ("repeats: 5", "repeats: 1")],
    );
    assert_eq!(verdict(&window.judge(), "Too short a window"), Verdict::Agrees);
    let zebra = shrunk("spoca", "zebra", &[]).judge();
    assert!(
        zebra.findings.claims.iter().all(|claim| claim.verdict == Verdict::Agrees)
            && zebra.warnings.iter().all(|it| !it.contains("own spec"))
    );
}

#[test]
fn c3s_lead_is_measured_and_not_assumed() {
    let small = [
        ("nodes: 50", "nodes: 6"),
        ("replicas: 150", "replicas: 10"),
        ("concurrency: 4", "concurrency: 1"),
        ("objects: 1000000", "objects: 1000"),
        ("duration: 4s", "duration: 2s"),
        ("repeats: 3", "repeats: 1"),
        ("70000", "2000"),
    ];
    let runs = shrunk("c3", "fluctuation", &[&small[..], &[("45000", "1000")]].concat());
    let result = runs.judge();
    assert_eq!(verdict(&result, "without ranking"), Verdict::Agrees);
    assert!(result.warnings[0].contains("not the lab's own spec"));
    let swapped = runs.swapping([Selection::C3, Selection::RoundRobin], selection);
    assert_eq!(verdict(&swapped.judge(), "without ranking"), Verdict::Lower);
    assert_eq!(verdict(&shrunk("c3", "skew", &small).judge(), "ahead of roundRobin"), Verdict::Agrees);
}

#[test]
fn the_snitch_is_judged_by_each_requests_row() {
    let once = [("repeats: 3", "repeats: 1")];
    let mut mixes = shrunk("c3", "mixes", &[once[0], ("duration: 4s", "duration: 2s")]);
    assert_eq!(verdict(&mixes.judge(), "Read-only: C3 raises"), Verdict::Agrees);
    mixes.runs[1].requests = None;
    assert!(mixes.try_judge().unwrap_err().to_string().contains("requests.csv"));
    let swapped =
        shrunk("c3", "oscillation", &once).swapping([Selection::C3, Selection::DynamicSnitch], selection);
    assert_eq!(verdict(&swapped.judge(), "swings less"), Verdict::Lower);
}

#[test]
fn rate_control_is_what_holds_the_slow_nodes_load_down() {
    let with = |c3| {
        let changes =
            [("repeats: 3", "repeats: 1"), ("[c3, roundRobin]", "[roundRobin]"), ("{tolerance: 50ms}", c3)];
        verdict(&shrunk("c3", "slow-node", &changes).judge(), "it can serve")
    };
    assert_eq!([with("{tolerance: 50ms}"), with("{rateControl: false}")], [Verdict::Agrees, Verdict::Higher]);
}

#[test]
fn the_b_model_stays_bursty_and_lengthens_the_tail() {
    let changes = [("duration: 16m, rate: 10000", "duration: 4m, rate: 100"), ("repeats: 5", "repeats: 1")];
    let processes = shrunk("arrivals", "processes", &changes).judge();
    let agreed =
        ["Poisson arrivals even out", "0.75 is burstier", "Poisson: its first gaps", "0.65: its counts"];
    assert_eq!(agreed.map(|words| verdict(&processes, words)), [Verdict::Agrees; 4]);
    let mut runs =
        shrunk("arrivals", "compaction", &[("duration: 10m", "duration: 1m"), ("repeats: 10", "repeats: 2")]);
    assert!(runs.judge().findings.claims[0].measured.value > 2.0);
    runs.runs.pop();
    assert!(runs.try_judge().unwrap_err().to_string().contains("some seeds"));
}

#[test]
fn the_policies_are_tuned_on_the_labs_own_load_until_told_to_stop() {
    let changes = [
        ("20m", "3m"),
        ("rate: 36", "rate: 9"),
        ("rate: 72", "rate: 18"),
        ("nodes: 12", "nodes: 4"),
        ("repeats: 3", "repeats: 1"),
    ];
    let runs = shrunk("autoscaling", "crowd", &changes);
    let result = runs.judge();
    let policies: Vec<_> = result.findings.tables[1].rows.iter().map(|row| &row[0]).collect();
    assert_eq!(policies, ["model", "utilization", "latency", "squareRoot", "static"]);
    assert!(
        runs.study.judge(&runs.manifest, &runs.runs, &|_| false).unwrap_err().to_string().contains("stopped")
    );
}

#[test]
fn union_is_set_against_both_baselines_and_against_the_first_timeouts() {
    let s1 = shrunk("object-store", "s1", &[]).judge();
    assert_eq!(
        [verdict(&s1, "every disk operation"), verdict(&s1, "the wait for accept")],
        [Verdict::Agrees, Verdict::Higher]
    );
    let onset = |timeout: &str| {
        let patience = format!("processes: 1\n      connectTimeout: {timeout}");
        let changes =
            [("60s", "2s"), ("repeats: 3", "repeats: 1"), ("[1, 4, 16]", "[1]"), ("processes: 1", &patience)];
        let result = shrunk("object-store", "timeouts", &changes).judge();
        [2, 3].map(|column| result.findings.tables[0].rows[2][column].parse::<u32>().unwrap())
    };
    let (sooner, later) = (onset("100ms"), onset("400ms"));
    assert!(sooner[0] < later[0] && sooner[1] < later[1], "{sooner:?} {later:?}");
}
