//! What a cluster's own processes ask of a node's data port. All of it needs the cluster's token.
//!
//! Clients may not POST, so these routes take no key away from them.

use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::header::{AUTHORIZATION, HeaderMap, HeaderName};
use hyper::{Method, Request, Response, StatusCode};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use sojourn_routing::{ObjectId, View};
use sojourn_stats::NodeId;

use crate::admin::{MAX_MESSAGE_BYTES, Token};
use crate::client::{self, HttpClient};
use crate::headers::{insert, members};
use crate::{Body, with_causes};

pub const PREFIX: &str = "/.peer/";
/// Send a [`View`], and get the newer of that and the node's. The one route that needs no [`To`].
pub const VIEW: &str = "/.peer/view";
/// Send ids, and get what the node [`Holds`] of each.
pub const HOLDS: &str = "/.peer/holds";
/// Send a [`Listing`], and get a [`Page`].
pub const LIST: &str = "/.peer/list";
/// Send ids. The reply has how many of them it covers, in four bytes, and then the records of those that the node
/// has intact, in the volume's format.
pub const RECORDS: &str = "/.peer/records";
/// Send an [`Upload`] header, and get that chunk.
pub const CHUNK: &str = "/.peer/chunk";
/// Send an [`Upload`] header and a chunk, which the node keeps for a write that is still to come.
pub const STAGE: &str = "/.peer/stage";
/// Send an [`Upload`] header, whose write will not come.
pub const ABANDON: &str = "/.peer/abandon";
/// Get the ids in the node's cache with their sizes, the most recently used first.
pub const HOT: &str = "/.peer/hot";

/// The caller's view is not the node's. They exchange views, and the caller tries again.
pub const OTHER_VIEW: StatusCode = StatusCode::CONFLICT;

const TO: HeaderName = HeaderName::from_static("sojourn-to");
const UPLOAD: HeaderName = HeaderName::from_static("sojourn-upload");

/// Whom a call is meant for, and under which view. An address may have passed to another process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct To {
    pub node: NodeId,
    pub born: u64,
    pub epoch: u64,
}

/// The chunks of one large object.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Upload {
    pub id: u64,
    pub chunk: u32,
    /// The whole object's; 0 if that is not known yet.
    pub bytes: u64,
}

/// In the order of precedence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Holds {
    #[default]
    Nothing,
    /// A written record of this version that can no longer be read.
    Damaged(u64),
    /// Of the origin's object.
    Copy,
    /// A written object or a tombstone.
    Version(u64),
}

