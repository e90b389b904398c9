//! From a key to the URL that is asked for.

use hyper::Uri;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use sojourn_wire::key;

/// What a recorded path may hold, but a request line may not.
const ILLEGAL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>').add(b'`');
const PLACEHOLDER: &str = "{key}";

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("`{url}` {problem}")]
pub struct BadUrl {
    url: String,
    problem: &'static str,
}

/// A key only ever lands in the path or the query, so no file can send load to another host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    base: Uri,
    /// The text before the key and after it, unless every request is for `base` itself.
    around_key: Option<(String, String)>,
}

impl Url {
    /// The key goes where the URL says `{key}`; failing that, at the end of its path if `with_keys`.
    pub fn parse(text: &str, with_keys: bool) -> Result<Self, BadUrl> {
        let refuse = |problem| BadUrl { url: text.to_owned(), problem };
        let text = text.split('#').next().unwrap_or(text);
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        if !["http", "https"].contains(&scheme.to_lowercase().as_str()) {
            return Err(refuse("is not an HTTP URL; start it with http:// or https://"));
        }
        let (authority, target) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        if authority.contains('@') {
            return Err(refuse("holds a user name; send it in a header, as in -H 'Authorization: Basic …'"));
        }
        if authority.contains(PLACEHOLDER) || target.matches(PLACEHOLDER).count() > 1 {
            return Err(refuse("may hold {key} once, in its path or its query"));
        }
        let slash = if target.starts_with('/') { "" } else { "/" };
        let whole =
            format!("{}://{authority}{slash}{}", scheme.to_lowercase(), utf8_percent_encode(target, ILLEGAL));
        let has_good_port = |uri: &Uri| uri.port_u16().is_some() || uri.host() == Some(authority);
        let base = whole
            .replace(PLACEHOLDER, "")
            .parse()
            .ok()
            .filter(|uri: &Uri| has_good_port(uri) && uri.host() != Some(""));
        let base =
            base.ok_or_else(|| refuse("is not a valid URL; write it like http://localhost:8080/path"))?;
        let at_end_of_path = || {
            let (path, query) = whole.split_at(whole.find('?').unwrap_or(whole.len()));
            (format!("{}/", path.trim_end_matches('/')), query.to_owned())
        };
        let marked =
            whole.split_once(PLACEHOLDER).map(|(before, after)| (before.to_owned(), after.to_owned()));
        Ok(Self { base, around_key: marked.or_else(|| with_keys.then(at_end_of_path)) })
    }

    pub fn base(&self) -> &Uri {
        &self.base
    }

    pub fn has_keys(&self) -> bool {
        self.around_key.is_some()
    }

    /// A key that starts with a slash is a path from a server's log, and is sent as it was logged.
    pub(super) fn of(&self, key: &str) -> Result<Uri, hyper::http::uri::InvalidUri> {
        let Some((before, after)) = &self.around_key else { return Ok(self.base.clone()) };
        match key.strip_prefix('/').filter(|_| before.ends_with('/')) {
            Some(path) if path.contains('?') && after.starts_with('?') => {
                format!("{before}{}&{}", utf8_percent_encode(path, ILLEGAL), &after[1..]).parse()
            }
            Some(path) => format!("{before}{}{after}", utf8_percent_encode(path, ILLEGAL)).parse(),
            None => format!("{before}{}{after}", &key::path_of(key)[1..]).parse(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_key_goes_to_its_placeholder_or_the_end_of_the_path() {
        for (url, with_keys, key, wanted) in [
            ("http://h/index.html", false, "k", "http://h/index.html"),
            ("HTTP://h:81", true, "a b", "http://h:81/a%20b"),
            ("https://h/bucket/?v=1", true, "k", "https://h/bucket/k?v=1"),
            ("http://h/get?id={key}&v=1", false, "/a&b", "http://h/get?id=/a%26b&v=1"),
            ("http://[::1]/?v=1", true, "/a%20b c?q=é", "http://[::1]/a%20b%20c?q=%C3%A9&v=1"),
        ] {
            assert_eq!(Url::parse(url, with_keys).unwrap().of(key).unwrap(), wanted);
        }
    }

    #[test]
    fn doubtful_urls_are_refused() {
        for url in [
            "localhost:80",
            "ftp://h/",
            "http://",
            "http://:80/",
            "http://h:99999/",
            "http://{key}.h/",
            "http://u:p@h/",
        ] {
            assert!(Url::parse(url, false).is_err(), "{url}");
        }
    }

    proptest! {
        #[test]
        fn any_key_gives_a_url_on_the_same_host(key in "/?[ -~é]{0,20}") {
            let uri = Url::parse("http://h:81", true).unwrap().of(&key).unwrap();
            prop_assert_eq!(uri.authority().unwrap(), "h:81");
        }
    }
}
