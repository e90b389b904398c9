//! Requests to a server about which nothing is known but HTTP.

use std::error::Error;
use std::time::Duration;

use anyhow::{anyhow, bail, ensure};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use http_body_util::BodyExt;
use hyper::header::{CONTENT_LENGTH, HeaderValue, USER_AGENT};
use hyper::{HeaderMap, Uri};
use sojourn_stats::{Ending, Served};
use sojourn_wire::pool::{Keep, Pool};
use sojourn_wire::tls::Connector;
use sojourn_wire::{Body, headers, with_causes};
use sojourn_workload::content::Content;
use sojourn_workload::log::Answer;
use sojourn_workload::{KeyId, Method, Request, Workload};
use tower_service::Service;

use super::{Load, Url};
use crate::engine::{Reply, Target};

/// Below the keep-alive time of common servers, so that no request goes out on a connection that is being closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(4);
const PRELOADS_AT_ONCE: usize = 16;

type Fault = Box<dyn Error + Send + Sync>;

pub(super) struct Client {
    http: Pool<Connector>,
    workload: Workload,
    url: Url,
    headers: HeaderMap,
    fixed: Option<(hyper::Method, Bytes)>,
    compressibility: f64,
    seed: u64,
    /// Where the load itself deletes and inserts objects, a read may rightly find none.
    expects_absence: bool,
}

/// Makes one connection and sends nothing, so that a wrong address or certificate is one message and not a run of errors.
pub(super) async fn check_reachable(
    mut connector: Connector,
    base: &Uri,
    patience: Duration,
) -> anyhow::Result<()> {
    let cause = match tokio::time::timeout(patience, connector.call(base.clone())).await {
        Ok(Ok(_)) => return Ok(()),
        Ok(Err(error)) => with_causes(&*error),
        Err(_) => format!("no connection within {patience:?}"),
    };
    let cure = if cause.contains("certificate") {
        "give the certificate or its authority with --ca, or pass --insecure"
    } else {
        "check the URL, and that the server runs"
    };
    bail!(
        "cannot connect to {}: {cause}; {cure}",
        base.authority().map_or("", |authority| authority.as_str())
    )
}

impl Client {
    pub fn new(load: &Load, connector: Connector) -> Self {
        let mut headers = load.headers.clone();
        headers
            .entry(USER_AGENT)
            .or_insert(HeaderValue::from_static(concat!("sojourn/", env!("CARGO_PKG_VERSION"))));
        Self {
            http: Pool::new(
                connector,
                Keep { idle: IDLE_TIMEOUT, idle_per_address: load.experiment.max_in_flight as usize },
            ),
            workload: load.workload.clone(),
            url: load.url.clone(),
            headers,
            fixed: load.fixed.clone(),
            compressibility: load.compressibility,
            seed: load.content_seed,
            expects_absence: load.workload.may_miss(&load.experiment),
        }
    }

    /// Writes every object once.
    pub async fn preload(&self, patience: Duration) -> anyhow::Result<()> {
        let keys = self.workload.keys();
        let originals = (0..keys.count()).map(KeyId).take_while(|key| keys.original(*key) == *key);
        let put = async |key| {
            let failed = |cause: String| anyhow!("cannot preload {}: {cause}", keys.name(key));
            let reply = tokio::time::timeout(patience, self.send(Method::Put, key, 0)).await;
            let (answer, _) = reply
                .map_err(|_| failed("no answer in time".into()))?
                .map_err(|fault| failed(with_causes(&*fault)))?;
            ensure!(
                answer.status < 300,
                failed(format!("the server answers PUT with {}; it must take writes", answer.status))
            );
            Ok(())
        };
        stream::iter(originals).map(Ok).try_for_each_concurrent(PRELOADS_AT_ONCE, put).await
    }

    /// Each `version` of an object has other bytes, so that a server gains nothing by comparing them.
    async fn send(
        &self,
        method: Method,
        key: KeyId,
        version: u64,
    ) -> Result<(Answer, Option<Served>), Fault> {
        let keys = self.workload.keys();
        let (name, size) = (keys.name(keys.original(key)), keys.size(key));
        let (method, body) = match (&self.fixed, method) {
            (Some(fixed), _) => fixed.clone(),
            (None, Method::Get) => (hyper::Method::GET, Bytes::new()),
            (None, Method::Head) => (hyper::Method::HEAD, Bytes::new()),
            (None, Method::Delete) => (hyper::Method::DELETE, Bytes::new()),
            (None, Method::Put | Method::ReadModifyWrite) => {
                let mut body = vec![0; size as usize];
                Content::new(self.seed ^ version, &name, size)
                    .read_compressible(self.compressibility, &mut body);
                (hyper::Method::PUT, body.into())
            }
        };
        let mut bytes = body.len() as u64;
        let mut request = hyper::Request::new(Body::from(body));
        (*request.uri_mut(), *request.headers_mut()) = (self.url.of(&name)?, self.headers.clone());
        if matches!(method, hyper::Method::PUT | hyper::Method::POST) {
            // hyper leaves a length of 0 out, and servers answer that with 411.
            request.headers_mut().insert(CONTENT_LENGTH, bytes.into());
        }
        *request.method_mut() = method;
        let (head, mut body) =
            sojourn_telemetry::call(request, |it| self.http.request(it)).await?.into_parts();
        while let Some(frame) = body.frame().await {
            bytes += frame?.data_ref().map_or(0, |data| data.len() as u64);
        }
        Ok((Answer { status: head.status.as_u16(), bytes }, headers::served(&head.headers)))
    }

    fn is_success(&self, method: Method, status: u16) -> bool {
        status < 400 || (status == 404 && self.expects_absence && method != Method::Put)
    }

    async fn operate(
        &self,
        Request { at, key, method, .. }: Request,
    ) -> Result<(Answer, Option<Served>), Fault> {
        let version = at.as_nanos() as u64 + 1;
        if method != Method::ReadModifyWrite {
            return self.send(method, key, version).await;
        }
        let (read, served) = self.send(Method::Get, key, version).await?;
        if read.status >= 400 {
            return Ok((read, served));
        }
        let (written, served) = self.send(Method::Put, key, version).await?;
        Ok((Answer { bytes: read.bytes + written.bytes, ..written }, served))
    }
}

impl Target for Client {
    async fn exchange(&self, request: Request) -> Reply {
        match self.operate(request).await {
            Ok((answer, served)) => {
                let ending = if self.is_success(request.method, answer.status) {
                    Ending::Ok
                } else {
                    Ending::Status(answer.status)
                };
                Reply { ending, served, answer: Some(answer), fault: None }
            }
            Err(fault) => Reply { fault: Some(with_causes(&*fault)), ..Ending::Error.into() },
        }
    }
}
