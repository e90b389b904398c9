//! Sends to a cluster's access points, and checks every byte that comes back.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::{AUTHORIZATION, CONTENT_LENGTH, HeaderValue};
use hyper::{Response, StatusCode};
use sojourn_stats::Ending;
use sojourn_wire::client::{self, HttpClient};
use sojourn_wire::generator::GeneratorConfig;
use sojourn_wire::pool::SendError;
use sojourn_wire::{Body, headers, key, with_causes};
use sojourn_workload::content::{self, Verifier};
use sojourn_workload::{Method, Request, Workload};

use crate::addresses::Addresses;
use crate::engine::{Reply, Target};

pub(crate) struct Cluster {
    http: HttpClient,
    addresses: Arc<Addresses>,
    workload: Workload,
    content_seed: u64,
    /// Another origin's bytes are not known here.
    verifies: bool,
    expects_absence: bool,
    authorization: Option<HeaderValue>,
    has_warned: AtomicBool,
}

type Fault = Box<dyn Error + Send + Sync>;

impl Cluster {
    pub fn new(addresses: Arc<Addresses>, workload: Workload, config: &GeneratorConfig) -> Self {
        let GeneratorConfig { cluster, experiment, launch, .. } = config;
        Self {
            http: client::pooled(),
            addresses,
            expects_absence: workload.may_miss(experiment),
            workload,
            content_seed: cluster.dataset.seed,
            verifies: cluster.origin.is_none(),
            authorization: cluster.require_token.then(|| launch.token.for_clients().header()),
            has_warned: AtomicBool::new(false),
        }
    }

    /// A request goes to another access point only if it was never sent, so none is sent twice.
    async fn ask(
        &self,
        method: Method,
        name: &str,
        size: u64,
        body: Bytes,
    ) -> Result<Response<Incoming>, Fault> {
        loop {
            let address = self.addresses.next();
            let mut request = hyper::Request::builder()
                .method(method.name())
                .uri(format!("http://{address}{}", key::path_of(name)));
            if !self.workload.keys().is_dataset() {
                request = request.header(headers::SIZE, size);
            }
            if let Some(token) = &self.authorization {
                request = request.header(AUTHORIZATION, token);
            }
            let request = request.body(Body::new(body.clone()))?;
            match sojourn_telemetry::call(request, |request| self.http.request(request)).await {
                Err(SendError::Connect(_)) if self.addresses.shun(address) => {}
                response => return Ok(response?),
            }
        }
    }

    async fn send(&self, Request { at, key, .. }: Request, method: Method) -> Result<Reply, Fault> {
        let keys = self.workload.keys();
        let (name, size) = (keys.name(key), keys.size(key));
        let mut written = vec![0; if method == Method::Put { size as usize } else { 0 }];
        if !written.is_empty() {
            content::fill_written(self.content_seed, &name, at.as_nanos() as u64, &mut written);
        }
        let (head, mut body) = self.ask(method, &name, size, written.into()).await?.into_parts();
        let mut verifier = Verifier::new(self.content_seed, &name, size);
        // An error's body is read too, so that the connection can be used again.
        while let Some(frame) = body.frame().await {
            verifier.update(frame?.data_ref().map_or(&[], |data| data));
        }
        let is_intact = match method {
            Method::Head => headers::number(&head.headers, CONTENT_LENGTH) == Some(size),
            _ => verifier.is_intact(),
        };
        let ending = match head.status {
            StatusCode::OK if is_intact || !self.verifies => Ending::Ok,
            StatusCode::OK => Ending::Corrupt,
            StatusCode::CREATED | StatusCode::NO_CONTENT if !method.is_read() => Ending::Ok,
            StatusCode::NOT_FOUND if self.expects_absence && method.is_read() => Ending::Ok,
            other => Ending::Status(other.as_u16()),
        };
        Ok(Reply { served: headers::served(&head.headers), ..ending.into() })
    }

    async fn operate(&self, request: Request) -> Result<Reply, Fault> {
        let modifies = request.method == Method::ReadModifyWrite;
        let first = self.send(request, if modifies { Method::Get } else { request.method }).await?;
        if modifies && first.ending == Ending::Ok {
            // The stages of either half would pass the other off as overhead.
            return Ok(Reply { served: None, ..Box::pin(self.send(request, Method::Put)).await? });
        }
        Ok(first)
    }
}

impl Target for Cluster {
    async fn exchange(&self, request: Request) -> Reply {
        self.operate(request).await.unwrap_or_else(|fault| {
            if !self.has_warned.swap(true, Ordering::Relaxed) {
                tracing::warn!(
                    "a request failed, and further failures are only counted: {}",
                    with_causes(&*fault)
                );
            }
            Ending::Error.into()
        })
    }
}
