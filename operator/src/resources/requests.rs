//! An experiment's `requests.csv`, compressed and cut into as many ConfigMaps as it takes.

use std::io;

use flate2::Compression;
use flate2::write::GzEncoder;
use hyper::body::Bytes;
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::ConfigMap;
use sojourn_crds::kubernetes::Experiment;
use sojourn_workload::log;

use super::owned_by_experiment;
use super::results::{MAX_BYTES, unpacked};
use crate::context::name;
use crate::names::{self, Component};

const KEY: &str = "piece";

/// Joins the generators' parts. It can take seconds.
pub fn pack(parts: &[Bytes]) -> io::Result<Vec<u8>> {
    let mut packed = GzEncoder::new(Vec::new(), Compression::default());
    log::merge(parts.iter().map(|part| &part[..]), &mut packed)?;
    packed.finish()
}

pub fn build(experiment: &Experiment, cluster: &str, packed: &[u8]) -> impl Iterator<Item = ConfigMap> {
    packed.chunks(MAX_BYTES).enumerate().map(move |(number, piece)| ConfigMap {
        metadata: owned_by_experiment(
            experiment,
            cluster,
            Component::Results,
            names::requests(name(experiment), number),
        ),
        binary_data: Some([(KEY.into(), ByteString(piece.to_vec()))].into()),
        ..ConfigMap::default()
    })
}

/// Notes on the results how many pieces have been stored.
pub fn announce(results: &mut ConfigMap, pieces: usize) {
    if pieces > 0 {
        let annotations = results.metadata.annotations.get_or_insert_default();
        annotations.insert(names::REQUEST_PIECES.into(), pieces.to_string());
    }
}

pub fn announced(results: &ConfigMap) -> usize {
    let noted = results.metadata.annotations.as_ref().and_then(|all| all.get(names::REQUEST_PIECES));
    noted.and_then(|pieces| pieces.parse().ok()).unwrap_or(0)
}

/// The checksum at the end of the last piece covers them all.
pub fn read(pieces: Vec<ConfigMap>) -> io::Result<Vec<u8>> {
    let bytes = |piece: ConfigMap| Some(piece.binary_data?.remove(KEY)?.0);
    unpacked(&pieces.into_iter().filter_map(bytes).collect::<Vec<_>>().concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn two_generators_rows_come_back_in_order_from_several_pieces_and_a_lost_piece_is_noticed() {
        let row = |n: u64| {
            let noise = (0..40)
                .map(|word| format!("{:016x}", xxhash_rust::xxh3::xxh3_64(&(n * 40 + word).to_le_bytes())));
            format!("0,{n}.000000000,{}\n", noise.collect::<String>())
        };
        let file = |rows: &mut dyn Iterator<Item = u64>| {
            format!("{}\n{}", log::HEADER, rows.map(row).collect::<String>())
        };
        let parts = [0, 1].map(|first| Bytes::from(file(&mut (first..4000).step_by(2))));
        let experiment = fixtures::experiment("step", serde_json::json!({}));
        let pieces: Vec<_> = build(&experiment, "demo", &pack(&parts).unwrap()).collect();
        assert_eq!(pieces.iter().map(name).collect::<Vec<_>>(), ["step-requests-0", "step-requests-1"]);
        assert!(read(pieces[..1].to_vec()).is_err());
        assert!(read(pieces).unwrap() == file(&mut (0..4000)).as_bytes());
    }
}
