//! How a role's process starts, announces itself and stops.

use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};
use tokio::runtime::{Builder, Runtime};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;
use tracing::level_filters::LevelFilter;

use crate::admin::Token;

/// What differs between the processes of one role. It comes from flags and the environment, not from JSON.
#[derive(Clone, Debug)]
pub struct Launch {
    /// The node's ordinal, or the generator's share.
    pub index: u32,
    /// The data port. Generators have none.
    pub listen: SocketAddr,
    pub admin_listen: SocketAddr,
    pub token: Token,
}

impl Default for Launch {
    /// Free ports on loopback, and a token that nobody knows.
    fn default() -> Self {
        let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        Self { index: 0, listen: any_port, admin_listen: any_port, token: Token::random() }
    }
}

/// The line that a role prints on standard output once its ports are open.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listening {
    pub data: Option<SocketAddr>,
    pub admin: SocketAddr,
}

impl Listening {
    pub fn announce(&self) -> io::Result<()> {
        writeln!(io::stdout(), "{}", serde_json::to_string(self)?)
    }
}

/// A runtime with this many threads. One thread means the calling thread alone, with no hand-overs.
pub fn runtime(threads: u32) -> io::Result<Runtime> {
    // The usual soft limit of 1,024 files would cap the requests in flight.
    let most = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }) {
        tracing::warn!("cannot raise the limit on open files: {error}");
    }
    // In a process with threads, each doubling of the table of open files stalls for an RCU grace period: tens of
    // milliseconds, just when a burst opens connections. A file with a high number makes the table grow now.
    let highest = most.unwrap_or(u64::MAX).min(16_384) as i32 - 1;
    drop(rustix::io::fcntl_dupfd_cloexec(io::stderr(), highest));
    match threads {
        0 | 1 => Builder::new_current_thread().enable_all().build(),
        _ => Builder::new_multi_thread().worker_threads(threads as usize).enable_all().build(),
    }
}

/// Cancelled at SIGINT or SIGTERM. Needs a tokio runtime.
pub fn stop_signal() -> io::Result<CancellationToken> {
    let stop = CancellationToken::new();
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let trigger = stop.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
        trigger.cancel();
    });
    Ok(stop)
}

/// Ends this process when standard input closes. The parent holds the other end of that pipe, and the
/// kernel closes it however the parent dies.
pub fn exit_with_parent(clean_up: impl FnOnce() + Send + 'static) {
    std::thread::spawn(|| {
        drop(io::copy(&mut io::stdin(), &mut io::sink()));
        clean_up();
        std::process::exit(0);
    });
}

/// A number that tells this process from an earlier one in its place, whose counters started elsewhere.
pub fn new_incarnation() -> u64 {
    // 53 bits survive any JSON reader.
    getrandom::u64().expect("the kernel supplies random bytes") >> 11
}

/// Logs to standard error, at the level in `SOJOURN_LOG`, or else at `usual`, in the format in `SOJOURN_LOG_FORMAT`.
pub fn init_logging(usual: LevelFilter) {
    let level = std::env::var("SOJOURN_LOG").ok().and_then(|level| level.parse().ok()).unwrap_or(usual);
    let logger = tracing_subscriber::fmt().with_max_level(level).with_target(false).with_writer(io::stderr);
    let format = std::env::var("SOJOURN_LOG_FORMAT").unwrap_or_default().to_lowercase();
    drop(if format == "json" { logger.json().flatten_event(true).try_init() } else { logger.try_init() });
    if !["", "text", "json"].contains(&&*format) {
        tracing::warn!("SOJOURN_LOG_FORMAT is `{format}`; use text or json");
    }
}
