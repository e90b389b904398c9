//! The miss ratio of an LRU cache by its size, from reuse times.
//!
//! With `P(t)` the share of requests whose key was last asked for more than `t` requests ago, a cache that
//! keeps a key for `T` requests misses `P(T)` of them and holds the bytes of `∫₀ᵀ P` (the average
//! eviction time, which for independent requests is Che's approximation).

use serde::{Deserialize, Serialize};
use sojourn_crds::Invalid;
use sojourn_stats::ReuseTimes;

use crate::yaml::rounded;

/// What a cache charges for an object beyond its bytes.
const ENTRY_BYTES: f64 = sojourn_storage::CACHE_ENTRY_OVERHEAD_BYTES as f64;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct MissCurve {
    /// Sizes of one cache that sees every request, ascending.
    #[serde(serialize_with = "crate::yaml::on_one_line")]
    pub bytes: Vec<u64>,
    /// The share of requests that it misses at each size.
    #[serde(serialize_with = "crate::yaml::on_one_line")]
    pub miss_ratios: Vec<f64>,
}

impl MissCurve {
    /// `samplers` is the number of access points that the times were taken at, from their start on.
    pub fn of(times: &ReuseTimes, samplers: u32) -> Self {
        let mut longer = (times.first_requests + times.reuses.iter().sum::<u64>()) as f64;
        let mut longer_bytes =
            (times.first_bytes + times.reused_bytes.iter().sum::<u64>()) as f64 + ENTRY_BYTES * longer;
        let (requests, samplers) = (longer, f64::from(samplers.max(1)));
        let mut curve = Self::default();
        if requests == 0.0 {
            return curve;
        }
        let (mut time, mut keys, mut bytes) = (0.0, 0.0, 0.0);
        let (mut miss, mut missed_bytes) = (1.0, longer_bytes / requests);
        for bucket in 0.. {
            let next = ReuseTimes::bucket_start(bucket + 1).ceil() - 1.0;
            // A sampler's first `next` requests cannot show so long a reuse time. They are left out,
            // and with them the first requests among them, which are as many as the keys seen by then.
            let witnesses = requests - samplers * next;
            if witnesses < 0.3 * requests {
                break;
            }
            let reused = times.reuses.get(bucket).copied().unwrap_or(0) as f64;
            longer -= reused;
            longer_bytes -=
                times.reused_bytes.get(bucket).copied().unwrap_or(0) as f64 + ENTRY_BYTES * reused;
            let step = next - std::mem::replace(&mut time, next);
            let share = |longer: f64, held: f64, before: f64| {
                let early = samplers * (held + 0.5 * step * before);
                ((longer - early) / (witnesses + 0.5 * samplers * step)).clamp(0.0, before)
            };
            let (next_miss, next_bytes) =
                (share(longer, keys, miss), share(longer_bytes, bytes, missed_bytes));
            keys += 0.5 * step * (miss + next_miss);
            bytes += 0.5 * step * (missed_bytes + next_bytes);
            (miss, missed_bytes) = (next_miss, next_bytes);
            // Points that add next to nothing would only lengthen the file.
            if curve.bytes.last().is_none_or(|last| bytes > 1.02 * *last as f64) {
                curve.bytes.push(bytes as u64);
                curve.miss_ratios.push(rounded(miss, 4));
            }
        }
        curve
    }

    pub(crate) fn validate(&self) -> Result<(), Invalid> {
        let falling = self.miss_ratios.is_sorted_by(|a, b| a >= b);
        if self.bytes.len() != self.miss_ratios.len() || !self.bytes.is_sorted() || !falling {
            return Err(Invalid::new(
                "missCurve",
                "give one miss ratio for each size, with sizes rising and ratios falling",
            ));
        }
        self.miss_ratios
            .iter()
            .try_for_each(|ratio| Invalid::unless_within("missCurve.missRatios", *ratio, 0.0..=1.0))
    }

    /// None if there is no curve.
    pub fn at(&self, bytes: f64) -> Option<f64> {
        let largest = *self.bytes.last()? as f64;
        let mut ratio = self.between_points(bytes)?;
        // Beyond the sizes that the run could show, each doubling gains what the last did, times the last
        // such ratio. That is exact for uniform keys, where gains double, and for Zipf's, where they stay.
        let gain = |size: f64| Some(self.between_points(0.5 * size)? - self.between_points(size)?);
        let (mut size, mut gained) = (largest, gain(largest)?);
        let growth = (gained / gain(0.5 * largest)?.max(1e-9)).min(2.0);
        while size < bytes && size > 0.0 && ratio > 0.0 {
            gained *= growth;
            ratio -= gained * (bytes / size - 1.0).min(1.0);
            size *= 2.0;
        }
        Some(ratio.max(0.0))
    }

    fn between_points(&self, bytes: f64) -> Option<f64> {
        let next = self.bytes.partition_point(|size| *size as f64 <= bytes);
        let Some((high, after)) = self.bytes.get(next).zip(self.miss_ratios.get(next)) else {
            return self.miss_ratios.last().copied();
        };
        let (low, before) =
            next.checked_sub(1).map_or((0, 1.0), |last| (self.bytes[last], self.miss_ratios[last]));
        Some(before + (after - before) * (bytes - low as f64) / (high - low) as f64)
    }

    /// The miss ratio with `to` bytes, given that `measured` was seen with `from` bytes. The curve is bent
    /// to pass through the measurement, and keeps its ends at 0 and 1.
    pub(crate) fn carry(&self, measured: f64, from: f64, to: f64) -> f64 {
        match self.at(from).zip(self.at(to)) {
            Some((here, there)) if there < here => measured * there / here,
            Some((here, there)) if there > here => 1.0 - (1.0 - measured) * (1.0 - there) / (1.0 - here),
            _ => measured,
        }
    }
}
