//! One HTTP exchange with a node, or with another site.

use http_body_util::BodyExt;
use hyper::body::Body as _;
use hyper::header::{self, HeaderMap};
use hyper::http::request::Parts;
use hyper::http::uri::{Authority, Scheme};
use hyper::{Request, Response, StatusCode, Uri};
use sojourn_crds::CHUNK_BYTES;
use sojourn_wire::client::HttpClient;
use sojourn_wire::{Body, with_causes};

/// A client's request, addressed to `to`.
pub(crate) fn request_for(head: &Parts, to: Authority) -> Request<Body> {
    let mut uri = head.uri.clone().into_parts();
    (uri.scheme, uri.authority) = (Some(Scheme::HTTP), Some(to));
    let mut request = Request::new(Body::default());
    *request.method_mut() = head.method.clone();
    *request.uri_mut() = Uri::from_parts(uri).expect("a request that names a key has a path");
    *request.headers_mut() = head.headers.clone();
    request
}

/// Takes in the whole reply unless it is large, so that a server that dies half-way through can still be replaced.
/// A 5xx is a failure like any other, and another server may do better; but a 502 is the origin's, which all share.
pub(crate) async fn exchange(client: &HttpClient, request: Request<Body>) -> Result<Response<Body>, String> {
    let reply = sojourn_telemetry::call(request, |request| client.request(request)).await;
    let (reply, body) = reply.map_err(|error| with_causes(&error))?.into_parts();
    let body = match body.size_hint().exact() {
        Some(..=CHUNK_BYTES) => {
            Body::new(body.collect().await.map_err(|error| with_causes(&error))?.to_bytes())
        }
        _ => Body::passing_on(body),
    };
    if reply.status.is_server_error() && reply.status != StatusCode::BAD_GATEWAY {
        return Err(reply.status.to_string());
    }
    Ok(Response::from_parts(reply, body))
}

/// These describe one connection, and end with it (RFC 9110, section 7.6.1).
pub(crate) fn strip_hop_headers(headers: &mut HeaderMap) {
    if let Some(connection) = headers.remove(header::CONNECTION) {
        for name in connection.to_str().unwrap_or_default().split(',') {
            headers.remove(name.trim());
        }
    }
    for name in [header::TE, header::TRANSFER_ENCODING, header::UPGRADE] {
        headers.remove(name);
    }
}
