//! Fetches an experiment's file, for a generator that has it from nowhere else.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::LOCATION;
use hyper::{Response, StatusCode, Uri};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;
use sojourn_wire::Body;
use sojourn_wire::tls::{Trust, connector};
use sojourn_workload::Source;
use tempfile::NamedTempFile;
use tokio::time::timeout;

use crate::server::Url;

const MOST_REDIRECTS: usize = 5;
const SILENCE_TOLERATED: Duration = Duration::from_secs(60);

/// The file is removed when the last copy of the source is dropped.
pub(crate) async fn download(url: &str) -> anyhow::Result<Source> {
    let mut body = follow(Url::parse(url, false)?.base().clone()).await?.into_body();
    let mut file = NamedTempFile::new()?;
    while let Some(frame) =
        timeout(SILENCE_TOLERATED, body.frame()).await.context("the server fell silent")?
    {
        file.write_all(frame?.data_ref().map_or(&[], |data| data))?;
    }
    Ok(Source::new(move || Ok(Box::new(file.reopen()?))))
}

async fn follow(mut uri: Uri) -> anyhow::Result<Response<Incoming>> {
    for _ in 0..=MOST_REDIRECTS {
        let is_https = uri.scheme_str() == Some("https");
        let client =
            Client::builder(TokioExecutor::new()).build::<_, Body>(connector(&Trust::System, is_https)?);
        let response = timeout(SILENCE_TOLERATED, client.get(uri.clone()))
            .await
            .context("the server does not answer")??;
        let Some(location) = response.headers().get(LOCATION).filter(|_| response.status().is_redirection())
        else {
            ensure!(response.status() == StatusCode::OK, "the server answers {}", response.status());
            return Ok(response);
        };
        uri = resolve(&uri, location.to_str()?)?;
        ensure!(!is_https || uri.scheme_str() == Some("https"), "the server redirects from HTTPS to HTTP");
    }
    bail!("the server redirects more than {MOST_REDIRECTS} times")
}

/// As in RFC 3986, section 5.2.
fn resolve(base: &Uri, reference: &str) -> anyhow::Result<Uri> {
    let (rest, _fragment) = split_before(reference, '#');
    let (rest, query) = split_before(rest, '?');
    let named = rest.split_once(':').filter(|(scheme, _)| !scheme.contains('/'));
    let (scheme, rest) = named.unwrap_or((base.scheme_str().unwrap_or_default(), rest));
    let (authority, path) = match rest.strip_prefix("//") {
        Some(rest) => split_before(rest, '/'),
        None if named.is_some() => bail!("the server redirects to `{reference}`, which names no host"),
        None => (base.authority().map_or("", |authority| authority.as_str()), rest),
    };
    let target = if rest.is_empty() && query.is_empty() {
        base.path_and_query().map_or_else(String::new, ToString::to_string)
    } else if rest.is_empty() {
        format!("{}{query}", base.path())
    } else if rest.starts_with('/') {
        without_dots(path) + query
    } else {
        let (folder, _) = base.path().rsplit_once('/').unwrap_or_default();
        without_dots(&format!("{folder}/{path}")) + query
    };
    Ok(Url::parse(&format!("{scheme}://{authority}{target}"), false)?.base().clone())
}

fn split_before(text: &str, mark: char) -> (&str, &str) {
    text.split_at(text.find(mark).unwrap_or(text.len()))
}

/// `path` is empty, or starts with a slash.
fn without_dots(path: &str) -> String {
    let mut kept = Vec::new();
    for segment in path.split('/').skip(1) {
        match segment {
            "." => {}
            ".." => kept.truncate(kept.len().saturating_sub(1)),
            name => kept.push(name),
        }
    }
    if path.ends_with("/.") || path.ends_with("/..") {
        kept.push("");
    }
    format!("/{}", kept.join("/"))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Most are from the RFC's section 5.4.
    #[test]
    fn a_location_is_resolved_against_the_url_that_was_asked_for() {
        let base = Uri::from_static("http://a:81/b/c/d;p?q");
        for (location, wanted) in [
            ("HTTPS://g/h/../i?y#s", "https://g/i?y"),
            ("//g", "http://g/"),
            ("//g:82/x?y", "http://g:82/x?y"),
            ("/g", "http://a:81/g"),
            ("g", "http://a:81/b/c/g"),
            ("g/", "http://a:81/b/c/g/"),
            ("./g:h", "http://a:81/b/c/g:h"),
            ("g?y=http://h/../x", "http://a:81/b/c/g?y=http://h/../x"),
            ("?y", "http://a:81/b/c/d;p?y"),
            ("#s", "http://a:81/b/c/d;p?q"),
            ("", "http://a:81/b/c/d;p?q"),
            (".", "http://a:81/b/c/"),
            ("..", "http://a:81/b/"),
            ("../g", "http://a:81/b/g"),
            ("../../../g", "http://a:81/g"),
            ("g..", "http://a:81/b/c/g.."),
            ("/.//g", "http://a:81//g"),
        ] {
            assert_eq!(resolve(&base, location).unwrap().to_string(), wanted, "{location}");
        }
        for location in ["g:h", "http:g", "ftp://g/", "//", "//user@g/"] {
            assert!(resolve(&base, location).is_err(), "{location}");
        }
    }
}
