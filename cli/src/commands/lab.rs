//! `sojourn lab`.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use clap::builder::PossibleValuesParser;
use indicatif::ProgressBar;
use serde_json::json;
use sojourn_crds::Manifest;
use sojourn_lab::{LABS, Lab, LabError, LabResult, Run, Study, StudyResult, Venue};
use sojourn_model::Parameters;
use sojourn_report::table::Table;

use super::init::write_new;
use super::run;
use crate::backend::{Backend, interruption};
use crate::failure::{Failure, Outcome};
use crate::input::read_small_file;
use crate::output::{Format, note, print, print_json, remove_stale, results_folder, write_file};
use crate::recorded::{self, Recorded};

const EXAMPLES: &str = "Examples:
  sojourn lab list
  sojourn lab spoca
  sojourn lab c3 --only mixes,slow-node --backend sim
  sojourn lab c3 --write specs && sojourn lab c3 --specs specs";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A lab, or `list` to see them all with their studies
    #[arg(value_parser = PossibleValuesParser::new(["list"].into_iter().chain(LABS.iter().map(|lab| lab.name))))]
    name: String,

    /// Only these of its studies [default: all]
    #[arg(long, value_name = "STUDY", value_delimiter = ',')]
    only: Vec<String>,

    /// Run every study here [default: where `sojourn lab list` says]
    #[arg(long, value_enum)]
    backend: Option<Backend>,

    /// The folder for lab.json, report.html, and each study's spec and runs [default: a new one in sojourn-results]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,

    /// Run nothing, and write each study's spec to DIR/STUDY.yaml
    #[arg(long, value_name = "DIR", conflicts_with_all = ["backend", "out", "specs", "from"])]
    write: Option<PathBuf>,

    /// Use DIR/STUDY.yaml in place of each study's own spec
    #[arg(long, value_name = "DIR")]
    specs: Option<PathBuf>,

    /// Run nothing, and judge the runs in DIR/STUDY, such as those that `sojourn results` has fetched
    #[arg(long, value_name = "DIR", conflicts_with_all = ["backend", "out"])]
    from: Option<PathBuf>,
}

/// A study with the spec that it is to use.
struct Chosen {
    study: &'static Study,
    spec: Vec<u8>,
    manifest: Manifest,
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let Some(lab) = LABS.iter().find(|lab| lab.name == args.name) else { return list(format) };
    let chosen = choose(lab, &args)?;
    if let Some(folder) = &args.write {
        return write_specs(&chosen, folder, format);
    }
    let folder = match &args.from {
        Some(folder) => folder.clone(),
        None => results_folder(args.out.as_deref(), lab.name)?,
    };
    let mut prepared = Vec::new();
    for one in &chosen {
        prepared.push(if args.from.is_some() { None } else { one.prepare(&folder, args.backend)? });
    }
    // A study that fails or is interrupted ends the lab, and those before it are still reported.
    let mut studies = Vec::new();
    let ending = chosen.iter().zip(prepared).try_for_each(|(one, runs)| {
        note(format_args!("{}: {}", one.study.name, one.study.question));
        let own = folder.join(one.study.name);
        runs.map_or(Ok(()), |runs| runs.measure(&own))?;
        one.judge(&own).map(|found| studies.push(found))
    });
    if studies.is_empty() {
        return ending;
    }
    let result = LabResult::new(lab, studies);
    match format {
        Format::Text => print(format_args!("\n{}", result.to_text()))?,
        Format::Json => print_json(&result)?,
    }
    write_file(&folder.join("lab.json"), serde_json::to_string_pretty(&result)? + "\n")?;
    write_file(&folder.join("report.html"), result.to_html())?;
    note(format_args!("The report is {}", folder.join("report.html").display()));
    ending
}

fn choose(lab: &'static Lab, args: &Args) -> Outcome<Vec<Chosen>> {
    let names: Vec<_> = lab.studies.iter().map(|study| study.name).collect();
    if let Some(unknown) = args.only.iter().find(|name| !names.contains(&name.as_str())) {
        let problem =
            format!("--only: {} has no study `{unknown}`; choose from {}", lab.name, names.join(", "));
        return Err(Failure::bad_input(problem));
    }
    let choose = |study: &'static Study| {
        let path = args.specs.clone().unwrap_or_default().join(study.file_name());
        let spec = if args.specs.is_some() { read_small_file(&path)? } else { study.spec.into() };
        let manifest = Manifest::parse(&spec).and_then(|it| sojourn_lab::planned(&it).map(|_| it));
        Ok(Chosen { study, spec, manifest: manifest.map_err(|invalid| Failure::bad_file(&path, invalid))? })
    };
    let is_wanted = |study: &&Study| args.only.is_empty() || args.only.iter().any(|name| name == study.name);
    lab.studies.iter().filter(is_wanted).map(choose).collect()
}

