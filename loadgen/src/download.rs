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
        let (location, origin) = (location.to_str()?, uri.to_string());
        let origin =
            origin.strip_suffix(uri.path_and_query().map_or("", |target| target.as_str())).unwrap_or(&origin);
        let next =
            if location.starts_with('/') { format!("{origin}{location}") } else { location.to_owned() };
        uri = Url::parse(&next, false)?.base().clone();
        ensure!(!is_https || uri.scheme_str() == Some("https"), "the server redirects from HTTPS to HTTP");
    }
    bail!("the server redirects more than {MOST_REDIRECTS} times")
}
