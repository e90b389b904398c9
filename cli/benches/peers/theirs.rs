//! The peers, each set up to do its best.

use std::net::TcpStream;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use rustix::process::Pid;
use sojourn_crds::Dataset;

use crate::machine::{self, Process};
use crate::rounds::{RUN, Work};
use crate::served::bytes;
use crate::support::{Running, Workplace, until};

pub const CONNECTIONS: u32 = 64;

/// Where requests can go, and the process that answers them.
pub struct Endpoint {
    pub url: String,
    pub process: Process,
}

fn program(name: &str) -> Command {
    let mut command = Command::new(name);
    command.env("PATH", std::env::var("PATH").unwrap_or_default() + ":/usr/sbin");
    command
}

fn printed(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| {
        panic!("cannot run {command:?}: {error}; apt-get install nginx-light haproxy wrk fio")
    });
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
}

pub fn versions() -> String {
    let version = |name: &str| {
        let text = printed(program(name).arg("-v"));
        let word = text.split_whitespace().find(|word| word.contains('.')).unwrap_or("?");
        format!("{name} {}", word.trim_start_matches(|letter: char| !letter.is_ascii_digit()))
    };
    ["nginx", "haproxy", "wrk", "fio"].map(version).join(", ")
}

pub struct Server {
    pub endpoint: Endpoint,
    _running: Running,
    _folder: Workplace,
}

impl Server {
    fn start(command: &mut Command, port: u16, folder: Workplace) -> Self {
        let mut running = Running(command.spawn().unwrap());
        until("the peer listens", || {
            assert_eq!(running.0.try_wait().unwrap(), None, "{command:?} has ended");
            TcpStream::connect(("127.0.0.1", port)).ok()
        });
        let process = Process(Pid::from_child(&running.0));
        Self {
            endpoint: Endpoint { url: format!("http://127.0.0.1:{port}"), process },
            _running: running,
            _folder: folder,
        }
    }

    /// From the page cache, or past it if `is_direct`.
    pub fn nginx(objects: u64, size: u64, is_direct: bool) -> Self {
        let (folder, port) = (Workplace::with(""), machine::free_port());
        (0..objects).for_each(|object| folder.write(&Dataset::key(object), bytes(object, size as usize)));
        rustix::fs::sync();
        let reads = match is_direct {
            // nginx reads a file that is smaller than its buffer through the page cache, whatever `directio` says.
            true => format!("directio 512; directio_alignment 4k; aio threads; output_buffers 1 {size};"),
            false => "sendfile on; tcp_nopush on;".into(),
        };
        let temporary =
            ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path .;"));
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; error_log stderr; events {{ worker_connections 4096; }}
            http {{
                access_log off; keepalive_requests 1000000000; {reads} {}
                open_file_cache max={objects} inactive=1h; open_file_cache_valid 1h;
                server {{ listen 127.0.0.1:{port} backlog=4096; root .; }}
            }}",
            temporary.concat()
        );
        folder.write("nginx.conf", config);
        Self::start(
            program("nginx").args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.path("")),
            port,
            folder,
        )
    }

    pub fn haproxy(nodes: &[Endpoint]) -> Self {
        let (folder, port) = (Workplace::with(""), machine::free_port());
        let servers = nodes
            .iter()
            .enumerate()
            .map(|(index, node)| format!("server node-{index} {}\n", node.url.trim_start_matches("http://")));
        // A buffer holds a whole object.
        let config = format!(
            "global\n nbthread 1\n maxconn 4096\n tune.bufsize 131072
            defaults\n mode http\n timeout connect 2s\n timeout client 1m\n timeout server 1m
            listen objects\n bind 127.0.0.1:{port}\n http-reuse always\n balance uri\n hash-type consistent\n{}",
            servers.collect::<String>()
        );
        folder.write("haproxy.cfg", config);
        Self::start(program("haproxy").args(["-db", "-f"]).arg(folder.path("haproxy.cfg")), port, folder)
    }
}

/// wrk, with a script that asks for every object in a scattered order.
pub struct Wrk(Workplace);

impl Wrk {
    pub fn new(objects: u64) -> Self {
        let folder = Workplace::with("");
        let requests = format!(
            "local requests, turn = {{}}, 0
            function init() for i = 0, {objects} - 1 do requests[i] = wrk.format(nil, '/object-' .. i) end end
            function request() turn = (turn + 7919) % {objects}; return requests[turn] end"
        );
        folder.write("keys.lua", requests);
        Self(folder)
    }

    /// The work of the process at `endpoint`.
    pub fn load(&self, endpoint: &Endpoint) -> Work {
        let before = endpoint.process.cpu_time();
        let work = wrk(program("wrk").arg("-s").arg(self.0.path("keys.lua")).arg(&endpoint.url));
        Work { cpu: endpoint.process.cpu_time() - before, ..work }
    }

    /// wrk's own work, at its quickest: one URL and no script.
    pub fn alone(url: &str) -> Work {
        wrk(program("wrk").arg(url))
    }
}

/// What a child printed, and the CPU time that it took.
pub fn timed(command: &mut Command) -> (String, Duration) {
    let before = Process::this().cpu_time_of_children();
    (printed(command), Process::this().cpu_time_of_children() - before)
}

fn wrk(command: &mut Command) -> Work {
    let (text, cpu) =
        timed(command.args([format!("-c{CONNECTIONS}"), format!("-d{}", RUN.as_secs()), "-t1".into()]));
    assert!(!text.contains("Non-2xx") && !text.contains("Socket errors"), "{text}");
    let number = |find: fn(&str) -> Option<&str>| -> f64 {
        text.lines().find_map(|line| find(line)?.trim().parse().ok()).unwrap_or_else(|| panic!("{text}"))
    };
    let requests = number(|line| Some(line.split_once(" requests in ")?.0));
    let rate = number(|line| line.strip_prefix("Requests/sec:"));
    Work { requests, elapsed: Duration::from_secs_f64(requests / rate), cpu }
}

/// Random reads past the page cache. The CPU time is fio's own account of its job, which leaves its start out.
pub fn fio(file: &Path, block_bytes: usize, depth: usize) -> Work {
    let options = format!(
        "--name=reads --ioengine=io_uring --direct=1 --rw=randread --bs={block_bytes} --iodepth={depth} --time_based \
         --runtime={} --norandommap --gtod_reduce=1 --iodepth_batch_submit={depth} --iodepth_batch_complete_max={depth} \
         --output-format=json --filename",
        RUN.as_secs()
    );
    let text = printed(program("fio").args(options.split(' ')).arg(file));
    let report: serde_json::Value = serde_json::from_str(&text).unwrap_or_else(|_| panic!("{text}"));
    let number = |path: &str| report["jobs"][0].pointer(path).and_then(serde_json::Value::as_f64).unwrap();
    let elapsed = Duration::from_secs_f64(number("/read/runtime") / 1e3);
    Work {
        requests: number("/read/total_ios"),
        elapsed,
        cpu: elapsed.mul_f64((number("/usr_cpu") + number("/sys_cpu")) / 100.0),
    }
}
