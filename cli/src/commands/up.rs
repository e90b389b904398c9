//! `sojourn up`.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde_json::json;
use sojourn_report::table::Table;
use sojourn_wire::admin::Token;
use sojourn_wire::process;

use super::roles::token_from_environment;
use crate::backend::interruption;
use crate::backend::local::{self, Cluster, Folder, Settings};
use crate::failure::Outcome;
use crate::input;
use crate::output::{Format, print};
use crate::progress::Progress;

#[derive(clap::Args)]
pub struct Args {
    /// A spec with one StorageCluster. Its Experiments are not run
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// Keep the volumes and the placement here from one start to the next [default: a folder that is removed at the end]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,

    /// The first access point's address; the others take the next ports. Port 0 takes free ones
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0")]
    listen: SocketAddr,
}

pub fn execute(Args { files, data, listen }: Args, format: Format) -> Outcome {
    let named = input::only_cluster(&files)?;
    local::check_size(&named.spec)?;
    let token = token_from_environment()?.unwrap_or_else(Token::random);
    let stop = interruption();
    let folder = match data {
        Some(path) => Folder::kept(&path, &named.spec)?,
        // The system's temporary folder comes second, because it is often memory and not a disk.
        None => Folder::scratch(Path::new("."), &named.spec)
            .or_else(|_| Folder::scratch(&std::env::temp_dir(), &named.spec))?,
    };
    process::runtime(1)?.block_on(async {
        let settings =
            Settings { seed: process::new_incarnation(), token, listen, progress: Progress::shown() };
        let mut cluster = Cluster::start(&named, folder, settings).await?;
        let ending = stop.run_until_cancelled(serve(&mut cluster, format)).await;
        cluster.stop().await;
        ending.unwrap_or(Ok(()))
    })
}

async fn serve(cluster: &mut Cluster, format: Format) -> Outcome {
    announce(cluster, format)?;
    loop {
        tokio::time::sleep_until(cluster.next_step()).await;
        cluster.step().await?;
    }
}

fn announce(cluster: &Cluster, format: Format) -> Outcome {
    let url = |address: SocketAddr| format!("http://{address}");
    if format == Format::Json {
        let [access_points, nodes] = [&cluster.access_points, &cluster.nodes].map(|children| {
            let entries = children
                .iter()
                .map(|one| json!({"url": url(one.data), "adminUrl": url(one.admin), "pid": one.pid}));
            entries.collect::<Vec<_>>()
        });
        return print(format_args!("{}\n", json!({"accessPoints": access_points, "nodes": nodes})));
    }
    let mut table = Table::new(["process", "url", "admin", "pid"]);
    for child in cluster.access_points.iter().chain(&cluster.nodes) {
        table.push([child.name(), url(child.data), url(child.admin), child.pid.to_string()]);
    }
    let example = cluster.access_points.first().map(|first| url(first.data)).unwrap_or_default();
    print(format_args!("{table}\n\nServing until Ctrl-C. Try: curl -I {example}/object-0\n"))
}
