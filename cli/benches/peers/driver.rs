//! The node's read engine with nothing above it.

use std::sync::Arc;
use std::time::Instant;

use futures_util::future::try_join_all;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use sojourn_crds::IoMode;
use sojourn_storage_node::engine::{Access, Extent, Probed, probe};

use crate::machine::{Process, on, subject};
use crate::rounds::{RUN, Work, compare};
use crate::served::bytes;
use crate::support::Workplace;
use crate::theirs::fio;

const BLOCK_BYTES: usize = 4096;
const BLOCKS: usize = 65_536;
const DEPTH: usize = 32;

async fn read_at_random(folder: &Workplace) -> Work {
    let Probed { engine, access, status } = probe(&folder.path("spec.yaml"), IoMode::Uring).await.unwrap();
    assert_eq!(access, Access::Direct, "{:?}; set TMPDIR to a folder on a disk", status.fallback);
    let (engine, file) = (Arc::new(engine), Arc::new(access.open(&folder.path("blocks")).unwrap()));
    let (start, before) = (Instant::now(), Process::this().cpu_time());
    let reader = |seed: usize| {
        let (engine, file, mut rng) =
            (engine.clone(), file.clone(), Xoshiro256PlusPlus::seed_from_u64(seed as u64));
        tokio::spawn(async move {
            let mut reads = 0.0;
            while start.elapsed() < RUN {
                let offset = (rng.random_range(0..BLOCKS) * BLOCK_BYTES) as u64;
                engine.read(Extent { file: file.clone(), offset, bytes: BLOCK_BYTES }).await.unwrap();
                reads += 1.0;
            }
            reads
        })
    };
    let requests = try_join_all((0..DEPTH).map(reader)).await.unwrap().iter().sum();
    Work { requests, elapsed: start.elapsed(), cpu: Process::this().cpu_time() - before }
}

pub fn beside_fio() {
    let folder = Workplace::with("what the probe reads");
    folder.write("blocks", bytes(0, BLOCKS * BLOCK_BYTES));
    rustix::fs::sync();
    let ours = || sojourn_wire::process::runtime(1).unwrap().block_on(read_at_random(&folder));
    on(subject(), || {
        compare(["sojourn", "fio"], [&ours, &|| fio(&folder.path("blocks"), BLOCK_BYTES, DEPTH)])
    });
}