impl Chosen {
    /// Leaves the spec in `folder`, and checks that it can run. `None` if nothing has to.
    fn prepare(&self, folder: &Path, backend: Option<Backend>) -> Outcome<Option<run::Checked>> {
        let file = folder.join(self.study.file_name());
        write_file(&file, &self.spec)?;
        // An earlier lab's verdicts would pass for this one's.
        ["lab.json", "report.html"].iter().try_for_each(|name| remove_stale(&folder.join(name)))?;
        let usual = match self.study.venue {
            Venue::Processes => Backend::Local,
            Venue::Simulator => Backend::Sim,
            Venue::Schedule => return Ok(None),
        };
        run::Checked::new(file, backend.unwrap_or(usual)).map(Some)
    }

    fn judge(&self, folder: &Path) -> Outcome<StudyResult> {
        let runs = if self.study.venue == Venue::Schedule { Vec::new() } else { runs_in(folder)? };
        let spinner = ProgressBar::new_spinner();
        let judged = self.study.judge(&self.manifest, &runs, &|doing| {
            if spinner.message() != doing {
                spinner.set_message(doing.to_owned());
            }
            !interruption().is_cancelled()
        });
        spinner.finish_and_clear();
        judged.map_err(|error: LabError| match interruption().is_cancelled() {
            true => Failure::Interrupted,
            false => anyhow!("cannot judge {}: {error}", folder.display()).into(),
        })
    }
}

/// Those of a sweep, or the only one.
fn runs_in(folder: &Path) -> Outcome<Vec<Run>> {
    let folders = match recorded::read(folder)?.1 {
        Recorded::Run(_) => vec![folder.to_owned()],
        Recorded::Comparison(compared) => compared
            .variants
            .iter()
            .flat_map(|variant| &variant.runs)
            .map(|run| folder.join(&run.folder))
            .collect(),
    };
    let read = |folder: &PathBuf| {
        let existing = |name| Some(folder.join(name)).filter(|path| path.is_file());
        let parse = |path: PathBuf| {
            Parameters::parse(&read_small_file(&path)?).map_err(|invalid| Failure::bad_file(&path, invalid))
        };
        Ok(Run {
            result: recorded::read_run(folder)?.1,
            calibration: existing("calibration.yaml").map(parse).transpose()?,
            requests: existing(sojourn_workload::log::FILE).as_deref().map(sojourn_loadgen::file_source),
        })
    };
    folders.iter().map(read).collect()
}

fn write_specs(chosen: &[Chosen], folder: &Path, format: Format) -> Outcome {
    std::fs::create_dir_all(folder)
        .map_err(|error| Failure::bad_file(folder, format!("cannot write there: {error}")))?;
    let mut files = Vec::new();
    for Chosen { study, .. } in chosen {
        let file = folder.join(study.file_name());
        write_new(&file, study.spec, "name another folder")?;
        files.push(file.display().to_string());
    }
    match format {
        Format::Text => print(format_args!("Wrote {}.\n", files.join(", "))),
        Format::Json => print_json(&json!({"files": files})),
    }
}

fn list(format: Format) -> Outcome {
    let venue = |study: &Study| match study.venue {
        Venue::Processes => "local",
        Venue::Simulator => "sim",
        Venue::Schedule => "none",
    };
    if format == Format::Json {
        let study = |it: &Study| json!({"name": it.name, "question": it.question, "backend": venue(it)});
        let lab = |it: &Lab| json!({"name": it.name, "topic": it.topic, "source": it.source, "studies": it.studies.iter().map(study).collect::<Vec<_>>()});
        return print_json(&LABS.iter().map(lab).collect::<Vec<_>>());
    }
    for lab in LABS {
        let mut table = Table::new(["study", "backend", "question"]);
        lab.studies.iter().for_each(|it| table.push([it.name, venue(it), it.question].map(str::to_owned)));
        print(format_args!("{}: {}\n{}\n{table}\n\n", lab.name, lab.topic, lab.source))?;
    }
    print("Run one with: sojourn lab NAME\n")
}
