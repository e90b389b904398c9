//! A load against any HTTP or HTTPS server, with each generator on a thread of this process.

mod client;
mod measured;
mod url;

use std::fs::File;
use std::time::Duration;

use bytes::Bytes;
use hyper::HeaderMap;
use parking_lot::Mutex;
use sojourn_crds::ExperimentSpec;
pub use sojourn_wire::tls::Trust;
use sojourn_wire::{clock, process, tls};
use sojourn_workload::{Share, Workload};
use tokio_util::sync::CancellationToken;

use self::client::Client;
use self::measured::Collector;
pub use self::measured::{Details, Measured, Stretch};
pub use self::url::{BadUrl, Url};
use crate::engine::Engine;

/// Time for the threads to start.
const START_NOTICE: Duration = Duration::from_millis(20);
const PROGRESS_EVERY: Duration = Duration::from_millis(50);

#[derive(Debug)]
pub struct Load {
    pub url: Url,
    pub headers: HeaderMap,
    pub trust: Trust,
    pub experiment: ExperimentSpec,
    pub workload: Workload,
    /// The method and body of every request, in place of the workload's.
    pub fixed: Option<(hyper::Method, Bytes)>,
    /// The share of a written body that a compressor can remove.
    pub compressibility: f64,
    pub content_seed: u64,
    /// Whether every object is written once before the run.
    pub preload: bool,
    /// Ends the run after this many measured requests.
    pub limit: Option<u64>,
}

impl Load {
    pub fn new(url: Url, experiment: ExperimentSpec, workload: Workload) -> Self {
        let (headers, trust) = Default::default();
        Self {
            url,
            headers,
            trust,
            experiment,
            workload,
            fixed: None,
            compressibility: 0.0,
            content_seed: 0,
            preload: false,
            limit: None,
        }
    }

    /// The latencies at which requests are counted exactly, ascending.
    pub fn bounds(&self) -> Vec<Duration> {
        let bounds: std::collections::BTreeSet<_> =
            self.experiment.thresholds.iter().map(|span| span.0).collect();
        bounds.into_iter().collect()
    }

    /// Checks the file of authorities, if there is one, without connecting.
    pub fn check_trust(&self) -> anyhow::Result<()> {
        self.connector().map(drop)
    }

    /// Checks that the server can be reached, and preloads it.
    pub async fn prepare(&self) -> anyhow::Result<()> {
        let (connector, patience) = (self.connector()?, self.experiment.timeout.0);
        client::check_reachable(connector.clone(), self.url.base(), patience).await?;
        if self.preload { Client::new(self, connector).preload(patience).await } else { Ok(()) }
    }

    /// Blocks until the load has been sent, or `stop`. `logs` is empty, or has a `requests.csv` for each generator.
    pub fn send(
        &self,
        logs: Vec<File>,
        stop: &CancellationToken,
        mut progress: impl FnMut(Progress),
    ) -> anyhow::Result<Measured> {
        let (connector, mut logs, of) = (self.connector()?, logs.into_iter(), self.experiment.generators);
        let engine = |index: u32| {
            let client = Client::new(self, connector.clone());
            let engine = Engine::new(
                &self.workload,
                Share { index, of },
                &self.experiment,
                self.bounds(),
                client,
                logs.next(),
            )?;
            let allowed =
                self.limit.map_or(u64::MAX, |limit| limit.saturating_sub(index.into()).div_ceil(of.into()));
            Ok((engine.limited_to(allowed), process::runtime(1)?))
        };
        let engines = (0..of).map(engine).collect::<anyhow::Result<Vec<_>>>()?;
        let (shared, start, halt) =
            (Mutex::new(Measured::default()), clock::now() + START_NOTICE, stop.child_token());
        let generate = |(engine, runtime): (Engine<Client>, tokio::runtime::Runtime)| {
            let mut collector = Collector::new(&shared, self.workload.timetable());
            let reached = runtime.block_on(engine.run(start, halt.clone(), &mut collector));
            // One generator's failure voids the run, so the others need not go on.
            reached.map(|reached| collector.finish(reached)).inspect_err(|_| halt.cancel())
        };
        std::thread::scope(|scope| {
            let threads: Vec<_> =
                engines.into_iter().map(|engine| scope.spawn(|| generate(engine))).collect();
            while !threads.iter().all(|thread| thread.is_finished()) {
                let counts = shared
                    .lock()
                    .phases
                    .iter()
                    .fold((0, 0), |(ok, all), phase| (ok + phase.ok, all + phase.scheduled()));
                progress(Progress {
                    elapsed: clock::now().saturating_sub(start),
                    ok: counts.0,
                    failed: counts.1 - counts.0,
                });
                std::thread::sleep(PROGRESS_EVERY);
            }
            threads
                .into_iter()
                .try_for_each(|thread| thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
        })?;
        let mut measured = shared.into_inner();
        measured.complete = !stop.is_cancelled();
        Ok(measured)
    }

    fn connector(&self) -> anyhow::Result<tls::Connector> {
        tls::connector(&self.trust, self.url.base().scheme_str() == Some("https"))
    }
}

/// The counts leave the warm-up out.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// Since the start of the warm-up.
    pub elapsed: Duration,
    pub ok: u64,
    pub failed: u64,
}
