//! Independent streams of randomness from one seed.

use rand::SeedableRng;
use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) type Random = rand_xoshiro::Xoshiro256PlusPlus;

/// Each purpose has its own stream, so that changing the keys of an experiment leaves its times as they were.
pub(crate) fn stream(seed: u64, purpose: &str) -> Random {
    Random::seed_from_u64(derive(seed, purpose))
}

pub(crate) fn derive(seed: u64, purpose: &str) -> u64 {
    xxh3_64_with_seed(purpose.as_bytes(), seed)
}
