//! One experiment on a cluster of its own.

use std::fs::File;
use std::io::BufReader;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use futures_util::future::{join_all, try_join_all};
use sojourn_control::record::Recorder;
use sojourn_driver::Generators;
use sojourn_wire::admin::Token;
use sojourn_wire::generator::GeneratorConfig;
use sojourn_wire::process::Launch;

use super::child::{Child, Recipe};
use super::{Folder, Settings, Sites};
use crate::backend::{Finished, Options, interruption, result_of};
use crate::failure::{Failure, Outcome};
use crate::input::Job;
use crate::progress::Progress;

pub async fn run(job: &Job, options: &mut Options<'_>) -> Outcome<Finished> {
    let folder = Folder::scratch(options.volumes, &job.cluster.spec)?;
    let part = |index| options.requests.map(|_| folder.path().join(format!("requests-{index}.csv")));
    let parts: Vec<_> = (0..job.experiment.spec.generators).map(part).collect();
    let settings = Settings {
        seed: job.experiment.spec.seed,
        token: Token::random(),
        progress: options.progress.clone(),
    };
    let mut specs = vec![(&job.cluster, folder)];
    for peer in &job.peers {
        specs.push((peer, Folder::scratch(options.volumes, &peer.spec)?));
    }
    let mut sites = Sites::start(specs, Launch::default().listen, &settings).await?;
    let cluster = sites.entry();
    let mut io = cluster.io();
    let engine = io.first().map_or("", |io| &io.engine);
    options
        .progress
        .say(format_args!("{} node(s) are serving, reading through {engine}", cluster.nodes.len()));

    let mut generators = Vec::new();
    let measuring = measure(job, &mut sites, &mut generators, &parts, &mut options.progress);
    let mut error = interruption().run_until_cancelled(measuring).await.and_then(Result::err);
    join_all(generators.into_iter().map(Child::stop)).await;
    let cluster = sites.entry();
    let (calibration, record) = (cluster.controller.calibration(), cluster.controller.end());
    if let Some(path) = options.requests.filter(|_| record.is_some()) {
        error = error.or(merge_requests(&parts, path).err());
    }
    io.extend(cluster.io());
    let restarts: u32 = sites.clusters.iter().map(|cluster| cluster.restarts).sum();
    sites.stop().await;

    let Some(mut record) = record else { return Err(error.map_or(Failure::Interrupted, Failure::Failed)) };
    if restarts > 0 {
        record
            .warnings
            .push(format!("Processes died during the run, and were started again {restarts} time(s)."));
    }
    Ok(Finished { result: result_of(job, sojourn_report::Backend::Local, io, record), calibration, error })
}

async fn measure(
    job: &Job,
    sites: &mut Sites,
    children: &mut Vec<Child>,
    parts: &[Option<PathBuf>],
    progress: &mut Progress,
) -> anyhow::Result<()> {
    let cluster = sites.entry();
    let starts = (0..).zip(parts).map(async |(index, part)| {
        let config = GeneratorConfig {
            launch: cluster.launch(index),
            cluster: job.cluster.spec.clone(),
            experiment: job.experiment.spec.clone(),
            input_file: job.input_file.clone(),
            targets: cluster.access_points.iter().map(|child| child.data.to_string()).collect(),
            requests_file: part.clone(),
        };
        Recipe::new("loadgen", &config, &config.launch)?.start(progress).await
    });
    *children = try_join_all(starts).await?;
    let addresses = children.iter().map(|child| child.admin.to_string()).collect();
    let mut generators = Generators::start(cluster.launch(0).token, addresses).await?;
    let timetable = job.workload.timetable().clone();
    cluster.controller.begin(Recorder::new(
        &job.cluster.spec,
        &job.experiment.spec,
        timetable,
        generators.start_time(),
    ));

    // The faults must reach the nodes before the first is due.
    cluster.step().await?;

    while !(generators.are_finished()
        && sites.entry().controller.recorder().is_none_or(Recorder::is_complete))
    {
        sites.step().await?;
        let cluster = sites.entry();
        for child in children.iter_mut() {
            if let Some(status) = child.exit_status() {
                bail!("{} ended in the middle of the run ({status})", child.name());
            }
        }
        generators.collect().await?.into_iter().for_each(|tally| cluster.controller.tally(tally));
        progress.update(&cluster.controller);
    }
    generators.dismiss().await;
    Ok(())
}

fn merge_requests(parts: &[Option<PathBuf>], into: &Path) -> anyhow::Result<()> {
    let merge = || {
        let parts = parts.iter().flatten().map(|path| File::open(path).map(BufReader::new));
        let out = File::create(into)?;
        sojourn_workload::log::merge(parts.collect::<Result<Vec<_>, _>>()?, out).map(drop)
    };
    merge().with_context(|| format!("cannot write {}", into.display()))
}
