//! HTTP clients with pooled connections.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::header::AUTHORIZATION;
use hyper::{Method, Request, StatusCode};
use hyper_util::client::legacy::connect::HttpConnector;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::admin::{MAX_MESSAGE_BYTES, Token};
use crate::pool::{Keep, Pool};
use crate::server::IDLE_TIMEOUT;
use crate::{Body, with_causes};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_IDLE_PER_ADDRESS: usize = 1024;

pub type HttpClient = Pool<HttpConnector>;

pub fn pooled() -> HttpClient {
    let mut connector = HttpConnector::new();
    connector.set_nodelay(true);
    connector.set_connect_timeout(Some(CONNECT_TIMEOUT));
    Pool::new(connector, Keep { idle: IDLE_TIMEOUT / 2, idle_per_address: MAX_IDLE_PER_ADDRESS })
}

#[derive(Debug, thiserror::Error)]
#[error("{method} http://{address}{path}: {cause}")]
pub struct AdminError {
    method: Method,
    address: String,
    path: String,
    cause: String,
}

/// Calls admin ports with the cluster's token. Addresses are `host:port`.
#[derive(Clone, Debug)]
pub struct AdminClient {
    http: HttpClient,
    token: Token,
    timeout: Duration,
}

impl AdminClient {
    pub fn new(token: Token, timeout: Duration) -> Self {
        Self { http: pooled(), token, timeout }
    }

    pub async fn get<T: DeserializeOwned>(&self, address: &str, path: &str) -> Result<T, AdminError> {
        self.call(Method::GET, address, path, Ok(Vec::new())).await
    }

    pub async fn send<T: DeserializeOwned>(
        &self,
        method: Method,
        address: &str,
        path: &str,
        message: &impl Serialize,
    ) -> Result<T, AdminError> {
        self.call(method, address, path, serde_json::to_vec(message)).await
    }

    async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        address: &str,
        path: &str,
        body: serde_json::Result<Vec<u8>>,
    ) -> Result<T, AdminError> {
        let exchange = async {
            let request = Request::builder()
                .method(method.clone())
                .uri(format!("http://{address}{path}"))
                .header(AUTHORIZATION, self.token.header())
                .body(Body::from(body?))?;
            let (head, body) = self.http.request(request).await?.into_parts();
            let body: Bytes = Limited::new(body, MAX_MESSAGE_BYTES).collect().await?.to_bytes();
            if head.status != StatusCode::OK {
                return Err(format!("{}: {}", head.status, String::from_utf8_lossy(&body).trim()).into());
            }
            Ok::<T, Box<dyn std::error::Error + Send + Sync>>(serde_json::from_slice(&body)?)
        };
        let cause = match tokio::time::timeout(self.timeout, exchange).await {
            Ok(Ok(answer)) => return Ok(answer),
            Ok(Err(error)) => with_causes(&*error),
            Err(_) => format!("no answer within {:?}", self.timeout),
        };
        Err(AdminError { method, address: address.to_owned(), path: path.to_owned(), cause })
    }
}
