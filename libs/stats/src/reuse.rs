//! How long keys go between two requests: what a miss-ratio curve is computed from.

use foldhash::HashMap;

use crate::cumulative;

cumulative! {
    /// Reuse times, counted in requests at one access point, scaled up from a sample of the keys.
    pub struct ReuseTimes {
        /// Every request, sampled or not.
        pub requests: u64,
        /// Requests for a key that had not been seen before.
        pub first_requests: u64,
        /// The bytes of those requests.
        pub first_bytes: u64,
        /// The other requests, by bucket of their reuse time; see [`ReuseTimes::bucket_start`].
        pub reuses: Vec<u64>,
        /// The bytes of those requests, by the same buckets.
        pub reused_bytes: Vec<u64>,
    }
}

impl ReuseTimes {
    const BUCKETS_PER_DOUBLING: f64 = 4.0;

    /// The shortest reuse time in a bucket. Asking twice in a row is a reuse time of 1.
    pub fn bucket_start(bucket: usize) -> f64 {
        (bucket as f64 / Self::BUCKETS_PER_DOUBLING).exp2()
    }

    fn bucket_of(reuse_time: u64) -> usize {
        ((reuse_time as f64).log2() * Self::BUCKETS_PER_DOUBLING) as usize
    }
}

/// Follows a bounded sample of the keys, chosen by hash so that every request for a chosen key is seen.
#[derive(Debug, Default)]
pub struct ReuseSampler {
    clock: u64,
    last_seen: HashMap<u64, u64>,
    /// One key in two to this power is followed.
    thinning: u32,
}

impl ReuseSampler {
    const MAX_KEYS: usize = 1 << 15;

    pub fn record(&mut self, key_hash: u64, bytes: u64, times: &mut ReuseTimes) {
        self.clock += 1;
        times.requests += 1;
        if key_hash.trailing_zeros() < self.thinning {
            return;
        }
        let weight = 1 << self.thinning;
        if let Some(before) = self.last_seen.insert(key_hash, self.clock) {
            let bucket = ReuseTimes::bucket_of(self.clock - before);
            for (counts, amount) in [(&mut times.reuses, weight), (&mut times.reused_bytes, weight * bytes)] {
                counts.resize(counts.len().max(bucket + 1), 0);
                counts[bucket] += amount;
            }
            return;
        }
        times.first_requests += weight;
        times.first_bytes += weight * bytes;
        if self.last_seen.len() > Self::MAX_KEYS {
            self.thinning += 1;
            self.last_seen.retain(|hash, _| hash.trailing_zeros() >= self.thinning);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_loop_over_more_keys_than_are_followed_shows_its_length() {
        const KEYS: u64 = 200_000;
        let (mut sampler, mut times) = (ReuseSampler::default(), ReuseTimes::default());
        for key in (0..KEYS).chain(0..KEYS) {
            sampler.record(key.wrapping_mul(0x9e37_79b9_7f4a_7c15).swap_bytes(), 10, &mut times);
        }
        let bucket = ReuseTimes::bucket_of(KEYS);
        assert!(
            (ReuseTimes::bucket_start(bucket)..ReuseTimes::bucket_start(bucket + 1)).contains(&(KEYS as f64))
        );
        assert_eq!(times.reuses.iter().sum::<u64>(), times.reuses[bucket]);
        for estimate in [times.reuses[bucket], times.first_requests, times.reused_bytes[bucket] / 10] {
            assert!(estimate.abs_diff(KEYS) < KEYS / 50, "{estimate}");
        }
        assert!(sampler.last_seen.len() <= ReuseSampler::MAX_KEYS);
    }
}
