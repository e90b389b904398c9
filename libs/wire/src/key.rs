//! Keys in URLs: a key is the path after its first slash, percent-decoded.

use std::borrow::Cow;

use hyper::header::{self, ALLOW, HeaderValue};
use hyper::http::request::Parts;
use hyper::{Method, Response, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sojourn_crds::MAX_KEY_BYTES;

use crate::Body;
use crate::server::text;

/// Of a content type or an entity tag that is stored with an object.
pub const MAX_LABEL_BYTES: usize = 255;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~').remove(b'/');

/// Why a request on a data port is refused before it is looked into.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadRequest {
    #[error("only GET, HEAD, PUT and DELETE are served")]
    Method,
    #[error("a cluster that is one of several sites takes no writes")]
    ReadOnly,
    #[error("name an object, as in GET /object-0")]
    NoKey,
    #[error("a key is at most {MAX_KEY_BYTES} bytes long")]
    KeyTooLong,
    #[error("a key must be UTF-8 text")]
    KeyNotText,
    #[error(
        "a write replaces the whole object, whatever it was; send no If-Match, If-None-Match or Content-Range"
    )]
    Conditional,
    #[error("a Content-Type is at most {MAX_LABEL_BYTES} bytes long")]
    LongType,
}

impl BadRequest {
    pub fn reply(self) -> Response<Body> {
        let status = match self {
            Self::Method | Self::ReadOnly => StatusCode::METHOD_NOT_ALLOWED,
            Self::KeyTooLong => StatusCode::URI_TOO_LONG,
            Self::LongType => StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
            Self::NoKey | Self::KeyNotText | Self::Conditional => StatusCode::BAD_REQUEST,
        };
        let mut reply = text(status, self);
        reply.headers_mut().insert(
            ALLOW,
            HeaderValue::from_static(if self == Self::ReadOnly {
                "GET, HEAD"
            } else {
                "GET, HEAD, PUT, DELETE"
            }),
        );
        reply
    }
}

pub fn path_of(key: &str) -> String {
    format!("/{}", utf8_percent_encode(key, ESCAPED))
}

/// The key that a request is about.
pub fn named_by(request: &Parts) -> Result<Cow<'_, str>, BadRequest> {
    let headers = &request.headers;
    let conditions = || [header::IF_MATCH, header::IF_NONE_MATCH, header::CONTENT_RANGE];
    match request.method {
        Method::GET | Method::HEAD => {}
        Method::PUT | Method::DELETE if conditions().iter().any(|name| headers.contains_key(name)) => {
            return Err(BadRequest::Conditional);
        }
        Method::PUT if headers.get(header::CONTENT_TYPE).is_some_and(|kind| kind.len() > MAX_LABEL_BYTES) => {
            return Err(BadRequest::LongType);
        }
        Method::PUT | Method::DELETE => {}
        _ => return Err(BadRequest::Method),
    }
    let escaped =
        request.uri.path().strip_prefix('/').filter(|rest| !rest.is_empty()).ok_or(BadRequest::NoKey)?;
    let key = percent_decode_str(escaped).decode_utf8().map_err(|_| BadRequest::KeyNotText)?;
    if key.len() > MAX_KEY_BYTES { Err(BadRequest::KeyTooLong) } else { Ok(key) }
}

#[cfg(test)]
mod tests {
    use hyper::Request;
    use proptest::prelude::*;

    use super::*;

    fn get(path: &str) -> Parts {
        Request::get(format!("http://node{path}")).body(()).unwrap().into_parts().0
    }

    proptest! {
        #[test]
        fn any_key_survives_a_url(key in "(?s).{1,100}") {
            let request = get(&path_of(&key));
            prop_assert_eq!(named_by(&request).unwrap(), key);
        }
    }

    #[test]
    fn requests_that_name_no_usable_key_are_told_why() {
        assert_eq!(named_by(&get("/")), Err(BadRequest::NoKey));
        assert_eq!(named_by(&get("/%ff")), Err(BadRequest::KeyNotText));
        assert_eq!(named_by(&get(&path_of(&"k".repeat(MAX_KEY_BYTES + 1)))), Err(BadRequest::KeyTooLong));
        for (method, header, value, refusal) in [
            ("POST", "accept", "*/*".to_owned(), BadRequest::Method),
            ("PUT", "if-none-match", "*".to_owned(), BadRequest::Conditional),
            ("PUT", "content-type", "x".repeat(256), BadRequest::LongType),
        ] {
            let request =
                Request::builder().method(method).uri("/key").header(header, value).body(()).unwrap();
            assert_eq!(named_by(&request.into_parts().0), Err(refusal));
        }
    }
}
