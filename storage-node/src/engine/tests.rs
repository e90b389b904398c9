use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::join_all;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use sojourn_crds::IoMode;
use sojourn_wire::node::IoStatus;
use tempfile::NamedTempFile;

use super::*;

const FILE_BYTES: usize = 100_000;

fn contents() -> Vec<u8> {
    (0..FILE_BYTES).map(|index| (index % 251) as u8).collect()
}

fn sample_in(directory: impl AsRef<Path>) -> NamedTempFile {
    let file = NamedTempFile::new_in(directory).unwrap();
    std::fs::write(&file, contents()).unwrap();
    file
}

fn sample() -> NamedTempFile {
    sample_in(std::env::temp_dir())
}

/// Each engine that works here, with a file of `contents()` opened for it.
async fn engines() -> Vec<(Engine, Arc<File>)> {
    let (sample, mut engines) = (sample(), Vec::new());
    for mode in [IoMode::Threads, IoMode::Uring] {
        match probe(sample.path(), mode).await {
            Ok(probed) => engines.push((probed.engine, Arc::new(probed.access.open(sample.path()).unwrap()))),
            Err(error) if mode == IoMode::Uring => eprintln!("io_uring is not tested here: {error}"),
            Err(error) => panic!("{error}"),
        }
    }
    engines
}

/// Probes on a thread of its own, where `restrict` has run. Seccomp filters end with their thread.
fn probe_after(restrict: impl FnOnce() + Send, mode: IoMode) -> anyhow::Result<IoStatus> {
    let probe = || {
        restrict();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        Ok(runtime.block_on(probe(sample().path(), mode))?.status)
    };
    std::thread::scope(|scope| scope.spawn(probe).join().unwrap())
}

fn fail_with(call: libc::c_long, errno: i32) -> impl Fn() + Send + Copy {
    move || {
        let (rules, refusal) = ([(call, Vec::new())].into(), SeccompAction::Errno(errno.cast_unsigned()));
        let architecture = std::env::consts::ARCH.try_into().unwrap();
        let filter = SeccompFilter::new(rules, SeccompAction::Allow, refusal, architecture).unwrap();
        seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
    }
}

/// What `auto` chooses when `call` fails, unless this machine gives us no ring to try it with.
fn with_a_ring_and_failing(call: libc::c_long, errno: i32) -> Option<IoStatus> {
    let status = probe_after(fail_with(call, errno), IoMode::Auto).unwrap();
    let no_ring = status.fallback.clone().filter(|why| why.contains("set-up failed"));
    no_ring.inspect(|why| eprintln!("io_uring is not tested here: {why}")).is_none().then_some(status)
}

#[tokio::test]
async fn any_stretch_of_a_file_is_read_whatever_its_alignment() {
    for (engine, file) in engines().await {
        for (offset, bytes) in [(0, 1), (4095, 2), (4096, 4096), (1, 70_000), (FILE_BYTES - 10, 10)] {
            let read = engine.read(Extent { file: file.clone(), offset: offset as u64, bytes }).await;
            assert_eq!(read.unwrap(), contents()[offset..offset + bytes], "{}", engine.name());
        }
        let beyond = engine.read(Extent { file, offset: FILE_BYTES as u64 - 10, bytes: 11 }).await;
        assert_eq!(beyond.unwrap_err().kind(), io::ErrorKind::UnexpectedEof);
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn abandoned_reads_disturb_no_others_and_more_reads_than_entries_wait_their_turn() {
    let contents = contents();
    for (engine, file) in engines().await {
        let read =
            |offset: usize| engine.read(Extent { file: file.clone(), offset: offset as u64, bytes: 500 });
        for offset in 0..1000 {
            drop(tokio::task::unconstrained(read(offset)).now_or_never());
        }
        let offsets = (0..1000).map(|index| index * 97);
        for (offset, read) in offsets.clone().zip(join_all(offsets.map(read)).await) {
            assert_eq!(read.unwrap(), contents[offset..offset + 500], "{}", engine.name());
        }
    }
}

#[test]
fn a_seccomp_profile_means_threads_under_auto_and_a_clear_error_under_uring() {
    let forbid = fail_with(libc::SYS_io_uring_setup, libc::EPERM);
    let status = probe_after(forbid, IoMode::Auto).unwrap();
    assert_eq!(status.engine, "threads");
    let error = probe_after(forbid, IoMode::Uring).unwrap_err().to_string();
    for message in [&status.fallback.unwrap(), &error] {
        assert!(message.contains("EPERM") && message.contains("seccomp"), "{message}");
    }
    assert!(error.contains("spec.node.io") && error.contains("auto"), "{error}");
}

#[test]
fn any_other_error_from_the_set_up_means_threads_too() {
    for errno in [libc::ENOSYS, libc::ENOMEM, libc::EXDEV] {
        let status = probe_after(fail_with(libc::SYS_io_uring_setup, errno), IoMode::Auto).unwrap();
        assert_eq!(status.engine, "threads");
        assert!(status.fallback.unwrap().contains(&format!("os error {errno}")));
    }
}

#[test]
fn a_ring_that_opens_but_cannot_read_means_threads() {
    if let Some(status) = with_a_ring_and_failing(libc::SYS_io_uring_enter, libc::EINVAL) {
        assert_eq!(status.engine, "threads");
        assert!(status.fallback.unwrap().contains("read failed with EINVAL"));
    }
}

#[test]
fn the_ring_works_where_no_buffer_can_be_registered() {
    if let Some(status) = with_a_ring_and_failing(libc::SYS_io_uring_register, libc::ENOMEM) {
        assert!(status.engine == "io_uring" || probe_after(|| {}, IoMode::Uring).is_err(), "{status:?}");
    }
}

#[test]
fn a_file_that_opens_with_o_direct_but_cannot_be_read_so_is_read_through_the_page_cache() {
    let status = probe_after(fail_with(libc::SYS_pread64, libc::EINVAL), IoMode::Threads).unwrap();
    assert!(!status.direct);
    assert!(status.fallback.unwrap().contains(&status.file_system));
}

#[tokio::test]
async fn a_volume_in_memory_is_reported_as_such() {
    if !std::fs::read_to_string("/proc/mounts").unwrap().contains(" /dev/shm tmpfs rw") {
        return eprintln!("tmpfs is not tested here: there is none at /dev/shm");
    }
    let status = probe(sample_in("/dev/shm").path(), IoMode::Auto).await.unwrap().status;
    assert_eq!((status.file_system.as_str(), status.direct), ("tmpfs", false));
    assert!(status.fallback.unwrap().contains("in memory"));
}