/// Asks what the node holds of the caller's share.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Listing {
    pub node: NodeId,
    /// Left out, the listing starts from the beginning.
    pub from: Option<Cursor>,
    /// Whether to list the objects that were paged in, too.
    pub copies: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cursor {
    pub incarnation: u64,
    /// The next part of the index to list. After the last part come the changes, from number `change`.
    pub shard: u16,
    pub change: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Page {
    pub entries: Vec<Listed>,
    pub next: Cursor,
    pub is_last: bool,
}

/// An id, what is held of it, and the bytes of its record; 0 for a tombstone.
pub type Listed = (ObjectId, Holds, u32);

impl Holds {
    /// What the object has been, whether or not this node can serve that.
    pub fn least_version(self) -> u64 {
        if let Self::Damaged(version) = self { version } else { self.version() }
    }

    pub fn version(self) -> u64 {
        if let Self::Version(version) = self { version } else { 0 }
    }
}

impl To {
    pub fn new(node: NodeId, view: &View) -> Self {
        Self { node, born: view.born, epoch: view.epoch }
    }

    pub fn of(headers: &HeaderMap) -> Option<Self> {
        let [node, born, epoch] = members(headers.get(TO)?, ["node", "born", "epoch"])?;
        Some(Self { node: NodeId(node.parse().ok()?), born: born.parse().ok()?, epoch: epoch.parse().ok()? })
    }
}

impl Upload {
    pub fn of(headers: &HeaderMap) -> Option<Self> {
        let [id, chunk, bytes] = members(headers.get(UPLOAD)?, ["id", "chunk", "bytes"])?;
        Some(Self { id: id.parse().ok()?, chunk: chunk.parse().ok()?, bytes: bytes.parse().ok()? })
    }
}

/// A call that can go to several nodes.
#[derive(Clone, Debug)]
pub struct Message {
    pub method: Method,
    pub path: String,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Message {
    pub fn post(path: &str, body: Bytes) -> Self {
        Self { method: Method::POST, path: path.into(), headers: HeaderMap::new(), body }
    }

    pub fn json(path: &str, value: &impl Serialize) -> Self {
        Self::post(path, serde_json::to_vec(value).expect("messages hold only names and numbers").into())
    }

    pub fn about(mut self, Upload { id, chunk, bytes }: Upload) -> Self {
        insert(&mut self.headers, UPLOAD, format!("id={id}, chunk={chunk}, bytes={bytes}"));
        self
    }
}

#[derive(Clone, Debug, thiserror::Error)]
pub enum PeerError {
    #[error("{0}")]
    Unreachable(String),
    #[error("{0}: {1}")]
    Refused(StatusCode, String),
}

impl PeerError {
    /// Whether the node may be at another address.
    pub fn is_astray(&self) -> bool {
        matches!(
            self,
            Self::Unreachable(_)
                | Self::Refused(StatusCode::MISDIRECTED_REQUEST | StatusCode::UNAUTHORIZED, _)
        )
    }

    pub fn is(&self, status: StatusCode) -> bool {
        matches!(self, Self::Refused(theirs, _) if *theirs == status)
    }
}

#[derive(Clone, Debug)]
pub struct PeerClient {
    pub http: HttpClient,
    pub token: Token,
}

impl PeerClient {
    pub fn new(token: Token) -> Self {
        Self { http: client::pooled(), token }
    }

    /// The whole reply, if its status is a success. `address` is `host:port`.
    pub async fn send(
        &self,
        address: &str,
        to: Option<To>,
        message: Message,
        timeout: Duration,
    ) -> Result<Response<Bytes>, PeerError> {
        let exchange = async {
            let Message { method, path, mut headers, body } = message;
            headers.insert(AUTHORIZATION, self.token.header());
            if let Some(To { node, born, epoch }) = to {
                insert(&mut headers, TO, format!("node={node}, born={born}, epoch={epoch}"));
            }
            let mut request = Request::builder()
                .method(method)
                .uri(format!("http://{address}{path}"))
                .body(Body::new(body))?;
            *request.headers_mut() = headers;
            let (head, body) = self.http.request(request).await?.into_parts();
            let body = Limited::new(body, MAX_MESSAGE_BYTES).collect().await?.to_bytes();
            Ok::<_, Box<dyn std::error::Error + Send + Sync>>(Response::from_parts(head, body))
        };
        match tokio::time::timeout(timeout, exchange).await {
            Ok(Ok(reply)) if reply.status().is_success() => Ok(reply),
            Ok(Ok(reply)) => {
                Err(PeerError::Refused(reply.status(), String::from_utf8_lossy(reply.body()).trim().into()))
            }
            Ok(Err(error)) => Err(PeerError::Unreachable(with_causes(&*error))),
            Err(_) => Err(PeerError::Unreachable(format!("no answer within {timeout:?}"))),
        }
    }

    /// Shows a node our view, and gives the one that it then has.
    pub async fn exchange_views(
        &self,
        address: &str,
        ours: &View,
        timeout: Duration,
    ) -> Result<View, PeerError> {
        parsed(&self.send(address, None, Message::json(VIEW, ours), timeout).await?)
    }
}

pub fn parsed<T: DeserializeOwned>(reply: &Response<Bytes>) -> Result<T, PeerError> {
    serde_json::from_slice(reply.body()).map_err(|error| PeerError::Unreachable(error.to_string()))
}
