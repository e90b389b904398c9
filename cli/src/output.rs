//! Standard output, standard error, and the files that commands leave.

use std::fmt::Display;
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use serde::Serialize;

use crate::failure::{Failure, Outcome};

const RESULTS_FOLDER: &str = "sojourn-results";

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// Writes to standard output as it is. A reader that has seen enough, such as `head`, is no error.
pub fn print(text: impl Display) -> Outcome {
    let mut stdout = io::stdout().lock();
    match write!(stdout, "{text}").and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

pub fn print_json(value: &impl Serialize) -> Outcome {
    print(serde_json::to_string_pretty(value)? + "\n")
}

/// A line on standard error. Unlike `eprintln!`, this survives a closed terminal.
pub fn note(line: impl Display) {
    drop(writeln!(io::stderr(), "{line}"));
}

/// Replaces a regular file whole or not at all.
pub fn write_file(path: &Path, contents: impl AsRef<[u8]>) -> anyhow::Result<()> {
    let unwritten = || format!("cannot write {}", path.display());
    // A rename would put a file in the place of a link, a pipe or a device such as /dev/stdout.
    if path.symlink_metadata().is_ok_and(|found| !found.is_file()) {
        return fs::write(path, contents).with_context(unwritten);
    }
    let mut draft = path.as_os_str().to_owned();
    draft.push(".partial");
    let write = || {
        let mut file = fs::File::create(&draft)?;
        file.write_all(contents.as_ref())?;
        file.sync_data()?;
        fs::rename(&draft, path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft))).with_context(unwritten)
}

/// An earlier run's file would pass for this one's.
pub fn remove_stale(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
        .or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

/// Clears the way for other results in the same folder.
pub fn remove_single_run(folder: &Path) -> io::Result<()> {
    ["result.json", "calibration.yaml", sojourn_workload::log::FILE]
        .iter()
        .try_for_each(|name| remove_stale(&folder.join(name)))
}

/// Makes the folder for a run's files: the one asked for, or else a new one that overwrites nothing.
pub fn results_folder(asked_for: Option<&Path>, name: &str) -> Outcome<PathBuf> {
    let unusable = |path: &Path, error| {
        Failure::bad_file(path, format!("cannot write there ({error}); choose a folder with --out"))
    };
    let parent = asked_for.unwrap_or(Path::new(RESULTS_FOLDER));
    fs::create_dir_all(parent)
        .and_then(|()| tempfile::tempfile_in(parent))
        .map_err(|error| unusable(parent, error))?;
    if asked_for.is_some() {
        return Ok(parent.to_owned());
    }
    let mut number = 1_u64;
    loop {
        let folder = parent.join(format!("{name}-{number}"));
        match fs::create_dir(&folder) {
            Ok(()) => return Ok(folder),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
            Err(error) => return Err(unusable(&folder, error)),
        }
    }
}
