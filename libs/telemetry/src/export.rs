//! Starts and ends the export. Spans wait in the SDK's bounded queue, and one that finds it full is dropped.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry::trace::TracerProvider;
use opentelemetry_otlp::{WithExportConfig, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::resource::{EnvResourceDetector, TelemetryResourceDetector};
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider, SpanData, SpanExporter};

use crate::Role;
use crate::settings::Settings;
use crate::transport::Transport;

/// Less than the time that a local process is given to stop.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) static TRACING: OnceLock<Tracing> = OnceLock::new();
pub(crate) static SPANS_MADE: AtomicU64 = AtomicU64::new(0);
static SPANS_DELIVERED: AtomicU64 = AtomicU64::new(0);

pub(crate) struct Tracing {
    pub tracer: SdkTracer,
    pub role: Role,
    pub sampled_share: f64,
}

/// Dropping it sends the spans that are left.
pub struct Exporting {
    provider: SdkTracerProvider,
    failing: Arc<AtomicBool>,
}

/// Call it once, outside any runtime. As the specification asks, a wrong variable is a warning, and turns traces off.
#[must_use]
pub fn start(role: Role) -> Option<Exporting> {
    let started = Settings::read(|name| std::env::var(name).ok())
        .and_then(|settings| settings.map(|settings| start_with(role, settings)).transpose());
    started.inspect_err(|error| tracing::warn!("traces are off: {error:#}")).ok()?
}

fn start_with(role: Role, settings: Settings) -> anyhow::Result<Exporting> {
    let transport = Transport::new(&settings)?;
    let failing = transport.failing.clone();
    let exporter = opentelemetry_otlp::SpanExporter::builder().with_http().with_protocol(settings.protocol);
    let exporter = exporter.with_http_client(transport).build()?;
    let provider = SdkTracerProvider::builder()
        .with_resource(resource(role, settings.service_name))
        .with_sampler(settings.sampler)
        .with_batch_exporter(Counted(exporter))
        .build();
    let tracing = Tracing { tracer: provider.tracer("sojourn"), role, sampled_share: settings.sampled_share };
    anyhow::ensure!(TRACING.set(tracing).is_ok(), "they were started twice");
    Ok(Exporting { provider, failing })
}

/// Later attributes win.
fn resource(role: Role, service_name: Option<String>) -> Resource {
    let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
    Resource::builder_empty()
        .with_service_name(format!("sojourn-{}", role.name()))
        .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")))
        .with_attribute(KeyValue::new("service.instance.id", format!("{host}/{}", std::process::id())))
        .with_detectors(&[Box::new(TelemetryResourceDetector), Box::new(EnvResourceDetector::new())])
        .with_attributes(service_name.map(|name| KeyValue::new("service.name", name)))
        .build()
}

impl Drop for Exporting {
    fn drop(&mut self) {
        let patience = if self.failing.load(Ordering::Relaxed) { Duration::ZERO } else { FLUSH_TIMEOUT };
        drop(self.provider.shutdown_with_timeout(patience));
        let [made, delivered] = [&SPANS_MADE, &SPANS_DELIVERED].map(|count| count.load(Ordering::Relaxed));
        if delivered < made {
            tracing::warn!("{} of {made} spans did not reach the collector", made - delivered);
        }
    }
}

#[derive(Debug)]
struct Counted(opentelemetry_otlp::SpanExporter);

impl SpanExporter for Counted {
    async fn export(&self, batch: Vec<SpanData>) -> OTelSdkResult {
        let spans = batch.len() as u64;
        self.0.export(batch).await?;
        SPANS_DELIVERED.fetch_add(spans, Ordering::Relaxed);
        Ok(())
    }

    fn set_resource(&mut self, resource: &Resource) {
        self.0.set_resource(resource);
    }
}
