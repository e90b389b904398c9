//! A volume's directory: its lock, whose it is, and the names of its files.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::fstatvfs;
use serde::{Deserialize, Serialize};
use sojourn_routing::View;
use sojourn_stats::NodeId;

use super::format::FORMAT;

const LABEL: &str = "volume.json";
const VIEW: &str = "view.json";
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
    /// Its number, and how many volumes the node has, if it has several.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    part: Option<[u32; 2]>,
}

/// The directories of a node's volumes, which this process alone uses for as long as the value lives.
pub struct Directory {
    pub owner: Owner,
    parts: Vec<Part>,
}

struct Part {
    path: PathBuf,
    /// The lock is on the directory itself, so that taking it changes nothing in a volume that is then refused.
    locked: File,
}

/// In bytes. Segments go to the volumes in turn, so the smallest sets the pace.
pub struct Space {
    pub total: u64,
    pub free: u64,
}

impl Directory {
    /// Makes the directory a volume of `owner`, or checks that it is one. Several volumes are its numbered subdirectories.
    pub fn claim(path: &Path, owner: &Owner, volumes: u32) -> Result<Self> {
        let (first_of_many, count) = (path.join("0"), "spec.node.volume.count");
        let other_layout = if volumes > 1 { path } else { &first_of_many };
        ensure!(
            !other_layout.join(LABEL).exists(),
            "it was made with another {count}; restore that, or use an empty directory"
        );
        let place = |part: u32| (volumes > 1).then_some([part, volumes]);
        let path = |part: u32| if volumes > 1 { path.join(part.to_string()) } else { path.into() };
        let parts = (0..volumes).map(|part| Part::lock(path(part))).collect::<Result<Vec<_>>>()?;
        let mut unlabelled = Vec::new();
        for (part, number) in parts.iter().zip(0..) {
            match fs::read(part.path.join(LABEL)) {
                Ok(label) => check_label(&label, owner, place(number))?,
                Err(error) if error.kind() == ErrorKind::NotFound => unlabelled.push((part, number)),
                Err(error) => return Err(error).context(format!("cannot read {LABEL}")),
            }
        }
        for (part, number) in unlabelled {
            ensure!(
                part.segments()?.is_empty(),
                "it has segment files but no {LABEL} to say whose they are; restore that file, or use an empty directory"
            );
            let label = Label { format: FORMAT, owner: Some(owner.clone()), part: place(number) };
            part.store(LABEL, format!("{}\n", serde_json::to_string(&label)?).as_bytes()).with_context(
                || format!("cannot write {LABEL}; the directory must be writable and have room"),
            )?;
        }
        Ok(Self { owner: owner.clone(), parts })
    }

    pub fn label_path(&self) -> PathBuf {
        self.parts[0].path.join(LABEL)
    }

    fn part_of(&self, segment: u32) -> &Part {
        &self.parts[segment as usize % self.parts.len()]
    }

    pub fn segment_path(&self, segment: u32) -> PathBuf {
        self.part_of(segment).path.join(segment_name(segment))
    }

    /// Makes a new segment's name last.
    pub fn sync(&self, segment: u32) -> io::Result<()> {
        self.part_of(segment).locked.sync_all()
    }

    /// The numbers of the segments, oldest first.
    pub fn segments(&self) -> Result<Vec<u32>> {
        let mut segments = self.parts.iter().map(Part::segments).collect::<Result<Vec<_>>>()?.concat();
        segments.sort_unstable();
        Ok(segments)
    }

    pub fn space(&self) -> Space {
        // Some file systems give no figures, and then only a failed write can tell.
        let known = self
            .parts
            .iter()
            .filter_map(|part| fstatvfs(&part.locked).ok())
            .filter(|stats| stats.f_blocks > 0);
        known.fold(Space { total: u64::MAX, free: u64::MAX }, |least, stats| {
            let bytes =
                |blocks: u64| blocks.saturating_mul(stats.f_frsize).saturating_mul(self.parts.len() as u64);
            Space {
                total: least.total.min(bytes(stats.f_blocks)),
                free: least.free.min(bytes(stats.f_bavail)),
            }
        })
    }

    pub fn view(&self) -> Result<Option<View>> {
        let damaged =
            || format!("cannot read {VIEW}; restore it, or remove it while the rest of the cluster runs");
        match fs::read(self.parts[0].path.join(VIEW)) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            text => serde_json::from_slice(&text.with_context(damaged)?).with_context(damaged),
        }
    }

    pub fn store_view(&self, text: &[u8]) -> io::Result<()> {
        self.parts[0].store(VIEW, text)
    }
}

impl Part {
    fn lock(path: PathBuf) -> Result<Self> {
        fs::create_dir_all(&path).context("cannot create the directory")?;
        let locked = File::open(&path).context("cannot open the directory")?;
        let deadline = Instant::now() + LOCK_PATIENCE;
        loop {
            match locked.try_lock() {
                Ok(()) => return Ok(Self { path, locked }),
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

    /// Replaces a small file, whole or not at all.
    fn store(&self, name: &str, text: &[u8]) -> io::Result<()> {
        let (path, draft) = (self.path.join(name), self.path.join(name).with_extension("new"));
        let mut file = File::create(&draft)?;
        file.write_all(text)?;
        file.sync_all()?;
        fs::rename(&draft, path)?;
        self.locked.sync_all()
    }

    /// Other files are none of our business.
    fn segments(&self) -> Result<Vec<u32>> {
        let mut segments = Vec::new();
        for entry in fs::read_dir(&self.path).context("cannot list the directory")? {
            let name = entry?.file_name();
            let number = name.to_str().and_then(|name| name.strip_suffix(SEGMENT_SUFFIX)?.parse().ok());
            segments.extend(number.filter(|number| name == *segment_name(*number)));
        }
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

fn check_label(label: &[u8], ours: &Owner, part: Option<[u32; 2]>) -> Result<()> {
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
    ensure!(
        label.part == part,
        "it was made with another spec.node.volume.count, or its volumes have changed places; put them back"
    );
    Ok(())
}
