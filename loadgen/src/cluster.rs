//! Reads from a cluster's access points, and checks every byte against the synthetic origin.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::CONTENT_LENGTH;
use hyper::{Response, StatusCode};
use sojourn_stats::Ending;
use sojourn_wire::client::{self, HttpClient};
use sojourn_wire::{Body, headers, key, with_causes};
use sojourn_workload::content::Verifier;
use sojourn_workload::{Method, Request, Workload};

use crate::addresses::Addresses;
use crate::engine::{Reply, Target};

pub(crate) struct Cluster {
    http: HttpClient,
    addresses: Arc<Addresses>,
    workload: Workload,
    content_seed: u64,
    has_warned: AtomicBool,
}

type Fault = Box<dyn Error + Send + Sync>;

impl Cluster {
    pub fn new(addresses: Arc<Addresses>, workload: Workload, content_seed: u64) -> Self {
        Self { http: client::pooled(), addresses, workload, content_seed, has_warned: AtomicBool::new(false) }
    }

    /// A request goes to another access point only if it was never sent, so none is sent twice.
    async fn ask(&self, method: Method, name: &str, size: u64) -> Result<Response<Incoming>, Fault> {
        loop {
            let address = self.addresses.next();
            let mut request = hyper::Request::builder()
                .method(method.name())
                .uri(format!("http://{address}{}", key::path_of(name)));
            if !self.workload.keys().is_dataset() {
                request = request.header(headers::SIZE, size);
            }
            match self.http.request(request.body(Body::default())?).await {
                Err(error) if error.is_connect() && self.addresses.shun(address) => {}
                response => return Ok(response?),
            }
        }
    }

    async fn read(&self, request: Request) -> Result<Reply, Fault> {
        let keys = self.workload.keys();
        let (name, size) = (keys.name(request.key), keys.size(request.key));
        let (head, mut body) = self.ask(request.method, &name, size).await?.into_parts();
        let mut verifier = Verifier::new(self.content_seed, &name, size);
        // An error's body is read too, so that the connection can be used again.
        while let Some(frame) = body.frame().await {
            verifier.update(frame?.data_ref().map_or(&[], |data| data));
        }
        let is_intact = match request.method {
            Method::Head => {
                head.headers.get(CONTENT_LENGTH).is_some_and(|length| *length == size.to_string())
            }
            _ => verifier.is_intact(),
        };
        let ending = match head.status {
            StatusCode::OK if is_intact => Ending::Ok,
            StatusCode::OK => Ending::Corrupt,
            other => Ending::Status(other.as_u16()),
        };
        Ok(Reply { served: headers::served(&head.headers), ..ending.into() })
    }
}

impl Target for Cluster {
    async fn exchange(&self, request: Request) -> Reply {
        self.read(request).await.unwrap_or_else(|fault| {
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
