//! Finds out what works on a volume by reading from it. Opening a ring or a file proves too little.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustix::io::Errno;
use sojourn_crds::IoMode;
use sojourn_wire::node::IoStatus;

use super::{Access, Engine, Extent, Ring};

/// A sandbox may accept a read and never complete it.
const TRIAL_TIMEOUT: Duration = Duration::from_secs(10);

pub struct Probed {
    pub engine: Engine,
    pub access: Access,
    pub status: IoStatus,
}

/// Chooses the engine and the access by trial reads of `sample`, a small file on the volume.
pub async fn probe(sample: &Path, mode: IoMode) -> Result<Probed> {
    let contents = std::fs::read(sample).with_context(|| format!("cannot read {}", sample.display()))?;
    let trial = async |engine: Engine, access: Access| {
        let extent = Extent { file: Arc::new(access.open(sample)?), offset: 0, bytes: contents.len() };
        let timed_out = |_| io::Error::new(ErrorKind::TimedOut, "the read never completed");
        let read = tokio::time::timeout(TRIAL_TIMEOUT, engine.read(extent)).await.map_err(timed_out)??;
        if read == contents { Ok(engine) } else { Err(io::Error::other("the read gave wrong bytes")) }
    };

    let file_system = file_system(sample);
    // tmpfs accepts O_DIRECT since Linux 6.6, and ignores it.
    let not_direct = if matches!(file_system.as_str(), "tmpfs" | "ramfs") {
        Some(format!("the volume is in memory ({file_system}), so reads reach no disk"))
    } else {
        let failure = trial(Engine::Threads, Access::Direct).await.err();
        failure.map(|error| {
            format!("O_DIRECT failed on {file_system}: {error}; reads go through the page cache")
        })
    };
    let access = if not_direct.is_none() { Access::Direct } else { Access::Buffered };

    let (engine, not_uring) = match mode {
        IoMode::Threads => (Engine::Threads, None),
        IoMode::Auto | IoMode::Uring => {
            let tried = match Ring::new() {
                Ok(ring) => trial(Engine::Uring(ring), access).await.map_err(|error| explain("read", &error)),
                Err(error) => Err(explain("set-up", &error)),
            };
            match tried {
                Ok(engine) => (engine, None),
                Err(why) if mode == IoMode::Auto => (Engine::Threads, Some(why)),
                Err(why) => {
                    bail!("spec.node.io is uring, but {why}; set it to auto to read with threads instead")
                }
            }
        }
    };
    let fallback =
        not_uring.into_iter().chain(not_direct).reduce(|first, second| format!("{first}; {second}"));
    let status =
        IoStatus { engine: engine.name().into(), direct: access == Access::Direct, file_system, fallback };
    Ok(Probed { engine, access, status })
}

fn explain(step: &str, error: &io::Error) -> String {
    let (name, cause) = match Errno::from_io_error(error) {
        Some(Errno::PERM) => (
            "EPERM, ",
            "a seccomp profile forbids it, as container runtimes' defaults do, or the sysctl kernel.io_uring_disabled is set",
        ),
        Some(Errno::ACCESS) => ("EACCES, ", "SELinux or AppArmor forbids it"),
        Some(Errno::NOSYS) => ("ENOSYS, ", "the kernel lacks it, or a sandbox such as gVisor hides it"),
        Some(Errno::NOMEM) => ("ENOMEM, ", "the limit on locked memory (ulimit -l) is too low"),
        Some(Errno::INVAL) => {
            ("EINVAL, ", "the kernel is older than 5.6, or a sandbox has only part of io_uring")
        }
        _ => ("", "a sandbox or the file system has only part of io_uring"),
    };
    format!("the io_uring {step} failed with {name}{error}: probably {cause}")
}

/// By the magic numbers of statfs(2).
fn file_system(path: &Path) -> String {
    let Ok(statistics) = rustix::fs::statfs(path) else { return "unknown".into() };
    let name = match statistics.f_type as u32 {
        0xef53 => "ext4",
        0x5846_5342 => "xfs",
        0x9123_683e => "btrfs",
        0xf2f5_2010 => "f2fs",
        0x2fc1_2fc1 => "zfs",
        0x0102_1994 => "tmpfs",
        0x8584_58f6 => "ramfs",
        0x794c_7630 => "overlay",
        0x6969 => "nfs",
        0x00c3_6400 => "ceph",
        0x0102_1997 => "9p",
        0x6573_5546 => "fuse",
        magic => return format!("{magic:#x}"),
    };
    name.into()
}
