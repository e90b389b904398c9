//! An experiment's load generators.

use std::path::{Path, PathBuf};

use k8s_openapi::api::batch::v1::{Job, JobSpec};
use k8s_openapi::api::core::v1::{ConfigMapVolumeSource, PersistentVolumeClaimVolumeSource, Volume};
use serde_json::json;
use sojourn_crds::kubernetes::Experiment;
use sojourn_crds::{ByteSize, ExperimentSpec, InputFile};
use sojourn_wire::generator::GeneratorConfig;
use sojourn_wire::process::Launch;
use sojourn_workload::log;

use super::pod::{self, Role};
use super::{Blueprint, owned_by_experiment};
use crate::context::name;
use crate::names::{self, Component, DATA_PORT};

const VOLUME: &str = "input";
const VOLUME_PATH: &str = "/input";
/// Where temporary files go. The rest of the container's file system is read-only.
const DOWNLOAD_PATH: &str = "/tmp";
const OUTPUT_VOLUME: &str = "output";
const OUTPUT_PATH: &str = "/output";

/// The key of the ConfigMap that holds an experiment's file.
pub fn input_key(input: InputFile<'_>) -> &str {
    input.path.rsplit('/').next().unwrap_or_default()
}

/// `None` for a file that the generator downloads.
fn mounted_path(input: InputFile<'_>) -> Option<PathBuf> {
    let path = if input.volume_claim.is_some() { input.path } else { input_key(input) };
    input.url.is_none().then(|| Path::new(VOLUME_PATH).join(path))
}

fn volume(input: InputFile<'_>) -> Volume {
    let config_map =
        |name: &str| ConfigMapVolumeSource { name: name.into(), ..ConfigMapVolumeSource::default() };
    let claim =
        |name: &str| PersistentVolumeClaimVolumeSource { claim_name: name.into(), read_only: Some(true) };
    Volume {
        name: VOLUME.into(),
        config_map: input.config_map.map(config_map),
        persistent_volume_claim: input.volume_claim.map(claim),
        empty_dir: input.url.map(|_| Default::default()),
        ..Volume::default()
    }
}

pub fn build(blueprint: &Blueprint, experiment: &Experiment, spec: &ExperimentSpec, attempt: u32) -> Job {
    let config = GeneratorConfig {
        launch: Launch::default(),
        cluster: blueprint.spec.clone(),
        experiment: spec.clone(),
        input_file: spec.input_file().and_then(mounted_path),
        targets: vec![format!("{}:{DATA_PORT}", names::access_points(blueprint.name()))],
        requests_file: spec.keep_requests.then(|| Path::new(OUTPUT_PATH).join(log::FILE)),
    };
    let role = Role {
        blueprint,
        component: Component::Generator,
        settings: &spec.kubernetes.generators,
        config: json!(config),
        index_label: Some(names::JOB_INDEX),
        cache: ByteSize(0),
    };
    let mut template = role.template(|pod, container| {
        pod.restart_policy = Some("Never".into());
        let mut attach = |volume: Volume, path| {
            container.volume_mounts.get_or_insert_default().push(pod::mount(&volume.name, path));
            pod.volumes.get_or_insert_default().push(volume);
        };
        if let Some(input) = spec.input_file() {
            attach(volume(input), if input.url.is_some() { DOWNLOAD_PATH } else { VOLUME_PATH });
        }
        if spec.keep_requests {
            let empty_dir = Some(Default::default());
            attach(Volume { name: OUTPUT_VOLUME.into(), empty_dir, ..Volume::default() }, OUTPUT_PATH);
        }
    });
    let labels = template.metadata.get_or_insert_default().labels.get_or_insert_default();
    labels.insert(names::EXPERIMENT.into(), name(experiment).into());
    let generators = Some(spec.generators.cast_signed());
    let spec = JobSpec {
        completion_mode: Some("Indexed".into()),
        completions: generators,
        parallelism: generators,
        // A replacement could not make up for the requests that its predecessor missed.
        backoff_limit: Some(0),
        template,
        ..JobSpec::default()
    };
    let name = names::job(name(experiment), attempt);
    let metadata = owned_by_experiment(experiment, blueprint.name(), Component::Generator, name);
    Job { metadata, spec: Some(spec), status: None }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::fixtures;

    #[test]
    fn each_generator_finds_the_trace_under_the_last_part_of_its_path() {
        let trace = json!({"path": "logs/web.tsv", "configMap": "traces", "columns": {"key": "$(URL)"}});
        let experiment = fixtures::experiment("replay", json!({"generators": 2, "trace": trace}));
        let spec = experiment.typed_spec().unwrap();
        let job = json!(build(&fixtures::blueprint(json!({})), &experiment, &spec, 1));
        let config: GeneratorConfig = fixtures::config(&job);
        assert_eq!(config.input_file.unwrap(), Path::new("/input/web.tsv"));
        assert_eq!(config.experiment, spec);
        assert!(job.to_string().contains("$$(URL)"), "the kubelet must not expand it");
        assert_eq!(job["spec"]["template"]["spec"]["volumes"][0]["configMap"]["name"], "traces");
        assert_eq!([&job["spec"]["completions"], &job["spec"]["parallelism"]], [2, 2]);
        assert_eq!(job["metadata"]["ownerReferences"][0]["kind"], "Experiment");
    }
}
