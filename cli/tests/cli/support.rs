//! A folder to work in, and the processes started there.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

/// Reached only when something is wrong.
const PATIENCE: Duration = Duration::from_secs(90);

pub struct Workplace(TempDir);

/// A StorageCluster and an Experiment, small enough for an unoptimised build on a busy machine, with these changes.
pub fn spec(cluster: Value, experiment: Value) -> String {
    let document = |kind, mut spec: Value, changes: Value| {
        changes.as_object().into_iter().flatten().for_each(|(name, value)| spec[name] = value.clone());
        json!({"apiVersion": "sojourn.dev/v1alpha1", "kind": kind, "metadata": {"name": "small"}, "spec": spec})
    };
    let node = json!({"cache": "64Ki", "device": {"mean": "4ms"}});
    let sla = json!({"latency": "5s", "window": "2s"});
    let cluster = document(
        "StorageCluster",
        json!({"node": node, "dataset": {"objects": 200, "size": "2Ki"}, "sla": sla}),
        cluster,
    );
    let experiment = document(
        "Experiment",
        json!({"warmup": "500ms", "phases": [{"duration": "2s", "rate": 50}]}),
        experiment,
    );
    format!("{cluster:#}\n---\n{experiment:#}\n")
}

pub fn until<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

impl Workplace {
    /// With `spec.yaml` in it.
    pub fn with(spec: &str) -> Self {
        let workplace = Self(tempfile::tempdir().expect("a temporary folder"));
        workplace.write("spec.yaml", spec);
        workplace
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).expect("a writable folder");
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap_or_else(|error| panic!("{name}: {error}"))
    }

    pub fn names_in(&self, folder: &str) -> Vec<String> {
        let entries = std::fs::read_dir(self.path(folder)).expect("a folder").flatten();
        let mut names: Vec<_> =
            entries.map(|entry| entry.file_name().to_string_lossy().into_owned()).collect();
        names.sort();
        names
    }

    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_sojourn"));
        command.current_dir(self.0.path()).args(arguments.split(' ')).env_remove("SOJOURN_TOKEN");
        command
    }

    pub fn output(&self, arguments: &str) -> Output {
        self.command(arguments).output().expect("the binary runs")
    }

    /// Standard output of a command that must succeed.
    pub fn json(&self, arguments: &str) -> Value {
        let output = self.output(&format!("{arguments} -o json"));
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).expect("JSON alone on standard output")
    }

    pub fn spawn(&self, arguments: &str) -> Running {
        Running(
            self.command(arguments)
                .stdout(Stdio::piped())
                .stderr(Stdio::piped())
                .spawn()
                .expect("the binary runs"),
        )
    }

    /// The live processes that work in this folder.
    pub fn processes(&self) -> usize {
        let folder = self.0.path().canonicalize().expect("a real folder");
        let processes = std::fs::read_dir("/proc").expect("procfs").flatten();
        processes
            .filter(|process| std::fs::read_link(process.path().join("cwd")).is_ok_and(|cwd| cwd == folder))
            .count()
    }
}

/// Killed when the test ends, however it ends.
pub struct Running(pub Child);

impl Running {
    /// What `up -o json` prints once it serves.
    pub fn ready(&mut self) -> Value {
        let line = BufReader::new(self.0.stdout.as_mut().expect("a pipe")).lines().next();
        serde_json::from_str(&line.expect("a line").expect("text")).expect("JSON")
    }

    pub fn stop(&mut self, with: Signal) -> Option<i32> {
        signal(self.0.id().into(), with);
        until("it has exited", || self.0.try_wait().expect("our child")).code()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        drop(self.0.kill());
        drop(self.0.wait());
    }
}

pub fn signal(pid: u64, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).expect("a process id"), signal).expect("a process of ours");
}

pub struct Reply {
    pub status: u16,
    /// In lower case.
    pub head: String,
    pub body: Vec<u8>,
}

/// `request` is a method and a path.
pub fn http(url: &Value, request: &str) -> Reply {
    let address = url.as_str().and_then(|url| url.strip_prefix("http://")).expect("a URL");
    let mut stream = TcpStream::connect(address).expect("a listening port");
    write!(stream, "{request} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n\r\n")
        .expect("an open connection");
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).expect("a reply");
    let split = bytes.windows(4).position(|four| four == b"\r\n\r\n").expect("a whole head");
    let head = String::from_utf8_lossy(&bytes[..split]).to_lowercase();
    Reply { status: head[9..12].parse().expect("a status"), head, body: bytes[split + 4..].to_vec() }
}
