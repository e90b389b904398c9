//! A volume's directory: its lock, whose it is, and the names of its files.

use std::fs::{self, File, TryLockError};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize};
use sojourn_stats::NodeId;

use super::format::FORMAT;

const LABEL: &str = "volume.json";
const SEGMENT_SUFFIX: &str = ".segment";
/// A process that was just killed keeps its lock until the kernel has finished with it.
const LOCK_PATIENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owner {
    pub cluster: String,
    pub node: NodeId,
}

/// The label file. Only `format` is certain to be there in every format.
#[derive(Serialize, Deserialize)]
struct Label {
    format: u32,
    #[serde(flatten)]
    owner: Option<Owner>,
}

/// A directory that this process alone uses, for as long as the value lives.
pub struct Directory {
    path: PathBuf,
    /// The lock is on the directory itself, so that taking it changes nothing in a volume that is then refused.
    locked: File,
}

impl Directory {
    /// Makes the directory a volume of `owner`, or checks that it is one.
    pub fn claim(path: &Path, owner: &Owner) -> Result<Self> {
        fs::create_dir_all(path).context("cannot create the directory")?;
        let directory =
            Self { path: path.into(), locked: File::open(path).context("cannot open the directory")? };
        directory.lock()?;
        match fs::read(directory.label_path()) {
            Ok(label) => check_label(&label, owner)?,
            Err(error) if error.kind() == ErrorKind::NotFound => directory.write_label(owner)?,
            Err(error) => return Err(error).context(format!("cannot read {LABEL}")),
        }
        Ok(directory)
    }

    fn lock(&self) -> Result<()> {
        let deadline = Instant::now() + LOCK_PATIENCE;
        loop {
            match self.locked.try_lock() {
                Ok(()) => return Ok(()),
                Err(TryLockError::Error(error)) => return Err(error).context("cannot lock the directory"),
                Err(TryLockError::WouldBlock) if Instant::now() < deadline => {
                    std::thread::sleep(LOCK_PATIENCE / 50);
                }
                Err(TryLockError::WouldBlock) => {
                    bail!("another process is using it; stop that one, or use another directory")
                }
            }
        }
    }

    fn write_label(&self, owner: &Owner) -> Result<()> {
        ensure!(
            self.segments()?.is_empty(),
            "it has segment files but no {LABEL} to say whose they are; restore that file, or use an empty directory"
        );
        let label = serde_json::to_string(&Label { format: FORMAT, owner: Some(owner.clone()) })?;
        let draft = self.label_path().with_extension("new");
        let write = || {
            let mut file = File::create(&draft)?;
            writeln!(file, "{label}")?;
            file.sync_all()?;
            fs::rename(&draft, self.label_path())?;
            self.locked.sync_all()
        };
        write().with_context(|| format!("cannot write {LABEL}; the directory must be writable and have room"))
    }

    pub fn label_path(&self) -> PathBuf {
        self.path.join(LABEL)
    }

    pub fn segment_path(&self, segment: u32) -> PathBuf {
        self.path.join(segment_name(segment))
    }

    /// The numbers of the segments, oldest first. Other files are none of our business.
    pub fn segments(&self) -> Result<Vec<u32>> {
        let mut segments = Vec::new();
        for entry in fs::read_dir(&self.path).context("cannot list the directory")? {
            let name = entry?.file_name();
            let number = name.to_str().and_then(|name| name.strip_suffix(SEGMENT_SUFFIX)?.parse().ok());
            segments.extend(number.filter(|number| name == *segment_name(*number)));
        }
        segments.sort_unstable();
        Ok(segments)
    }
}

fn segment_name(segment: u32) -> String {
    format!("{segment:08}{SEGMENT_SUFFIX}")
}

/// The refusal of anything that this release cannot read.
pub fn from_another_release(what: String) -> anyhow::Error {
    anyhow::anyhow!(
        "{what}, which this release cannot read; run the release that wrote it, or use an empty directory"
    )
}

fn check_label(label: &[u8], ours: &Owner) -> Result<()> {
    let damaged = || format!("{LABEL} is damaged; restore it, or use an empty directory");
    let label: Label = serde_json::from_slice(label).with_context(damaged)?;
    if label.format != FORMAT {
        return Err(from_another_release(format!("it has format {}", label.format)));
    }
    let theirs = label.owner.with_context(damaged)?;
    ensure!(
        theirs == *ours,
        "it belongs to node {} of cluster {:?}, and this is node {} of cluster {:?}; \
         use another directory, or delete this one if its data is no longer wanted",
        theirs.node,
        theirs.cluster,
        ours.node,
        ours.cluster
    );
    Ok(())
}
