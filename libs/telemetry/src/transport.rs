//! Carries batches to the collector, on the exporter's thread and a runtime of its own, away from every request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::{Request, Response};
use hyper_rustls::{ConfigBuilderExt, HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;
use opentelemetry_http::{HttpClient, HttpError};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, RootCertStore};
use sojourn_wire::{Body, with_causes};
use tokio::runtime::{Builder, Runtime};

use crate::settings::Settings;

const MAX_REPLY_BYTES: usize = 64 << 10;

#[derive(Debug)]
pub(crate) struct Transport {
    runtime: Runtime,
    client: Client<HttpsConnector<HttpConnector>, Body>,
    timeout: Duration,
    /// Whether the latest try failed.
    pub failing: Arc<AtomicBool>,
}

impl Transport {
    pub fn new(settings: &Settings) -> Result<Self> {
        let connector =
            HttpsConnectorBuilder::new().with_tls_config(tls(settings)?).https_or_http().enable_http1();
        Ok(Self {
            runtime: Builder::new_current_thread().enable_all().build()?,
            // Between batches nothing would notice that the collector has closed a connection.
            client: Client::builder(TokioExecutor::new()).pool_max_idle_per_host(0).build(connector.build()),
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

fn tls(settings: &Settings) -> Result<ClientConfig> {
    #[allow(deprecated, reason = "ring is the one provider that the workspace builds")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions()?;
    let mut roots = RootCertStore::empty();
    match (settings.is_https, &settings.certificate) {
        (false, _) => {}
        (true, None) => {
            let lacking =
                "this machine has no CA certificates; name a PEM file in OTEL_EXPORTER_OTLP_CERTIFICATE";
            return Ok(config.with_native_roots().context(lacking)?.with_no_client_auth());
        }
        (true, Some(path)) => {
            let unusable =
                || format!("OTEL_EXPORTER_OTLP_CERTIFICATE: no certificate can be read from {path}");
            roots.add_parsable_certificates(
                CertificateDer::pem_file_iter(path).with_context(unusable)?.flatten(),
            );
            anyhow::ensure!(!roots.is_empty(), unusable());
        }
    }
    Ok(config.with_root_certificates(roots).with_no_client_auth())
}
