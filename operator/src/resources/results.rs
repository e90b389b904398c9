//! An experiment's files, in a ConfigMap that outlives its pods, its cluster and the operator.

use std::io::{self, Read};

use flate2::Compression;
use flate2::read::{GzDecoder, GzEncoder};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::ConfigMap;
use sojourn_crds::kubernetes::Experiment;

use super::owned_by_experiment;
use crate::context::name;
use crate::names::{self, Component};

pub const RESULT: &str = "result.json";
/// A ConfigMap holds 1 MiB.
pub(super) const MAX_BYTES: usize = 1_000_000;
const MAX_UNPACKED_BYTES: u64 = 256 << 20;
const PACKED: &str = ".gz";

/// Files stay readable with kubectl alone if they all fit so, and are compressed otherwise. Also names those
/// for which there was still no room; earlier ones go first.
pub fn build<'a>(
    experiment: &Experiment,
    cluster: &str,
    files: &[(&'a str, String)],
) -> (ConfigMap, Vec<&'a str>) {
    let metadata =
        owned_by_experiment(experiment, cluster, Component::Results, names::results(name(experiment)));
    let (mut stored, mut left_out) = (ConfigMap { metadata, ..ConfigMap::default() }, Vec::new());
    if files.iter().map(|(_, text)| text.len()).sum::<usize>() <= MAX_BYTES {
        stored.data = Some(files.iter().map(|(name, text)| ((*name).into(), text.clone())).collect());
        return (stored, left_out);
    }
    let mut room = MAX_BYTES;
    for (name, text) in files {
        let mut packed = Vec::new();
        match GzEncoder::new(text.as_bytes(), Compression::default()).read_to_end(&mut packed) {
            Ok(length) if length <= room => {
                room -= length;
                stored
                    .binary_data
                    .get_or_insert_default()
                    .insert(format!("{name}{PACKED}"), ByteString(packed));
            }
            _ => left_out.push(*name),
        }
    }
    (stored, left_out)
}

pub fn read(stored: ConfigMap) -> io::Result<Vec<(String, Vec<u8>)>> {
    let plain = stored.data.into_iter().flatten().map(|(name, text)| Ok((name, text.into_bytes())));
    let packed = stored.binary_data.into_iter().flatten().map(|(name, packed)| {
        Ok((name.strip_suffix(PACKED).unwrap_or(&name).to_owned(), unpacked(&packed.0)?))
    });
    plain.chain(packed).collect()
}

pub(super) fn unpacked(packed: &[u8]) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match GzDecoder::new(packed).take(MAX_UNPACKED_BYTES).read_to_end(&mut bytes)? as u64 {
        MAX_UNPACKED_BYTES => Err(io::ErrorKind::FileTooLarge.into()),
        _ => Ok(bytes),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn large_files_are_compressed_and_one_that_still_does_not_fit_is_named() {
        let experiment = fixtures::experiment("step", serde_json::json!({}));
        let small = [("a.json", "{}".to_owned())];
        assert_eq!(build(&experiment, "demo", &small).0.data.unwrap()["a.json"], "{}");

        let noise =
            (0..140_000_u64).map(|n| format!("{:016x}", xxhash_rust::xxh3::xxh3_64(&n.to_le_bytes())));
        let large = [("a.json", "0".repeat(2 * MAX_BYTES)), ("b.html", noise.collect())];
        let (stored, left_out) = build(&experiment, "demo", &large);
        assert_eq!(left_out, ["b.html"]);
        assert!(read(stored).unwrap() == [("a.json".to_owned(), large[0].1.clone().into_bytes())]);
    }
}
