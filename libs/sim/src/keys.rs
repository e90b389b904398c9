//! The hash of each key, worked out once: spelling a key out costs more than routing it.

use sojourn_routing::key_hash;
use sojourn_workload::{KeyId, KeySpace, Workload};

/// Beyond this many keys, looking a hash up in memory is no quicker than computing it.
const MAX_REMEMBERED: u32 = 1 << 22;

pub(crate) struct Keys {
    workload: Workload,
    /// Zero where not yet known.
    hashes: Vec<u64>,
}

impl Keys {
    pub fn new(workload: Workload) -> Self {
        Self { hashes: vec![0; workload.keys().count().min(MAX_REMEMBERED) as usize], workload }
    }

    pub fn space(&self) -> &KeySpace {
        self.workload.keys()
    }

    pub fn hash(&mut self, key: KeyId) -> u64 {
        let mut unremembered = 0;
        let hash = self.hashes.get_mut(key.index()).unwrap_or(&mut unremembered);
        if *hash == 0 {
            *hash = key_hash(&self.workload.keys().name(key));
        }
        *hash
    }
}
