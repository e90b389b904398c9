//! The storage node: objects in checksummed segment files, a memory cache in front of them, the origin
//! behind them, and an HTTP server.
//!
//! What to cache, how jobs queue and when to compact is decided in `sojourn-storage`. This crate does the I/O.

mod admin;
mod background;
pub mod calibrate;
mod compaction;
mod data_port;
mod disk;
#[doc(hidden)]
pub mod engine;
mod event_loop;
mod failure;
mod faults;
mod fetch;
mod fill;
mod object;
mod origin;
mod page_in;
mod peer_port;
mod peers;
mod read;
mod repair;
mod reply;
mod store;
mod volume;
mod write;

use std::io;
use std::sync::Arc;

use anyhow::{Context, Result};
use sojourn_wire::node::NodeConfig;
use sojourn_wire::process::{self, Listening};
use sojourn_wire::server;
use tokio_util::sync::CancellationToken;

use crate::admin::NodeAdmin;
use crate::background::Background;
use crate::store::Store;

/// Runs a node until SIGINT or SIGTERM, on a runtime of its own.
pub fn run(config: NodeConfig) -> Result<()> {
    process::runtime(config.node.threads)?
        .block_on(async { serve(config, process::stop_signal()?, |ports| ports.announce()).await })
}

/// Runs a node until `stop`. `listening` is called once the volume is open and the ports answer.
pub async fn serve(
    config: NodeConfig,
    stop: CancellationToken,
    listening: impl FnOnce(Listening) -> io::Result<()>,
) -> Result<()> {
    let launch = &config.launch;
    let (data_port, admin_port) = (server::bind(launch.listen)?, server::bind(launch.admin_listen)?);
    let opened = Store::open(&config).await;
    let store = opened.with_context(|| format!("cannot use {} as a volume", config.data.display()))?;
    if let Some(fallback) = &store.io.fallback {
        tracing::warn!("{fallback}");
    }
    let (engine, objects) = (&store.io.engine, store.volume.usage().objects);
    tracing::info!("node {} holds {objects} objects and reads with {engine}", store.id);

    let background = Background::start(store.clone())?;
    let admin = Arc::new(NodeAdmin::new(store.clone(), background.fills.clone()));
    listening(Listening { data: Some(data_port.local_addr()?), admin: admin_port.local_addr()? })?;
    let served = store.clone();
    tokio::join!(
        server::serve(data_port, stop.clone(), move |request| {
            let store = served.clone();
            sojourn_telemetry::answer(request, |request| data_port::answer(store, request))
        }),
        sojourn_wire::admin::serve(admin_port, stop, launch.token.clone(), admin),
    );
    let stopped = background.stop().await;
    store.committer.stop().await;
    stopped
}
