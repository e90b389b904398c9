//! `sojourn up`.

use std::fs::Metadata;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde_json::json;
use sojourn_crds::{Named, StorageClusterSpec};
use sojourn_report::table::Table;
use sojourn_wire::admin::Token;
use sojourn_wire::process;

use super::roles::token_from_environment;
use crate::backend::interruption;
use crate::backend::local::{self, Cluster, Folder, Settings, Sites};
use crate::failure::{Failure, Outcome};
use crate::input;
use crate::output::{Format, print};
use crate::progress::Progress;

const EXAMPLES: &str = "Example:
  sojourn up quickstart.yaml --listen 127.0.0.1:8080 --data cluster";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// A spec with one StorageCluster, or with several sites. Its Experiments are not run. Saving it with
    /// other nodes, replication, sla or autoscaling changes the running cluster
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
    // Before they are read, so that an edit while the cluster starts is followed too.
    let saved = stamps(&files);
    let clusters = input::clusters(&files)?;
    clusters.iter().try_for_each(|cluster| local::check(&cluster.spec))?;
    let token = token_from_environment()?.unwrap_or_else(Token::random);
    let stop = interruption();
    let specs = clusters
        .iter()
        .map(|cluster| Ok((cluster, folder(data.as_deref(), cluster)?)))
        .collect::<Outcome<_>>()?;
    process::runtime(1)?.block_on(async {
        let settings = Settings { seed: process::new_incarnation(), token, progress: Progress::shown() };
        let mut sites = Sites::start(specs, listen, &settings).await?;
        let ending = stop.run_until_cancelled(serve(&mut sites, &files, saved, &settings, format)).await;
        sites.stop().await;
        ending.unwrap_or(Ok(()))
    })
}

fn folder(data: Option<&Path>, Named { name, spec }: &Named<StorageClusterSpec>) -> Outcome<Folder> {
    match data {
        Some(path) if spec.site.is_some() => Folder::kept(&path.join(name), spec),
        Some(path) => Folder::kept(path, spec),
        // The system's temporary folder comes second, because it is often memory and not a disk.
        None => {
            Folder::scratch(Path::new("."), spec).or_else(|_| Folder::scratch(&std::env::temp_dir(), spec))
        }
    }
}

/// When each file was saved, and its length: an editor may empty a file and fill it in one tick of the clock.
type Stamps = Vec<Option<(SystemTime, u64)>>;

fn stamps(files: &[PathBuf]) -> Stamps {
    let stamp = |path: &PathBuf| {
        let file = path.metadata().ok().filter(Metadata::is_file)?;
        Some((file.modified().ok()?, file.len()))
    };
    files.iter().map(stamp).collect()
}

async fn serve(
    sites: &mut Sites,
    files: &[PathBuf],
    mut saved: Stamps,
    settings: &Settings,
    format: Format,
) -> Outcome {
    announce(&sites.clusters, &settings.token, format)?;
    loop {
        sites.step().await?;
        let latest = stamps(files);
        if latest != saved && !latest.contains(&None) {
            saved = latest;
            if let Err(failure) = follow_edit(&mut sites.clusters, files) {
                settings.progress.say(format_args!("the edit is not applied: {}", failure.message()));
            }
        }
    }
}

/// Applies what the control loop can change while the processes run.
fn follow_edit(running: &mut [Cluster], files: &[PathBuf]) -> Outcome {
    let edited = input::clusters(files)?;
    let mut specs = Vec::new();
    for cluster in &*running {
        let was = cluster.controller.spec();
        let is_live_edit = |Named { name, spec }: &&Named<StorageClusterSpec>| {
            let StorageClusterSpec { nodes, replication, sla, autoscaling, .. } = spec.clone();
            *name == cluster.name
                && *spec == StorageClusterSpec { nodes, replication, sla, autoscaling, ..was.clone() }
        };
        let problem = "only nodes, replication, sla and autoscaling can change while it runs; start it again for the rest";
        let spec = &edited.iter().find(is_live_edit).ok_or_else(|| Failure::bad_input(problem))?.spec;
        local::check(spec)?;
        specs.push(spec.clone());
    }
    running.iter_mut().zip(specs).for_each(|(cluster, spec)| cluster.controller.set_spec(spec));
    Ok(())
}

fn announce(clusters: &[Cluster], token: &Token, format: Format) -> Outcome {
    let url = |address: SocketAddr| format!("http://{address}");
    let (mut access_points, mut nodes) = (Vec::new(), Vec::new());
    let mut table = Table::new(["cluster", "process", "url", "admin", "pid"]);
    for cluster in clusters {
        for (children, entries) in
            [(&cluster.access_points, &mut access_points), (&cluster.nodes, &mut nodes)]
        {
            for one in children {
                entries.push(json!({"cluster": cluster.name, "url": url(one.data), "adminUrl": url(one.admin), "pid": one.pid}));
                table.push([
                    cluster.name.clone(),
                    one.name(),
                    url(one.data),
                    url(one.admin),
                    one.pid.to_string(),
                ]);
            }
        }
    }
    let example = access_points.first().and_then(|first| first["url"].as_str()).unwrap_or_default();
    let data_token =
        clusters.iter().any(|cluster| cluster.controller.spec().require_token).then(|| token.for_clients());
    let data_token = data_token.as_ref().map(Token::secret);
    match format {
        Format::Json => {
            let mut ready = json!({"accessPoints": access_points, "nodes": nodes});
            data_token.inspect(|token| ready["dataToken"] = json!(token));
            print(format_args!("{ready}\n"))
        }
        Format::Text => {
            let header =
                data_token.map(|token| format!("-H 'Authorization: Bearer {token}' ")).unwrap_or_default();
            print(format_args!("{table}\n\nServing until Ctrl-C. Try: curl -I {header}{example}/object-0\n"))
        }
    }
}
