//! The hashes that decide where stored objects are. They are frozen by test vectors.

pub fn key_hash(key: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(key.as_bytes())
}

/// A key's hash and 32 further bits, which stand for the key in a node's memory and between nodes. With the hash
/// alone, two of a billion keys would meet in one cluster out of 37.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct ObjectId([u32; 3]);

impl ObjectId {
    pub fn of(key: &str) -> Self {
        let (hash, check) = (key_hash(key), xxhash_rust::xxh3::xxh3_64_with_seed(key.as_bytes(), 1));
        Self([(hash >> 32) as u32, hash as u32, check as u32])
    }

    pub fn key_hash(self) -> u64 {
        u64::from(self.0[0]) << 32 | u64::from(self.0[1])
    }

    /// Splits the keys into 256 parts that owe nothing to placement.
    pub fn shard(self) -> u8 {
        self.0[2] as u8
    }
}

/// Output number `index`, from 0, of SplitMix64 seeded with `seed`.
pub(crate) fn draw(seed: u64, index: u64) -> u64 {
    let mut mixed = seed.wrapping_add(index.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    mixed = (mixed ^ (mixed >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ (mixed >> 31)
}
