//! Reads what earlier runs have left: results to compare, and results to repeat.

use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::IgnoredAny;
use sojourn_crds::{ExperimentSpec, Invalid};
use sojourn_report::{ReadError, RunResult, Specs, comparison};
use sojourn_sweep::Comparison;

use crate::backend::Backend;
use crate::failure::{Failure, Outcome};
use crate::input::Job;
use crate::output::note;

pub enum Recorded {
    Run(Box<RunResult>),
    Comparison(Comparison),
}

/// Enough of a JSON file to tell what it is.
#[derive(Default, Deserialize)]
struct Marks {
    format: Option<IgnoredAny>,
    variants: Option<IgnoredAny>,
}

impl Marks {
    fn of(bytes: &[u8]) -> Self {
        serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)).unwrap_or_default()
    }
}

/// `path` is a result, a comparison, or the folder of either. Also returns the file's own path.
pub fn read(path: &Path) -> Outcome<(PathBuf, Recorded)> {
    let file = match path.join(comparison::FILE) {
        file if file.is_file() => file,
        _ if path.is_dir() => path.join("result.json"),
        _ => path.to_owned(),
    };
    let bytes =
        std::fs::read(&file).map_err(|error| Failure::bad_file(&file, format!("cannot read it: {error}")))?;
    let recorded = match Marks::of(&bytes).variants {
        Some(_) => comparison::from_json(&bytes).map(Recorded::Comparison),
        None => RunResult::from_json(&bytes).map(|result| Recorded::Run(Box::new(result))),
    };
    let recorded = recorded.map_err(|error: ReadError| Failure::bad_file(&file, error))?;
    Ok((file, recorded))
}

pub fn read_run(path: &Path) -> Outcome<(PathBuf, RunResult)> {
    match read(path)? {
        (file, Recorded::Run(result)) => Ok((file, *result)),
        (file, Recorded::Comparison(_)) => Err(Failure::bad_file(
            &file,
            "this is a comparison of several runs; name the folder of one of them",
        )),
    }
}

/// Whether `path` is something that [`read`] should be given, and not a spec or a parameter file.
pub fn is_recorded(path: &Path) -> bool {
    let usual_names = ["result.json", comparison::FILE];
    if path.is_dir() {
        return usual_names.iter().any(|name| path.join(name).is_file());
    }
    let is_json =
        path.is_file() && path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("json"));
    // By its name too, so that a damaged one gets the right complaint.
    usual_names.iter().any(|name| path.ends_with(name))
        || is_json && std::fs::read(path).is_ok_and(|bytes| Marks::of(&bytes).format.is_some())
}

/// The run that `files` record, if they are not specs, and the backend that is most like its own.
pub fn job(files: &[PathBuf], amend: impl Fn(&mut ExperimentSpec)) -> Outcome<Option<(Job, Backend)>> {
    let Some(path) = files.iter().find(|path| is_recorded(path)) else { return Ok(None) };
    if files.len() > 1 {
        return Err(Failure::bad_file(path, "a result is repeated by itself; give no other file with it"));
    }
    let (file, result) = read_run(path)?;
    let mut specs = result.spec.clone();
    amend(&mut specs.experiment.spec);
    let job = prepare(specs, file.parent().unwrap_or(&file))
        .map_err(|invalid| Failure::bad_file(&file, invalid))?;
    if result.version != env!("CARGO_PKG_VERSION") {
        note(format_args!("warning: the run was made by version {} of Sojourn", result.version));
    }
    if result.trace.as_ref() != job.workload.trace_summary() {
        note("warning: the trace does not read as it did in that run");
    }
    let backend = if result.backend == sojourn_report::Backend::Sim { Backend::Sim } else { Backend::Local };
    Ok(Some((job, backend)))
}

/// A trace is looked for where it was, then from the result's folder, and then from the current one.
fn prepare(Specs { cluster, peers, experiment, folder }: Specs, beside: &Path) -> Result<Job, Invalid> {
    peers.iter().chain([&cluster]).try_for_each(|it| it.spec.validate())?;
    // It becomes a folder's name.
    sojourn_crds::Named::<()>::check_name(&experiment.name)?;
    experiment.spec.validate(&cluster.spec)?;
    let peers = cluster.peers_among(&peers)?.into_iter().cloned().collect();
    let has_input =
        |folder: &&Path| experiment.spec.input_file().is_some_and(|file| folder.join(file.path).is_file());
    let folder = folder.as_deref().into_iter().chain([beside]).find(has_input).unwrap_or(Path::new(""));
    Ok(Job { peers, ..Job::new(cluster, experiment, folder)? })
}
