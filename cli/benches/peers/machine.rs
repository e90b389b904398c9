//! The cores, and what a process has used.

use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::sync::LazyLock;
use std::time::Duration;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, setrlimit};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

static CORES: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let allowed = sched_getaffinity(None).unwrap();
    (0..CpuSet::MAX_CPU).filter(|core| allowed.is_set(*core)).collect()
});

/// The core of the program that is being measured.
pub fn subject() -> &'static [usize] {
    &CORES[..1]
}

/// Those of its clients and its backends.
pub fn others() -> &'static [usize] {
    &CORES[1..]
}

/// For a subject with two threads, and for its clients. With two cores in all they have to share.
pub fn pair_and_others() -> (&'static [usize], &'static [usize]) {
    (&CORES[..2], if CORES.len() > 2 { &CORES[2..] } else { &CORES[..] })
}

pub fn description() -> String {
    let model = field("/proc/cpuinfo", "model name").unwrap_or_default();
    let kernel = rustix::system::uname().release().to_string_lossy().into_owned();
    format!("{} cores of {model}, Linux {kernel}", CORES.len())
}

/// Whatever starts from here on stays off the subject's core, and may open many files.
pub fn prepare() {
    assert!(CORES.len() >= 2, "the benchmark needs two cores");
    stay_on(others());
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
}

fn set_of(cores: &[usize]) -> CpuSet {
    let mut set = CpuSet::new();
    cores.iter().for_each(|core| set.set(*core));
    set
}

fn stay_on(cores: &[usize]) {
    sched_setaffinity(None, &set_of(cores)).unwrap();
}

/// Runs `work`, and any process that it starts, on these cores.
pub fn on<T>(cores: &[usize], work: impl FnOnce() -> T) -> T {
    stay_on(cores);
    let result = work();
    stay_on(others());
    result
}

/// Runs `work`, and any process that it starts, at the lowest priority.
pub fn meekly<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    // On Linux a priority belongs to a thread, and cannot be raised again.
    let lowered = || rustix::process::nice(19).map(|_| work()).unwrap();
    std::thread::scope(|scope| scope.spawn(lowered).join().unwrap())
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn field(file: &str, name: &str) -> Option<String> {
    let text = std::fs::read_to_string(file).ok()?;
    text.lines().find_map(|line| Some(line.strip_prefix(name)?.split_once(':')?.1.trim().to_owned()))
}

#[derive(Clone, Copy)]
pub struct Process(pub Pid);

impl Process {
    pub fn this() -> Self {
        Self(rustix::process::getpid())
    }

    fn file(self, name: &str) -> String {
        format!("/proc/{}/{name}", self.0.as_raw_nonzero())
    }

    pub fn pinned_to(self, cores: &[usize]) -> Self {
        for thread in std::fs::read_dir(self.file("task")).unwrap().flatten() {
            let id = Pid::from_raw(thread.file_name().to_str().unwrap().parse().unwrap());
            // A thread of a pool may just have ended.
            let _ = sched_setaffinity(id, &set_of(cores));
        }
        self
    }

    /// User and system time, from this field of proc_pid_stat(5) on.
    fn times_from(self, field: usize) -> Duration {
        let stat = std::fs::read_to_string(self.file("stat")).unwrap();
        let fields = stat.rsplit_once(") ").unwrap().1.split(' ');
        let ticks: u32 = fields.skip(field - 3).take(2).map(|ticks| ticks.parse::<u32>().unwrap()).sum();
        Duration::from_secs(ticks.into()) / rustix::param::clock_ticks_per_second() as u32
    }

    /// Of all its threads, the kernel's io_uring workers and those that have ended among them.
    pub fn cpu_time(self) -> Duration {
        self.times_from(14)
    }

    /// Of the children that it has waited for.
    pub fn cpu_time_of_children(self) -> Duration {
        self.times_from(16)
    }

    /// What it has had from a disk, and not from the page cache.
    pub fn disk_bytes(self) -> f64 {
        field(&self.file("io"), "read_bytes").unwrap().parse().unwrap()
    }

    /// A node's file in memory, which is no part of its resident set.
    pub fn shelved_mebibytes(self) -> f64 {
        let files = std::fs::read_dir(self.file("fd")).unwrap().flatten().map(|file| file.path());
        let in_memory =
            files.filter(|file| file.read_link().is_ok_and(|to| to.to_string_lossy().starts_with("/memfd:")));
        in_memory.map(|file| file.metadata().unwrap().blocks() as f64 / 2048.0).sum()
    }

    /// `name` is a line of proc_pid_status(5), such as `VmRSS`.
    pub fn mebibytes(self, name: &str) -> f64 {
        field(&self.file("status"), name).unwrap().trim_end_matches(" kB").parse::<f64>().unwrap() / 1024.0
    }
}
