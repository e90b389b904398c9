//! The admin port: `/healthz`, `/readyz` and `/metrics` for anyone, and a role's own routes for the token's holder.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::header::{ACCEPT, AUTHORIZATION, HeaderValue, WWW_AUTHENTICATE};
use hyper::{HeaderMap, Method, Request, Response, StatusCode};
use prometheus_client::registry::Registry;
use ring::hmac;
use serde::Serialize;
use serde::de::DeserializeOwned;
use subtle::ConstantTimeEq;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::server::{reply, text};
use crate::{Body, server};

/// Room for a map of the most nodes, or the largest record.
pub(crate) const MAX_MESSAGE_BYTES: usize = 65 << 20;

/// The cluster's secret.
#[derive(Clone)]
pub struct Token(String);

impl Token {
    /// Where a role finds it. An argument would show in `ps`.
    pub const VARIABLE: &str = "SOJOURN_TOKEN";

    pub fn random() -> Self {
        let word = || getrandom::u64().expect("the kernel supplies random bytes");
        Self(format!("{:016x}{:016x}", word(), word()))
    }

    /// `None` unless the secret is printable ASCII, and not empty.
    pub fn new(secret: &str) -> Option<Self> {
        let secret = secret.trim();
        (!secret.is_empty() && secret.bytes().all(|byte| byte.is_ascii_graphic()))
            .then(|| Self(secret.to_owned()))
    }

    pub fn secret(&self) -> &str {
        &self.0
    }

    pub fn header(&self) -> HeaderValue {
        let mut value = HeaderValue::try_from(format!("Bearer {}", self.0)).expect("a token is printable");
        value.set_sensitive(true);
        value
    }

    /// The token that opens the data ports and nothing else. The cluster's cannot be worked out from it.
    pub fn for_clients(&self) -> Self {
        let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, self.0.as_bytes()), b"data");
        Self(tag.as_ref()[..16].iter().map(|byte| format!("{byte:02x}")).collect())
    }

    pub fn admits(&self, headers: &HeaderMap) -> bool {
        let offered =
            headers.get(AUTHORIZATION).and_then(|value| value.as_bytes().split_at_checked("Bearer ".len()));
        offered.is_some_and(|(scheme, offered)| {
            scheme.eq_ignore_ascii_case(b"Bearer ") && offered.ct_eq(self.0.as_bytes()).into()
        })
    }
}

/// Who may use a data port.
pub struct Door(Option<[Token; 2]>);

impl Door {
    pub fn new(token: &Token, is_locked: bool) -> Self {
        Self(is_locked.then(|| [token.clone(), token.for_clients()]))
    }

    pub fn refusal(&self, headers: &HeaderMap) -> Option<Response<Body>> {
        let tokens = self.0.as_ref()?;
        (!tokens.iter().any(|token| token.admits(headers))).then(|| unauthorized("data token"))
    }
}

pub fn unauthorized(token: &str) -> Response<Body> {
    let mut refusal = text(
        StatusCode::UNAUTHORIZED,
        format!("send the cluster's {token} as `Authorization: Bearer TOKEN`"),
    );
    refusal.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    refusal
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}

/// A request that carried the token.
#[derive(Debug)]
pub struct Call {
    pub method: Method,
    pub path: String,
    body: Bytes,
}

#[derive(Debug)]
pub struct Rejection(pub StatusCode, pub String);

impl Call {
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Rejection> {
        serde_json::from_slice(&self.body).map_err(Rejection::bad_request)
    }

    pub fn unknown(&self) -> Rejection {
        Rejection(StatusCode::NOT_FOUND, format!("there is no {} {} here", self.method, self.path))
    }
}

impl Rejection {
    pub fn bad_request(cause: impl fmt::Display) -> Self {
        Self(StatusCode::BAD_REQUEST, cause.to_string())
    }
}

pub fn json(value: &impl Serialize) -> Result<Response<Body>, Rejection> {
    let body = serde_json::to_vec(value)
        .map_err(|error| Rejection(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    Ok(reply(StatusCode::OK, "application/json", body))
}

pub trait Admin: Send + Sync + 'static {
    /// Whether the process can serve. It must not depend on load: an overloaded cluster needs all that it has.
    fn is_ready(&self) -> bool;

    /// Adds the current figures to `registry`; see [`crate::metrics`].
    fn report(&self, registry: &mut Registry);

    fn call(self: Arc<Self>, call: Call) -> impl Future<Output = Result<Response<Body>, Rejection>> + Send;
}

pub async fn serve(listener: TcpListener, stop: CancellationToken, token: Token, role: Arc<impl Admin>) {
    let handler = move |request| {
        let answer = route(request, token.clone(), role.clone());
        async { answer.await.unwrap_or_else(|Rejection(status, message)| text(status, message)) }
    };
    server::serve(listener, stop, handler).await;
}

async fn route(
    request: Request<Incoming>,
    token: Token,
    role: Arc<impl Admin>,
) -> Result<Response<Body>, Rejection> {
    match request.uri().path() {
        "/healthz" => Ok(text(StatusCode::OK, "ok")),
        "/readyz" if role.is_ready() => Ok(text(StatusCode::OK, "ready")),
        "/readyz" => Ok(text(StatusCode::SERVICE_UNAVAILABLE, "not ready")),
        "/metrics" => metrics(&*role, &request),
        _ if token.admits(request.headers()) => {
            let (head, body) = request.into_parts();
            let body =
                Limited::new(body, MAX_MESSAGE_BYTES).collect().await.map_err(Rejection::bad_request)?;
            role.call(Call { method: head.method, path: head.uri.path().to_owned(), body: body.to_bytes() })
                .await
        }
        _ => Ok(unauthorized("token")),
    }
}

fn metrics(role: &impl Admin, request: &Request<Incoming>) -> Result<Response<Body>, Rejection> {
    let (mut registry, mut body) = (Registry::with_prefix("sojourn"), String::new());
    role.report(&mut registry);
    prometheus_client::encoding::text::encode(&mut body, &registry)
        .map_err(|error| Rejection(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    let accepted = request.headers().get(ACCEPT).and_then(|value| value.to_str().ok()).unwrap_or_default();
    Ok(if accepted.contains("application/openmetrics-text") {
        reply(StatusCode::OK, "application/openmetrics-text; version=1.0.0; charset=utf-8", body)
    } else {
        reply(
            StatusCode::OK,
            "text/plain; version=0.0.4; charset=utf-8",
            crate::metrics::in_older_format(&body),
        )
    })
}
