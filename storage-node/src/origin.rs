//! The tier behind the node. It derives each object's bytes from the dataset's seed and the key.

use bytes::Bytes;
use sojourn_crds::Dataset;

pub struct Origin {
    pub dataset: Dataset,
}

impl Origin {
    /// The size that the origin gives a key: the one that the request names, or else the dataset's.
    pub fn size_of(&self, key: &str, named_bytes: Option<u64>) -> Option<u64> {
        named_bytes.or_else(|| self.dataset.size_of_key(key))
    }

    pub fn fetch(&self, key: &str, object_bytes: u64) -> Bytes {
        let mut body = vec![0; object_bytes as usize];
        sojourn_workload::content::fill(self.dataset.seed, key, &mut body);
        body.into()
    }
}
