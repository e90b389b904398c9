//! A generator as a process of an experiment: it gets ready, waits for the start, and hands over its tallies.

use std::collections::VecDeque;
use std::fs::File;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use hyper::{Method, Response, StatusCode};
use parking_lot::Mutex;
use prometheus_client::registry::Registry;
use sojourn_stats::{Cumulative, Tally};
use sojourn_wire::admin::{self, Admin, Call, Rejection, Token};
use sojourn_wire::generator::{
    Collect, FINISH, GeneratorConfig, MAX_REQUESTS_BYTES, OUTLINE, PROGRESS, Progress, REQUESTS, START, Start,
};
use sojourn_wire::process::{self, Listening};
use sojourn_wire::{Body, clock, metrics, server};
use sojourn_workload::{Outline, Share, Source, Workload};
use tokio::net::TcpListener;
use tokio::sync::SetOnce;
use tokio_util::sync::CancellationToken;

use crate::addresses::Addresses;
use crate::cluster::Cluster;
use crate::download::download;
use crate::engine::{Engine, Observer};
use crate::file_source;

/// A Service's name resolves only once one of its pods is ready.
const RESOLVE_PATIENCE: Duration = Duration::from_secs(120);
const RESOLVE_PAUSE: Duration = Duration::from_millis(250);

/// Runs a generator until the control loop lets it go.
pub fn run(config: GeneratorConfig) -> anyhow::Result<()> {
    process::runtime(1)?.block_on(async {
        let generator = Generator::prepare(config).await?;
        let stop = process::stop_signal()?;
        Listening { data: None, admin: generator.admin_address()? }.announce()?;
        generator.serve(stop).await
    })
}

/// Ready to send, with its admin port open.
pub struct Generator {
    engine: Engine<Cluster>,
    outline: Outline,
    requests_file: Option<PathBuf>,
    listener: TcpListener,
    token: Token,
}

impl Generator {
    pub async fn prepare(config: GeneratorConfig) -> anyhow::Result<Self> {
        let GeneratorConfig { launch, cluster, experiment, .. } = &config;
        experiment.validate(cluster)?;
        let share = Share { index: launch.index, of: experiment.generators };
        ensure!(
            share.index < share.of,
            "there is no generator {} of {}; they count from 0",
            share.index,
            share.of
        );
        let workload = Workload::new(experiment, cluster, input(&config).await?)?;
        let create = |path: &_| File::create(path).with_context(|| format!("cannot create {path:?}"));
        let log = config.requests_file.as_ref().map(create).transpose()?;
        let addresses = resolve_patiently(&config.targets, share.index as usize).await?;
        let target = Cluster::new(addresses, workload.clone(), &config);
        let engine = Engine::new(&workload, share, experiment, experiment.bounds(cluster), target, log)?;
        Ok(Self {
            engine,
            outline: Outline::of(&workload),
            requests_file: config.requests_file.clone(),
            listener: server::bind(launch.admin_listen)?,
            token: launch.token.clone(),
        })
    }

    pub fn admin_address(&self) -> std::io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Fails if `stop` comes while requests are still to be sent, so that a Job counts an evicted pod as failed.
    pub async fn serve(self, stop: CancellationToken) -> anyhow::Result<()> {
        let desk = Arc::new(Desk {
            incarnation: process::new_incarnation(),
            outline: self.outline,
            requests_file: self.requests_file,
            start: SetOnce::new(),
            books: Mutex::default(),
            released: stop.child_token(),
        });
        let send = async {
            let result =
                self.engine.run(desk.start.wait().await.at, CancellationToken::new(), &mut &*desk).await;
            let mut books = desk.books.lock();
            books.finished = result.is_ok();
            books.error = result.err().map(|error| format!("{error:#}"));
        };
        let answer = admin::serve(self.listener, desk.released.clone(), self.token, desk.clone());
        tokio::join!(desk.released.run_until_cancelled(send), answer);
        ensure!(!stop.is_cancelled() || desk.books.lock().finished, "stopped before the end of the schedule");
        Ok(())
    }
}

async fn input(config: &GeneratorConfig) -> anyhow::Result<Option<Source>> {
    let remote = config.experiment.input_file().and_then(|file| Some((file.field, file.url?)));
    match (&config.input_file, remote) {
        (None, Some((field, url))) => {
            download(url).await.map(Some).with_context(|| format!("{field}.url: cannot download it"))
        }
        (path, _) => Ok(path.as_deref().map(file_source)),
    }
}

