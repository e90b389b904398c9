//! Carries batches to the collector, on the exporter's thread and a runtime of its own, away from every request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::{Request, Response};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use opentelemetry_http::{HttpClient, HttpError};
use sojourn_wire::tls::{self, Connector, Trust};
use sojourn_wire::{Body, with_causes};
use tokio::runtime::{Builder, Runtime};

use crate::settings::Settings;

const MAX_REPLY_BYTES: usize = 64 << 10;

#[derive(Debug)]
pub(crate) struct Transport {
    runtime: Runtime,
    client: Client<Connector, Body>,
    timeout: Duration,
    /// Whether the latest try failed.
    pub failing: Arc<AtomicBool>,
}

impl Transport {
    pub fn new(settings: &Settings) -> Result<Self> {
        let trust =
            settings.certificate.as_ref().map_or(Trust::System, |path| Trust::Authorities(path.into()));
        let connector = tls::connector(&trust, settings.is_https)
            .context("cannot verify the collector; check OTEL_EXPORTER_OTLP_CERTIFICATE")?;
        Ok(Self {
            runtime: Builder::new_current_thread().enable_all().build()?,
            // Between batches nothing would notice that the collector has closed a connection.
            client: Client::builder(TokioExecutor::new()).pool_max_idle_per_host(0).build(connector),
            timeout: settings.timeout,
            failing: Arc::default(),
        })
    }

    async fn exchange(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let exchange = async {
            let (head, body) = self.client.request(request.map(Body::new)).await?.into_parts();
            Ok(Response::from_parts(head, Limited::new(body, MAX_REPLY_BYTES).collect().await?.to_bytes()))
        };
        let answered = tokio::time::timeout(self.timeout, exchange).await;
        answered.unwrap_or_else(|_| Err(format!("no answer within {:?}", self.timeout).into()))
    }
}

#[async_trait::async_trait]
impl HttpClient for Transport {
    async fn send_bytes(&self, request: Request<Bytes>) -> Result<Response<Bytes>, HttpError> {
        let reply = self.runtime.block_on(self.exchange(request));
        let fault = match &reply {
            Ok(reply) => (!reply.status().is_success()).then(|| format!("it answers {}", reply.status())),
            Err(error) => Some(with_causes(&**error)),
        };
        match (self.failing.swap(fault.is_some(), Ordering::Relaxed), fault) {
            (false, Some(cause)) => {
                tracing::warn!("the collector takes no spans, and requests go on without it: {cause}")
            }
            (true, None) => tracing::info!("the collector takes spans again"),
            _ => {}
        }
        reply
    }
}
