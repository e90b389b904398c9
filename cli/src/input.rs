//! Reads the files that users bring, and checks all of them before anything starts.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;
use sojourn_crds::{ExperimentSpec, Invalid, MAX_FILE_BYTES, Manifest, Named, StorageClusterSpec};
use sojourn_loadgen::file_source;
use sojourn_workload::Workload;

use crate::failure::{Failure, Outcome};

/// An experiment that is ready to run.
#[derive(Clone)]
pub struct Job {
    pub cluster: Named<StorageClusterSpec>,
    /// The other sites, in the order of the cluster's spec.
    pub peers: Vec<Named<StorageClusterSpec>>,
    pub experiment: Named<ExperimentSpec>,
    pub workload: Workload,
    /// Its trace or rate series.
    pub input_file: Option<PathBuf>,
    /// What the spec's paths start from.
    pub folder: PathBuf,
}

impl Job {
    /// The specs must be valid. The experiment's file, if it has one, is looked for from `folder`.
    pub fn new(
        cluster: Named<StorageClusterSpec>,
        experiment: Named<ExperimentSpec>,
        folder: &Path,
    ) -> Result<Self, Invalid> {
        let locate = |file: sojourn_crds::InputFile<'_>| {
            let path = folder.join(file.path);
            let problem = match File::open(&path).and_then(|opened| opened.metadata()) {
                Ok(found) if found.is_file() => return Ok(path),
                Ok(_) => "it is not a regular file".to_owned(),
                Err(error) => error.to_string(),
            };
            let cure = "give the file's path, absolute or from the spec's folder";
            Err(Invalid::new(
                format!("{}.path", file.field),
                format!("cannot read {}: {problem}; {cure}", path.display()),
            ))
        };
        let input_file = experiment.spec.input_file().map(locate).transpose()?;
        let workload =
            Workload::new(&experiment.spec, &cluster.spec, input_file.as_deref().map(file_source))?;
        Ok(Self { cluster, peers: Vec::new(), experiment, workload, input_file, folder: folder.to_owned() })
    }

    /// One run of this job's sweep.
    pub fn varied(&self, run: &sojourn_sweep::Run<'_>) -> Outcome<Self> {
        let cluster = Named { name: self.cluster.name.clone(), spec: run.cluster.clone() };
        let experiment = Named { name: self.experiment.name.clone(), spec: run.experiment.clone() };
        let prepare = || {
            let peers = cluster.peers_among(&self.peers)?.into_iter().cloned().collect();
            Ok(Self { peers, ..Self::new(cluster, experiment, &self.folder)? })
        };
        prepare().map_err(|invalid| Failure::bad_input(run.blame(invalid)))
    }
}

/// A flag's value, spelled as in a spec and refused with the same message.
pub fn named<T: DeserializeOwned>(text: &str) -> Result<T, Invalid> {
    sojourn_crds::from_value(text.into(), "")
}

/// A spec or parameter file, or standard input for `-`. One that is too large is read only far enough to tell.
pub fn read_small_file(path: &Path) -> Outcome<Vec<u8>> {
    let read = || {
        let file: Box<dyn Read> =
            if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
        let mut bytes = Vec::new();
        file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
    };
    read().map_err(|error| Failure::bad_file(path, format!("cannot read it: {error}")))
}

/// All the files' objects, and the file of each experiment.
fn manifest(files: &[PathBuf]) -> Outcome<(Manifest, Vec<&Path>)> {
    let (mut all, mut origins) = (Manifest::default(), Vec::new());
    for path in files {
        let added = Manifest::parse(&read_small_file(path)?).and_then(|manifest| all.extend(manifest));
        added.map_err(|invalid| Failure::bad_file(path, invalid))?;
        origins.resize(all.experiments.len(), path.as_path());
    }
    Ok((all, origins))
}

fn lacking(files: &[PathBuf], problem: &str) -> Failure {
    let names: Vec<_> = files.iter().map(|path| path.display().to_string()).collect();
    Failure::bad_input(format!("{}: {problem}", names.join(", ")))
}

/// `amend` applies the flags to each experiment.
pub fn jobs(files: &[PathBuf], amend: impl Fn(&mut ExperimentSpec)) -> Outcome<Vec<Job>> {
    let (mut manifest, origins) = manifest(files)?;
    manifest.experiments.iter_mut().for_each(|Named { spec, .. }| amend(spec));
    if manifest.experiments.is_empty() {
        let problem = "there is no Experiment; add one (`sojourn init` writes an example), or serve a cluster with `sojourn up`";
        return Err(lacking(files, problem));
    }
    let job = |(experiment, path): (&Named<ExperimentSpec>, &Path)| {
        let cluster = manifest.cluster_of(&experiment.spec);
        let job = cluster.and_then(|cluster| {
            let peers = cluster.peers_among(&manifest.clusters)?.into_iter().cloned().collect();
            Ok(Job { peers, ..Job::new(cluster.clone(), experiment.clone(), path.parent().unwrap_or(path))? })
        });
        job.map_err(|invalid| Failure::bad_file(path, invalid))
    };
    manifest.experiments.iter().zip(origins).map(job).collect()
}

/// The one cluster in the files, or all the sites of one deployment.
pub fn clusters(files: &[PathBuf]) -> Outcome<Vec<Named<StorageClusterSpec>>> {
    let clusters = manifest(files)?.0.clusters;
    let first = clusters
        .first()
        .ok_or_else(|| lacking(files, "there is no StorageCluster; `sojourn init` writes an example"))?;
    let peers = first.peers_among(&clusters).map_err(|invalid| lacking(files, &invalid.to_string()))?;
    if peers.len() + 1 < clusters.len() {
        return Err(lacking(
            files,
            "there are several StorageClusters; give only one, or only sites that are each other's peers",
        ));
    }
    Ok(clusters)
}
