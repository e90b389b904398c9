//! Where a local cluster keeps its volumes, its map and the control loop's state.

use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use sojourn_control::{ControlState, Controller};
use sojourn_crds::{ByteSize, RECORD_OVERHEAD_BYTES, StorageClusterSpec};
use tempfile::TempDir;

use crate::failure::{Failure, Outcome};
use crate::output::write_file;

const STATE_FILE: &str = "control.json";
const STATE_FORMAT: u32 = 1;

#[derive(Serialize, Deserialize)]
struct StateFile<S> {
    format: u32,
    state: S,
}

pub enum Folder {
    /// Removed when it is dropped.
    Scratch(TempDir),
    Kept {
        path: PathBuf,
        _lock: File,
    },
}

fn unusable(path: &Path, error: std::io::Error) -> Failure {
    Failure::bad_file(path, format!("cannot keep volumes there ({error}); choose a folder with --data"))
}

impl Folder {
    pub fn scratch(parent: &Path, spec: &StorageClusterSpec) -> Outcome<Self> {
        let made =
            fs::create_dir_all(parent).and_then(|()| TempDir::with_prefix_in(".sojourn-volumes-", parent));
        let folder = Self::Scratch(made.map_err(|error| unusable(parent, error))?);
        check_room(parent, spec).map(|()| folder)
    }

    pub fn kept(path: &Path, spec: &StorageClusterSpec) -> Outcome<Self> {
        let lock = fs::create_dir_all(path)
            .and_then(|()| File::open(path))
            .map_err(|error| unusable(path, error))?;
        if let Err(fs::TryLockError::WouldBlock) = lock.try_lock() {
            return Err(Failure::bad_file(
                path,
                "another `sojourn up` is using it; stop that one, or choose another --data",
            ));
        }
        if !path.join(STATE_FILE).exists() {
            check_room(path, spec)?;
        }
        Ok(Self::Kept { path: path.to_owned(), _lock: lock })
    }

    pub fn path(&self) -> &Path {
        match self {
            Self::Scratch(folder) => folder.path(),
            Self::Kept { path, .. } => path,
        }
    }

    pub fn is_scratch(&self) -> bool {
        matches!(self, Self::Scratch(_))
    }

    pub fn volume(&self, node: u32) -> PathBuf {
        self.path().join(format!("node-{node}"))
    }

    /// `None` in a scratch folder, whose access points are told the map by a control loop that outlives them.
    pub fn map_file(&self) -> Option<PathBuf> {
        (!self.is_scratch()).then(|| self.path().join("map.json"))
    }

    pub fn stored_state(&self) -> Outcome<Option<ControlState>> {
        let path = self.path().join(STATE_FILE);
        let damaged = |cause: &dyn std::fmt::Display| {
            Failure::bad_file(
                &path,
                format!(
                    "cannot be read ({cause}); remove it, and the placement is taken from the volumes or made afresh"
                ),
            )
        };
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            bytes => bytes.map_err(|error| damaged(&error))?,
        };
        let file: StateFile<serde_json::Value> =
            serde_json::from_slice(&bytes).map_err(|error| damaged(&error))?;
        if file.format > STATE_FORMAT {
            return Err(Failure::bad_file(&path, "was written by a newer version; upgrade Sojourn"));
        }
        let state: ControlState = serde_json::from_value(file.state).map_err(|error| damaged(&error))?;
        state.validate().map(|()| Some(state)).map_err(|error| damaged(&error))
    }

    pub fn store(&self, controller: &Controller) -> anyhow::Result<()> {
        let Some(map_file) = self.map_file() else { return Ok(()) };
        let file = StateFile { format: STATE_FORMAT, state: controller.state() };
        write_file(&self.path().join(STATE_FILE), serde_json::to_vec(&file)?)?;
        controller.serving().map_or(Ok(()), |map| write_file(&map_file, serde_json::to_vec(map)?))
    }
}

/// All the nodes' volumes share one file system here, so the sum must fit as well as each.
fn check_room(path: &Path, spec: &StorageClusterSpec) -> Outcome {
    let Ok(stats) = rustix::fs::statvfs(path) else { return Ok(()) };
    let free = ByteSize(stats.f_bavail.saturating_mul(stats.f_frsize));
    let objects = if spec.origin.is_some() { 0 } else { spec.dataset.objects };
    let copies = objects * u64::from(spec.replication.min(spec.nodes));
    let needed = ByteSize(copies.saturating_mul(spec.dataset.size.0 + RECORD_OVERHEAD_BYTES));
    if needed <= free {
        return Ok(());
    }
    Err(Failure::bad_input(format!(
        "spec.dataset: its copies take {}, but {} has only about {} free; use fewer or smaller objects, or choose \
         another folder with --data",
        needed.rounded_up(),
        path.display(),
        free.rounded_up()
    )))
}
