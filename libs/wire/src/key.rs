//! Keys in URLs: a key is the path after its first slash, percent-decoded.

use std::borrow::Cow;

use hyper::header::{ALLOW, HeaderValue};
use hyper::{Method, Request, Response, StatusCode};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use sojourn_crds::MAX_KEY_BYTES;

use crate::Body;
use crate::server::text;

const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~').remove(b'/');

/// Why a request on a data port is not a read of a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotARead {
    #[error("only GET and HEAD are served")]
    Method,
    #[error("name an object, as in GET /object-0")]
    NoKey,
    #[error("a key is at most {MAX_KEY_BYTES} bytes long")]
    KeyTooLong,
    #[error("a key must be UTF-8 text")]
    KeyNotText,
}

impl NotARead {
    pub fn reply(self) -> Response<Body> {
        let status = match self {
            Self::Method => StatusCode::METHOD_NOT_ALLOWED,
            Self::KeyTooLong => StatusCode::URI_TOO_LONG,
            Self::NoKey | Self::KeyNotText => StatusCode::BAD_REQUEST,
        };
        let mut reply = text(status, self);
        reply.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD"));
        reply
    }
}

pub fn path_of(key: &str) -> String {
    format!("/{}", utf8_percent_encode(key, ESCAPED))
}

/// The key that a GET or HEAD asks for.
pub fn read_by<B>(request: &Request<B>) -> Result<Cow<'_, str>, NotARead> {
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        return Err(NotARead::Method);
    }
    let escaped =
        request.uri().path().strip_prefix('/').filter(|rest| !rest.is_empty()).ok_or(NotARead::NoKey)?;
    let key = percent_decode_str(escaped).decode_utf8().map_err(|_| NotARead::KeyNotText)?;
    if key.len() > MAX_KEY_BYTES { Err(NotARead::KeyTooLong) } else { Ok(key) }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn get(path: &str) -> Request<()> {
        Request::get(format!("http://node{path}")).body(()).unwrap()
    }

    proptest! {
        #[test]
        fn any_key_survives_a_url(key in "(?s).{1,100}") {
            let request = get(&path_of(&key));
            prop_assert_eq!(read_by(&request).unwrap(), key);
        }
    }

    #[test]
    fn requests_that_name_no_usable_key_are_told_why() {
        assert_eq!(read_by(&get("/")), Err(NotARead::NoKey));
        assert_eq!(read_by(&get("/%ff")), Err(NotARead::KeyNotText));
        assert_eq!(read_by(&get(&path_of(&"k".repeat(MAX_KEY_BYTES + 1)))), Err(NotARead::KeyTooLong));
        assert_eq!(read_by(&Request::post("/key").body(()).unwrap()), Err(NotARead::Method));
    }
}
