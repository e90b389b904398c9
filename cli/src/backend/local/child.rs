//! One role's process, which cannot outlive this one.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, bail};
use rustix::process::{Pid, Signal, kill_process};
use serde::Serialize;
use sojourn_wire::admin::Token;
use sojourn_wire::process::{Launch, Listening};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::process::{ChildStdin, Command};

use crate::progress::Progress;

const STOP_TIMEOUT: Duration = Duration::from_secs(3);
const MAX_COMPLAINT_BYTES: u64 = 8192;

/// All that it takes to start a process, or to start it again.
#[derive(Clone)]
pub struct Recipe {
    role: &'static str,
    config: String,
    launch: Launch,
    /// Its volume is to be removed if this process dies.
    pub scratch: bool,
}

pub struct Child {
    recipe: Recipe,
    process: tokio::process::Child,
    /// The child exits when this closes.
    _lifeline: Option<ChildStdin>,
    pub pid: u32,
    pub data: SocketAddr,
    pub admin: SocketAddr,
}

impl Recipe {
    pub fn new(role: &'static str, config: &impl Serialize, launch: &Launch) -> anyhow::Result<Self> {
        Ok(Self { role, config: serde_json::to_string(config)?, launch: launch.clone(), scratch: false })
    }

    fn name(&self) -> String {
        format!("{} {}", self.role, self.launch.index)
    }

    /// Returns once the process listens. What it logs goes through `progress`.
    pub async fn start(self, progress: &Progress) -> anyhow::Result<Child> {
        let Launch { index, listen, admin_listen, token } = &self.launch;
        // In a group of its own it misses the terminal's Ctrl-C, and is stopped in order.
        let mut process = Command::new(own_executable())
            .arg0("sojourn")
            .args([self.role, "--index", &index.to_string(), "--supervised"])
            .args(["--listen", &listen.to_string(), "--admin-listen", &admin_listen.to_string()])
            .args(self.scratch.then_some("--scratch"))
            .args(["--config", "-"])
            .env(Token::VARIABLE, token.secret())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .process_group(0)
            .kill_on_drop(true)
            .spawn()
            .with_context(|| format!("cannot start {}", self.name()))?;
        let (Some(mut stdin), Some(stdout), Some(stderr), Some(pid)) =
            (process.stdin.take(), process.stdout.take(), process.stderr.take(), process.id())
        else {
            bail!("{} started without its pipes", self.name());
        };
        // A spec with many phases is too long for an argument. If this fails, the child says why below.
        drop(tokio::io::AsyncWriteExt::write_all(&mut stdin, format!("{}\n", self.config).as_bytes()).await);
        let Some(line) = BufReader::new(stdout).lines().next_line().await? else {
            let mut complaint = String::new();
            drop(stderr.take(MAX_COMPLAINT_BYTES).read_to_string(&mut complaint).await);
            let status = process.wait().await?;
            let cause =
                complaint.lines().last().map_or(status.to_string(), |line| line.replacen("error: ", "", 1));
            bail!("{} could not start: {cause}", self.name());
        };
        let Listening { data, admin } = serde_json::from_str(&line)?;
        let (name, progress) = (self.name(), progress.clone());
        tokio::spawn(async move {
            let mut lines = BufReader::new(stderr).lines();
            while let Ok(Some(line)) = lines.next_line().await {
                progress.say(format_args!("{name}: {line}"));
            }
        });
        Ok(Child { recipe: self, process, _lifeline: Some(stdin), pid, data: data.unwrap_or(admin), admin })
    }
}

/// By its own name where it still has one, so that `ps` shows it. A rebuild or an upgrade may have replaced the file.
fn own_executable() -> PathBuf {
    std::env::current_exe().ok().filter(|path| path.exists()).unwrap_or_else(|| "/proc/self/exe".into())
}

impl Child {
    pub fn name(&self) -> String {
        self.recipe.name()
    }

    pub fn exit_status(&mut self) -> Option<ExitStatus> {
        self.process.try_wait().ok().flatten()
    }

    /// Starts it again on the same ports, so that every address that was handed out still holds.
    pub async fn restart(&mut self, progress: &Progress) -> anyhow::Result<()> {
        let mut recipe = self.recipe.clone();
        (recipe.launch.listen, recipe.launch.admin_listen) = (self.data, self.admin);
        *self = recipe.start(progress).await?;
        Ok(())
    }

    /// Asks it to stop, and makes sure that it has.
    pub async fn stop(mut self) {
        if let Some(pid) = self.process.id().and_then(|id| Pid::from_raw(id as i32)) {
            let _already_gone = kill_process(pid, Signal::TERM);
        }
        if tokio::time::timeout(STOP_TIMEOUT, self.process.wait()).await.is_err() {
            drop(self.process.kill().await);
        }
    }
}
