//! HTTP clients with pooled connections.

use std::time::Duration;

use bytes::Bytes;
use hyper::Method;
use hyper_util::client::legacy::connect::HttpConnector;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::admin::Token;
use crate::peer::{Message, PeerClient, parsed};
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
    cause: String,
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
        let failed = |cause: String| AdminError {
            method: method.clone(),
            address: address.to_owned(),
            path: path.to_owned(),
            cause,
        };
        let body = Bytes::from(body.map_err(|error| failed(error.to_string()))?);
        let message = Message { method: method.clone(), ..Message::post(path, body) };
        let reply = self.client.send(address, None, message, self.timeout).await;
        reply.and_then(|reply| parsed(&reply)).map_err(|error| failed(error.to_string()))
    }
}
