//! The names and sizes behind key ids.

use std::borrow::Cow;
use std::sync::Arc;

use foldhash::HashMap;
use sojourn_crds::Dataset;

use crate::KeyId;

/// The objects that a workload may ask for.
#[derive(Clone, Debug)]
pub struct KeySpace(Kind);

#[derive(Clone, Debug)]
enum Kind {
    Dataset(Dataset),
    /// A trace that is scaled up has several copies of each key.
    Recorded {
        table: Arc<KeyTable>,
        copies: u32,
    },
}

impl KeySpace {
    pub(crate) fn of_dataset(dataset: &Dataset) -> Self {
        Self(Kind::Dataset(dataset.clone()))
    }

    pub(crate) fn recorded(table: Arc<KeyTable>, copies: u32) -> Self {
        Self(Kind::Recorded { table, copies })
    }

    /// Whether the keys are the dataset's, which nodes hold beforehand. Others are paged in from the origin.
    pub fn is_dataset(&self) -> bool {
        matches!(self.0, Kind::Dataset(_))
    }

    /// Every id is below this, but for those of inserted objects.
    pub fn count(&self) -> u32 {
        match &self.0 {
            Kind::Dataset(dataset) => dataset.objects as u32,
            Kind::Recorded { table, copies } => table.len() as u32 * copies,
        }
    }

    pub fn name(&self, key: KeyId) -> Cow<'_, str> {
        match &self.0 {
            Kind::Dataset(_) => Dataset::key(key.0.into()).into(),
            Kind::Recorded { table, .. } => match table.names.get(key.index()) {
                Some(name) => Cow::Borrowed(name),
                None => {
                    format!("{}~{}", table.names[key.index() % table.len()], key.index() / table.len()).into()
                }
            },
        }
    }

    /// The key that `key` is a copy of in a scaled trace, or else `key` itself.
    pub fn original(&self, key: KeyId) -> KeyId {
        match &self.0 {
            Kind::Dataset(_) => key,
            Kind::Recorded { table, .. } => KeyId(key.0 % table.len() as u32),
        }
    }

    /// In bytes.
    pub fn size(&self, key: KeyId) -> u64 {
        match &self.0 {
            Kind::Dataset(dataset) => dataset.size_of(key.0.into()),
            Kind::Recorded { table, .. } => table.sizes[key.index() % table.len()].into(),
        }
    }
}

/// A trace's keys, numbered in the order of their first rows.
#[derive(Debug, Default)]
pub(crate) struct KeyTable {
    ids: HashMap<Arc<str>, KeyId>,
    pub names: Vec<Arc<str>>,
    pub sizes: Vec<u32>,
}

impl KeyTable {
    pub fn len(&self) -> usize {
        self.names.len()
    }

    pub fn find(&self, name: &str) -> Option<KeyId> {
        self.ids.get(name).copied()
    }

    pub fn intern(&mut self, name: &str) -> KeyId {
        self.find(name).unwrap_or_else(|| {
            let (id, name) = (KeyId(self.len() as u32), Arc::<str>::from(name));
            self.ids.insert(name.clone(), id);
            self.names.push(name);
            self.sizes.push(0);
            id
        })
    }
}
