//! GET and HEAD of a key.

use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, HeaderValue};
use hyper::{Request, Response, StatusCode};
use sojourn_crds::MAX_OBJECT_BYTES;
use sojourn_stats::Served;
use sojourn_wire::server::text;
use sojourn_wire::{Body, headers, key};

use crate::faults;
use crate::store::{Found, Store, Unserved};

pub async fn answer(store: Arc<Store>, request: Request<Incoming>) -> Response<Body> {
    faults::sit_out_pause(&store).await;
    let mut response = read(&store, &request).await;
    faults::sit_out_pause(&store).await;
    headers::put_feedback(response.headers_mut(), &store.feedback());
    response
}

/// HEAD reads the object like GET, and hyper leaves the body out. Answered from the index, it would be a
/// second, quicker kind of request in statistics that the predictor takes for one kind.
async fn read(store: &Arc<Store>, request: &Request<Incoming>) -> Response<Body> {
    let key = match key::read_by(request) {
        Ok(key) => key,
        Err(not_a_read) => return not_a_read.reply(),
    };
    let size =
        |value: &HeaderValue| value.to_str().ok()?.parse().ok().filter(|bytes| *bytes <= MAX_OBJECT_BYTES);
    let named_bytes = request.headers().get(headers::SIZE).map(size);
    if named_bytes == Some(None) {
        let problem = format!("Sojourn-Size must be a whole number of bytes from 0 to {MAX_OBJECT_BYTES}");
        return text(StatusCode::BAD_REQUEST, problem);
    }
    match store.read(&key, named_bytes.flatten(), headers::within(request.headers())).await {
        Ok(Found { body, tier, wait, service }) => {
            let length = HeaderValue::from(body.len());
            let mut response = Response::new(Body::new(body));
            let head = response.headers_mut();
            head.insert(CONTENT_LENGTH, length);
            head.insert(CONTENT_TYPE, HeaderValue::from_static("application/octet-stream"));
            headers::put_served(
                head,
                &Served { node: store.id, tier, backlog: Duration::ZERO, wait, service },
            );
            response
        }
        Err(Unserved::NoSuchKey) => text(
            StatusCode::NOT_FOUND,
            "no such object; the origin makes one outside the dataset only for a request with Sojourn-Size",
        ),
        Err(Unserved::TooSlow) => text(headers::DECLINED, "the disk would not keep to Sojourn-Within"),
        Err(Unserved::QueueFull) => text(StatusCode::SERVICE_UNAVAILABLE, "the disk's queue is full"),
        Err(Unserved::Stopping) => text(StatusCode::SERVICE_UNAVAILABLE, "the node is stopping"),
    }
}
