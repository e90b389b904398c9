//! Measures a volume through the node's own read path, with no cache and no shaping.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use futures_util::future::try_join_all;
use sojourn_crds::{ByteSize, Dataset, IoMode, Node, Sizes, Volume};
use sojourn_routing::key_hash;
use sojourn_stats::{Histogram, Tier};
use sojourn_storage::UNSHAPED_DEPTH;
use sojourn_wire::node::{IoStatus, NodeConfig};
use sojourn_wire::process::{self, Launch};

use crate::fill::store_dataset;
use crate::read::{Answer, Ask};
use crate::store::Store;

/// Keeps the index of a survey with tiny objects small.
const MAX_OBJECTS: u64 = 1 << 20;
/// Reads in flight hold their objects whole, so large objects are tried at fewer depths.
const MAX_BYTES_IN_FLIGHT: u64 = 256 << 20;

#[derive(Clone, Debug)]
pub struct Survey {
    /// A directory on the volume. Its files are left alone.
    pub directory: PathBuf,
    pub object_bytes: u64,
    /// How much is written to read from.
    pub data_bytes: u64,
    pub io: IoMode,
    /// Half goes to one read at a time, and the rest to the greater depths in equal parts.
    pub duration: Duration,
}

/// What the volume did with a fixed number of reads always in flight.
#[derive(Clone, Debug)]
pub struct Depth {
    pub in_flight: u32,
    /// Reads a second.
    pub rate: f64,
    pub service: Histogram,
}

#[derive(Clone, Debug)]
pub struct Measured {
    pub io: IoStatus,
    pub objects: u64,
    /// One read at a time, then two, four and so on.
    pub depths: Vec<Depth>,
}

impl Measured {
    /// The service times with nothing else in flight.
    pub fn service(&self) -> &Histogram {
        &self.depths[0].service
    }

    /// How many reads the volume serves at once, in effect: the number of servers, each as quick as a lone
    /// read, that give its highest rate. By Little's law that is the rate times the lone read's mean time.
    pub fn concurrency(&self) -> u32 {
        let highest_rate = self.depths.iter().map(|depth| depth.rate).fold(0.0, f64::max);
        ((highest_rate * self.service().mean().unwrap_or(0.0)).round() as u32).clamp(1, UNSHAPED_DEPTH)
    }
}

impl Survey {
    /// Blocks until done. `None` if SIGINT or SIGTERM came first. `progress` is told of each step as it begins.
    pub fn run(&self, progress: impl Fn(&str)) -> Result<Option<Measured>> {
        process::runtime(1)?.block_on(async {
            let stop = process::stop_signal()?;
            let scratch = tempfile::Builder::new().prefix(".sojourn-calibrate-").tempdir_in(&self.directory);
            let scratch = scratch.with_context(|| format!("cannot write in {}", self.directory.display()))?;
            let store = Store::open(&self.node_config(scratch.path().into())).await?;
            let measured = stop.run_until_cancelled(self.measure(&store, scratch.path(), progress)).await;
            // A write under way could start a segment while the folder is being removed, and so keep it there.
            store.committer.stop().await;
            measured.transpose()
        })
    }

    fn objects(&self) -> u64 {
        (self.data_bytes / self.object_bytes.max(1)).clamp(1, MAX_OBJECTS)
    }

    async fn measure(&self, store: &Arc<Store>, scratch: &Path, progress: impl Fn(&str)) -> Result<Measured> {
        let objects = self.objects();
        progress(&format!("writing {objects} objects of {}", ByteSize(self.object_bytes)));
        let origin = store.origin.synthetic().context("the survey has no dataset")?;
        let written = store_dataset(store, origin, |_| true).await;
        written.context("cannot write the objects to read from; make room, or ask for less data")?;
        // The segments stay open, so from here on not even SIGKILL leaves anything behind.
        let _ = std::fs::remove_dir_all(scratch);

        let deepest =
            (MAX_BYTES_IN_FLIGHT / self.object_bytes.max(1)).clamp(2, UNSHAPED_DEPTH.into()).ilog2();
        let mut depths = Vec::new();
        for in_flight in (0..=deepest).map(|doublings| 1 << doublings) {
            progress(&format!("reading {in_flight} at a time"));
            let parts = if in_flight == 1 { 2 } else { 2 * deepest };
            depths.push(read_at_depth(store, objects, in_flight, self.duration / parts).await?);
        }
        Ok(Measured { io: store.io.clone(), objects, depths })
    }

    fn node_config(&self, data: PathBuf) -> NodeConfig {
        let objects = self.objects();
        let volume = Volume { size: ByteSize(u64::MAX), ..Volume::default() };
        NodeConfig {
            launch: Launch::default(),
            cluster: "calibration".into(),
            data,
            node: Node { cache: ByteSize(0), io: self.io, volume, ..Node::default() },
            dataset: Dataset { objects, size: ByteSize(self.object_bytes), sizes: Sizes::CONSTANT, seed: 0 },
            seed: 0,
            origin: None,
            require_token: false,
        }
    }
}

async fn read_at_depth(
    store: &Arc<Store>,
    objects: u64,
    in_flight: u32,
    duration: Duration,
) -> Result<Depth> {
    let start = Instant::now();
    let read_until_the_end = async |reader: u32| {
        for turn in 0u64.. {
            let drawn = key_hash(&format!("{in_flight}/{reader}/{turn}"));
            let key = Dataset::key(drawn % objects);
            let Ok(found) = store.read(Ask::new(&key)).await else { bail!("the node refused a read") };
            ensure!(
                matches!(found, Answer::Found(Tier::Disk, _)),
                "the volume did not give back what was written to it"
            );
            if start.elapsed() >= duration {
                break;
            }
        }
        Ok(())
    };
    try_join_all((0..in_flight).map(read_until_the_end)).await?;
    let service = std::mem::take(&mut store.state.lock().activity.work.disk_service);
    Ok(Depth { in_flight, rate: service.count() as f64 / start.elapsed().as_secs_f64(), service })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A volume whose lone read takes 10 ms, with these rates at 1, 2, 4… reads in flight.
    fn concurrency_of(rates: &[f64]) -> u32 {
        let mut service = Histogram::default();
        service.record(Duration::from_millis(10));
        let depth = |(doublings, rate): (u32, &f64)| Depth {
            in_flight: 1 << doublings,
            rate: *rate,
            service: service.clone(),
        };
        let io = IoStatus { engine: String::new(), direct: true, file_system: String::new(), fallback: None };
        Measured { io, objects: 1, depths: (0..).zip(rates).map(depth).collect() }.concurrency()
    }

    #[test]
    fn concurrency_is_the_number_of_servers_that_explains_the_highest_rate() {
        assert_eq!(concurrency_of(&[99.0, 100.0, 101.0, 100.0]), 1);
        assert_eq!(concurrency_of(&[99.0, 198.0, 300.0, 280.0]), 3);
        assert_eq!(concurrency_of(&[20.0, 30.0]), 1);
    }
}
