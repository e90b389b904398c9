//! The Kubernetes backend. It finds processes and carries orders out; every decision is `sojourn_control`'s.
//!
//! Two reconcilers make the API objects match the specs and write the status. Each cluster also has a control
//! loop, which runs on its own clock and talks to the pods.

mod children;
mod cluster;
mod conditions;
mod context;
mod control;
mod error;
mod events;
mod experiment;
pub mod inspect;
mod lease;
mod metrics;
mod names;
mod pods;
mod resources;
mod watch;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context as _;
use kube::Client;
use sojourn_crds::{PullPolicy, Variable};
use sojourn_wire::admin::{self, Token};
use sojourn_wire::{process, server};

use crate::context::Context;
use crate::lease::Leadership;
use crate::metrics::Metrics;
use crate::watch::Caches;

#[derive(Clone, Debug)]
pub struct Options {
    /// The one namespace to serve. `None` serves all.
    pub namespace: Option<String>,
    pub defaults: PodDefaults,
    /// Names this process in the Lease. No two that run at once may share it.
    pub identity: String,
    /// For `/healthz`, `/readyz` and `/metrics`.
    pub admin_listen: SocketAddr,
}

/// What a cluster's pods get unless its spec says otherwise.
#[derive(Clone, Debug, Default)]
pub struct PodDefaults {
    pub image: String,
    pub image_pull_policy: Option<PullPolicy>,
    /// A Localhost seccomp profile that allows io_uring, and is on every host.
    pub seccomp_profile: Option<String>,
    pub env: Vec<Variable>,
    /// For network policies. [`run`] fills it in.
    pub operator_namespace: String,
}

/// Runs until SIGINT or SIGTERM, and fails on losing the Lease.
pub fn run(options: Options) -> anyhow::Result<()> {
    process::runtime(2)?.block_on(async {
        let stop = process::stop_signal()?;
        let client = Client::try_default().await.context("cannot find a Kubernetes API server")?;
        let metrics = Arc::new(Metrics::default());
        let listener = server::bind(options.admin_listen)?;
        tokio::spawn(admin::serve(listener, stop.clone(), Token::random(), metrics.clone()));

        let mut leadership = Leadership::new(&client, options.identity.clone());
        if stop.run_until_cancelled(leadership.acquire()).await.is_none() {
            return Ok(());
        }
        tracing::info!("leading, for {}", options.namespace.as_deref().unwrap_or("every namespace"));
        let (caches, queues) = Caches::start(&client, options.namespace.as_deref());
        let defaults =
            PodDefaults { operator_namespace: client.default_namespace().into(), ..options.defaults };
        let context = Arc::new(Context::new(client, defaults, caches));
        metrics.lead(context.clone());
        let clusters = queues.clusters.serve(context.clone(), cluster::reconcile);
        let experiments = queues.experiments.serve(context.clone(), experiment::reconcile);
        tokio::select! {
            lost = leadership.hold() => return Err(lost),
            () = clusters => anyhow::bail!("the StorageCluster reconciler ended"),
            () = experiments => anyhow::bail!("the Experiment reconciler ended"),
            () = stop.cancelled() => {}
        }
        context.loops.stop_all().await;
        leadership.release().await;
        Ok(())
    })
}