async fn resolve_patiently(targets: &[String], first_turn: usize) -> anyhow::Result<Arc<Addresses>> {
    ensure!(!targets.is_empty(), "there are no targets; name an access point as host:port");
    let deadline = clock::now() + RESOLVE_PATIENCE;
    loop {
        match Addresses::follow(targets, first_turn).await {
            Err(error) if clock::now() < deadline => tracing::info!("waiting: {error}"),
            found => return Ok(found?),
        }
        tokio::time::sleep(RESOLVE_PAUSE).await;
    }
}

/// What the admin port shares with the sending loop.
struct Desk {
    incarnation: u64,
    outline: Outline,
    requests_file: Option<PathBuf>,
    start: SetOnce<Start>,
    books: Mutex<Books>,
    released: CancellationToken,
}

#[derive(Default)]
struct Books {
    /// Closed slices that the control loop has not yet moved past, and how many came before them.
    slices: VecDeque<Tally>,
    forgotten: usize,
    total: Tally,
    finished: bool,
    error: Option<String>,
}

impl Observer for &Desk {
    fn slice_closed(&mut self, tally: Tally) {
        let mut books = self.books.lock();
        books.total.merge(&tally);
        books.slices.push_back(tally);
    }
}

impl Desk {
    fn progress(&self, Collect { from }: Collect) -> Result<Progress, Rejection> {
        /// Keeps an answer small, and short to write: the sending loop waits meanwhile.
        const MOST_SLICES: usize = 64;
        let mut books = self.books.lock();
        let Some(collected) = from.checked_sub(books.forgotten) else {
            let problem = format!("the slices before {} have been collected and forgotten", books.forgotten);
            return Err(Rejection(StatusCode::GONE, problem));
        };
        let known = collected.min(books.slices.len());
        books.slices.drain(..known);
        books.forgotten += known;
        Ok(Progress {
            incarnation: self.incarnation,
            started: self.start.get().copied(),
            slices: books.slices.iter().take(MOST_SLICES).cloned().collect(),
            finished: books.finished && books.slices.len() <= MOST_SLICES,
            error: books.error.clone(),
        })
    }

    /// It reads on the sending loop's thread, which by then has nothing to send.
    fn requests(&self) -> Result<Response<Body>, Rejection> {
        let path = self.requests_file.as_deref().filter(|_| self.books.lock().finished);
        let path = path.ok_or_else(|| Rejection(StatusCode::CONFLICT, "it has no complete file".into()))?;
        let unreadable =
            |error: std::io::Error| Rejection(StatusCode::INTERNAL_SERVER_ERROR, error.to_string());
        if path.metadata().map_err(unreadable)?.len() > MAX_REQUESTS_BYTES as u64 {
            return Err(Rejection(StatusCode::PAYLOAD_TOO_LARGE, "the file is too large to send".into()));
        }
        Ok(server::reply(StatusCode::OK, "text/csv", std::fs::read(path).map_err(unreadable)?))
    }
}

impl Admin for Desk {
    fn is_ready(&self) -> bool {
        true
    }

    fn report(&self, registry: &mut Registry) {
        let total = &self.books.lock().total;
        metrics::counter(registry, "generator_scheduled", "Requests that were due", total.scheduled());
        metrics::counter(registry, "generator_failed", "Errors, timeouts and drops", total.failed());
        metrics::counter(registry, "generator_corrupt", "Replies with wrong bytes", total.corrupt);
        metrics::histogram(registry, "generator_send_lag", "How late requests were sent", &total.send_lag);
    }

    async fn call(self: Arc<Self>, call: Call) -> Result<Response<Body>, Rejection> {
        match (&call.method, call.path.as_str()) {
            (&Method::GET, OUTLINE) => return admin::json(&self.outline),
            (&Method::POST, START) => {
                let start: Start = call.json()?;
                if start.at.abs_diff(clock::now()) > Duration::from_secs(86_400) {
                    return Err(Rejection::bad_request(
                        "the start is over a day from this machine's time; set the clocks",
                    ));
                }
                self.start.set(start).ok();
            }
            (&Method::POST, PROGRESS) => return admin::json(&self.progress(call.json()?)?),
            (&Method::GET, REQUESTS) => return self.requests(),
            (&Method::POST, FINISH) => self.released.cancel(),
            _ => return Err(call.unknown()),
        }
        admin::json(&())
    }
}
