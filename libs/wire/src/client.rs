//! HTTP clients with pooled connections.

use std::time::Duration;

use bytes::Bytes;
use hyper::{Method, Response, StatusCode};
use hyper_util::client::legacy::connect::HttpConnector;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::admin::Token;
use crate::peer::{Message, PeerClient, PeerError, parsed};
use crate::pool::{Keep, Pool};
use crate::server::IDLE_TIMEOUT;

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
    cause: PeerError,
}

impl AdminError {
    fn of(method: Method, address: &str, path: &str) -> impl FnOnce(PeerError) -> Self {
        move |cause| Self { method, address: address.to_owned(), path: path.to_owned(), cause }
    }

    pub fn is(&self, status: StatusCode) -> bool {
        self.cause.is(status)
    }
}

/// Calls admin ports with the cluster's token. Addresses are `host:port`.
#[derive(Clone, Debug)]
pub struct AdminClient {
    client: PeerClient,
    timeout: Duration,
}

impl AdminClient {
    pub fn new(token: Token, timeout: Duration) -> Self {
        Self { client: PeerClient::new(token), timeout }
    }

    /// It shares this one's connections.
    pub fn with_timeout(&self, timeout: Duration) -> Self {
        Self { client: self.client.clone(), timeout }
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

    /// A reply that is not JSON.
    pub async fn download(&self, address: &str, path: &str) -> Result<Bytes, AdminError> {
        let reply = self.exchange(Method::GET, address, path, Vec::new()).await;
        reply.map(Response::into_body).map_err(AdminError::of(Method::GET, address, path))
    }

    async fn call<T: DeserializeOwned>(
        &self,
        method: Method,
        address: &str,
        path: &str,
        body: serde_json::Result<Vec<u8>>,
    ) -> Result<T, AdminError> {
        let call = async {
            let body = body.map_err(|error| PeerError::Unreachable(error.to_string()))?;
            parsed(&self.exchange(method.clone(), address, path, body).await?)
        };
        call.await.map_err(AdminError::of(method, address, path))
    }

    async fn exchange(
        &self,
        method: Method,
        address: &str,
        path: &str,
        body: Vec<u8>,
    ) -> Result<Response<Bytes>, PeerError> {
        self.client
            .send(address, None, Message { method, ..Message::post(path, body.into()) }, self.timeout)
            .await
    }
}
