//! How a cluster keeps objects: where they come from, how they are read, and how their room is won back.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Invalid;

/// Written objects above this size are stored and sent in pieces of this size. Volumes depend on it.
pub const CHUNK_BYTES: u64 = 1 << 20;
pub const MAX_WRITTEN_BYTES: u64 = 16 << 30;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Origin {
    /// An http or https URL. An object's key is added to its path.
    pub url: String,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum Consistency {
    #[default]
    One,
    Quorum,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct Compaction {
    /// A segment is rewritten once this share of it is garbage.
    pub garbage: f64,
    /// Waits for moments when the disk has nothing else to do, unless the volume is three quarters full.
    pub favour_idle: bool,
}

impl Default for Compaction {
    fn default() -> Self {
        Self { garbage: 0.5, favour_idle: false }
    }
}

impl Origin {
    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        let rest = ["http://", "https://"].iter().find_map(|scheme| self.url.strip_prefix(scheme));
        let is_plain = |byte: u8| byte.is_ascii_graphic() && !b"?#@\"<>\\^`{|}".contains(&byte);
        if rest.is_some_and(|rest| !rest.is_empty() && !rest.starts_with('/') && rest.bytes().all(is_plain)) {
            return Ok(());
        }
        let problem = "give a URL such as http://files.example:8080/bucket, with no user, query or spaces";
        Err(Invalid::new("spec.origin.url", problem))
    }
}
