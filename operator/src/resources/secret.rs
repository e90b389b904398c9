//! A cluster's tokens.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use sojourn_crds::kubernetes::StorageCluster;
use sojourn_wire::admin::Token;
use xxhash_rust::xxh3::xxh3_64;

use super::owned_by;
use crate::context::name;
use crate::names::{self, Component};

pub const KEY: &str = "token";
/// For the clients of a cluster with `requireToken`.
const DATA_KEY: &str = "data-token";

pub fn build(cluster: &StorageCluster, token: &Token) -> Secret {
    Secret {
        metadata: owned_by(cluster, name(cluster), Component::Control, names::token(name(cluster))),
        data: Some(
            [(KEY, token), (DATA_KEY, &token.for_clients())]
                .map(|(key, token)| (key.into(), ByteString(token.secret().into())))
                .into(),
        ),
        immutable: Some(true),
        ..Secret::default()
    }
}

pub fn read(secret: &Secret) -> Option<Token> {
    Token::new(str::from_utf8(&secret.data.as_ref()?.get(KEY)?.0).ok()?)
}

/// Enough to tell tokens apart, and too short to recover one from.
pub fn digest(token: &Token) -> String {
    format!("{:08x}", xxh3_64(token.secret().as_bytes()) as u32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn the_token_reads_back() {
        let (cluster, token) = (fixtures::blueprint(serde_json::json!({})).cluster, Token::random());
        assert_eq!(read(&build(&cluster, &token)).unwrap().secret(), token.secret());
    }
}
