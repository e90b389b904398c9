//! A folder to work in, and the processes started there.

use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

/// Reached only when something is wrong.
pub const PATIENCE: Duration = Duration::from_secs(90);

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

impl Drop for Workplace {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprint!("{}", std::fs::read_to_string(self.path("log.txt")).unwrap_or_default());
        }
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

    /// For a process that may log more than a pipe holds. Its log goes to `log.txt`.
    pub fn spawn_quietly(&self, arguments: &str) -> Running {
        let log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(self.path("log.txt"))
            .expect("a writable folder");
        Running(self.command(arguments).stdout(Stdio::piped()).stderr(log).spawn().expect("the binary runs"))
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

    /// Its live children in this role.
    pub fn children(&self, role: &str) -> Vec<Pid> {
        let is_child = |pid: &i32| {
            let read = |file| std::fs::read_to_string(format!("/proc/{pid}/{file}")).unwrap_or_default();
            read("status").contains(&format!("\nPPid:\t{}\n", self.0.id()))
                && read("cmdline").split('\0').any(|word| word == role)
        };
        let pids = std::fs::read_dir("/proc")
            .expect("procfs")
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        pids.filter(is_child).filter_map(Pid::from_raw).collect()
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

impl Reply {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }
}

/// `request` is a method and a path, and then a line for each header.
pub fn http(url: &Value, request: &str) -> Reply {
    send(url, request, &[]).expect("a whole reply")
}

pub fn connect(url: &Value, request: &str, body_bytes: u64) -> io::Result<TcpStream> {
    let address = url.as_str().and_then(|url| url.strip_prefix("http://")).expect("a URL");
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(PATIENCE))?;
    stream.set_nodelay(true)?;
    let mut lines = request.lines();
    let mut head =
        format!("{} HTTP/1.1\r\nHost: test\r\nConnection: close\r\n", lines.next().expect("a request"));
    lines.for_each(|line| head += &format!("{line}\r\n"));
    if body_bytes > 0 {
        head += &format!("Content-Length: {body_bytes}\r\n");
    }
    stream.write_all(format!("{head}\r\n").as_bytes()).map(|()| stream)
}

/// Reads no further than the head.
pub fn read_head(stream: &mut impl BufRead) -> io::Result<Reply> {
    let lines = stream.lines().take_while(|line| !line.as_ref().is_ok_and(String::is_empty));
    let head = lines.collect::<io::Result<Vec<_>>>()?.join("\n").to_lowercase();
    let status = head.get(9..12).and_then(|status| status.parse().ok()).ok_or(ErrorKind::UnexpectedEof)?;
    Ok(Reply { status, head, body: Vec::new() })
}

/// A reply that is cut short is an error.
pub fn send(url: &Value, request: &str, body: &[u8]) -> io::Result<Reply> {
    let mut stream = connect(url, request, body.len() as u64)?;
    // A refusal may come before the body has gone.
    drop(stream.write_all(body));
    let mut stream = BufReader::new(stream);
    let mut reply = read_head(&mut stream)?;
    stream.read_to_end(&mut reply.body)?;
    let length = reply.header("content-length").filter(|_| !request.starts_with("HEAD"));
    if length.is_some_and(|length| length != reply.body.len().to_string()) {
        Err(ErrorKind::UnexpectedEof.into())
    } else {
        Ok(reply)
    }
}

/// The sum of a metric over these processes.
pub fn metric(processes: &Value, name: &str) -> f64 {
    let of = |process: &Value| {
        let text = String::from_utf8(http(&process["adminUrl"], "GET /metrics").body).expect("text");
        let value =
            text.lines().find_map(|line| line.strip_prefix(&format!("sojourn_{name} "))?.parse::<f64>().ok());
        value.unwrap_or_else(|| panic!("no {name} in {text}"))
    };
    processes.as_array().map_or_else(|| of(processes), |all| all.iter().map(of).sum())
}
