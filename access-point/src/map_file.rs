//! The stored copy of the map, which lets an access point start and serve without the control loop.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::dispatch::Dispatcher;

const RETRY_PERIOD: Duration = Duration::from_secs(1);

/// Returns once there is a map, from the file or from the control loop.
pub(crate) async fn load(path: Option<PathBuf>, dispatcher: &Dispatcher) {
    let Some(path) = path else { return };
    let mut last_complaint = String::new();
    while dispatcher.snapshot().map_version.is_none() {
        if let Err(error) = read_into(&path, dispatcher) {
            let complaint = format!("cannot use the map in {}: {error:#}", path.display());
            if complaint != last_complaint {
                tracing::warn!("{complaint}");
                last_complaint = complaint;
            }
        }
        tokio::time::sleep(RETRY_PERIOD).await;
    }
}

fn read_into(path: &Path, dispatcher: &Dispatcher) -> anyhow::Result<()> {
    match std::fs::read(path) {
        // A new cluster has no map until its nodes have filled.
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        Ok(bytes) if bytes.is_empty() => Ok(()),
        bytes => dispatcher.set_map(serde_json::from_slice(&bytes?)?),
    }
}
