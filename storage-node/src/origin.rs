//! The tier behind the nodes: an HTTP server, or bytes derived from the dataset's seed and the key.

use anyhow::{Context, Result};
use bytes::Bytes;
use hyper::Uri;
use hyper_util::client::legacy::Client;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use sojourn_crds::Dataset;
use sojourn_routing::key_hash;
use sojourn_wire::tls::{self, Connector, Trust};
use sojourn_wire::{Body, key};

use crate::volume::{Kind, Record};

pub enum Origin {
    Synthetic(Synthetic),
    Http(Box<Server>),
}

pub struct Synthetic(pub Dataset);

pub struct Server {
    pub client: Client<Connector, Body>,
    /// Without a closing slash.
    base: String,
    /// The version of its objects' records, so that another origin's do not pass for them.
    pub mark: u64,
}

impl Origin {
    pub fn new(dataset: &Dataset, server: Option<&sojourn_crds::Origin>) -> Result<Self> {
        let Some(server) = server else { return Ok(Self::Synthetic(Synthetic(dataset.clone()))) };
        let base = server.url.trim_end_matches('/').to_owned();
        base.parse::<Uri>().context("spec.origin.url is not a URL")?;
        let connector = tls::connector(&Trust::System, base.starts_with("https:"))?;
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_max_idle_per_host(64)
            .build(connector);
        Ok(Self::Http(Box::new(Server { client, mark: key_hash(&base), base })))
    }

    pub fn synthetic(&self) -> Option<&Synthetic> {
        if let Self::Synthetic(synthetic) = self { Some(synthetic) } else { None }
    }

    /// Whether a stored copy is of this origin, as it is now.
    pub fn still_gives(&self, kind: Kind, version: u64, key: &str, body_bytes: u64) -> bool {
        match self {
            Self::Http(server) => !kind.is_synthetic() && version == server.mark,
            Self::Synthetic(origin) => {
                version == origin.0.seed
                    && (kind == Kind::PAGED_IN || kind == origin.kind_of(key, body_bytes))
            }
        }
    }
}

impl Synthetic {
    /// The size that it gives a key: the one that the request names, or else the dataset's.
    pub fn size_of(&self, key: &str, named_bytes: Option<u64>) -> Option<u64> {
        named_bytes.or_else(|| self.0.size_of_key(key))
    }

    fn kind_of(&self, key: &str, object_bytes: u64) -> Kind {
        if self.0.size_of_key(key) == Some(object_bytes) { Kind::DATASET } else { Kind::PAGED_IN }
    }

    pub fn fetch(&self, key: &str, object_bytes: u64) -> Record {
        let mut body = vec![0; object_bytes as usize];
        sojourn_workload::content::fill(self.0.seed, key, &mut body);
        Record::new(self.kind_of(key, object_bytes), self.0.seed, key, Bytes::from(body))
    }
}

impl Server {
    /// `None` for a key that the server would take for a way out of its folder.
    pub fn url_of(&self, key: &str) -> Option<String> {
        let climbs = key.split(['/', '\\']).any(|part| part == ".." || part == ".");
        (!climbs).then(|| format!("{}{}", self.base, key::path_of(key)))
    }
}
