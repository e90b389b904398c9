//! What the command line reads from Kubernetes, with the user's own credentials.

use anyhow::{Context, Result, bail};
use k8s_openapi::api::core::v1::{ConfigMap, Event, Pod};
use kube::api::ListParams;
use kube::config::KubeConfigOptions;
use kube::{Api, Client, Config};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sojourn_crds::kubernetes::{ClusterStatus, Experiment, StorageCluster};
use sojourn_wire::process;
use sojourn_workload::log;

use crate::conditions::{self, COMPLETE};
use crate::context::{belongs_to, is_being_deleted, label, name, uid};
use crate::resources::{requests, results};
use crate::{names, pods};

const LATEST_EVENTS: usize = 10;

/// Where to look. What is left out comes from the kubeconfig, as for kubectl.
#[derive(Clone, Debug, Default)]
pub struct Place {
    pub context: Option<String>,
    pub namespace: Option<String>,
}

/// The user named something that is not there.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct NotFound(String);

#[derive(Debug, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Explanation {
    pub name: String,
    pub namespace: String,
    #[serde(flatten)]
    pub status: ClusterStatus,
    pub pods: Vec<PodState>,
    pub experiments: Vec<ExperimentState>,
    /// The latest, oldest first.
    pub events: Vec<Happening>,
}

#[derive(Debug, Serialize)]
pub struct PodState {
    pub name: String,
    pub host: Option<String>,
    pub state: String,
}

#[derive(Debug, Serialize)]
pub struct ExperimentState {
    pub name: String,
    pub state: String,
    pub message: String,
}

#[derive(Debug, Serialize)]
pub struct Happening {
    pub time: String,
    pub reason: String,
    pub message: String,
}

/// By name.
pub type Files = Vec<(String, Vec<u8>)>;

#[derive(Debug)]
pub struct Results {
    pub files: Files,
    /// Of a sweep, by the name of each run's folder.
    pub runs: Vec<(String, Files)>,
}

pub fn explain(place: &Place, cluster: &str) -> Result<Explanation> {
    process::runtime(1)?.block_on(async {
        let client = place.connect().await?;
        let found: StorageCluster = get(&client, cluster).await?;
        let all = ListParams::default();
        let pods: Vec<Pod> =
            list(&client, &all.clone().labels(&format!("{}={cluster}", names::CLUSTER))).await?;
        let experiments: Vec<Experiment> = list(&client, &all).await?;
        let mut events: Vec<Event> =
            list(&client, &all.fields(&format!("involvedObject.uid={}", uid(&found)))).await?;
        events.sort_by_key(|event| event.last_timestamp.clone());
        Ok(Explanation {
            name: cluster.into(),
            namespace: client.default_namespace().into(),
            status: found.status.context(
                "no operator has taken this StorageCluster up; check that one serves its namespace",
            )?,
            pods: pods
                .iter()
                .filter(|pod| label(*pod, names::EXPERIMENT).is_none())
                .map(PodState::of)
                .collect(),
            experiments: experiments
                .iter()
                .filter_map(|experiment| ExperimentState::of(experiment, cluster))
                .collect(),
            events: events.drain(events.len().saturating_sub(LATEST_EVENTS)..).map(Happening::of).collect(),
        })
    })
}

/// An experiment that failed has those of the time that was measured.
pub fn results(place: &Place, experiment: &str) -> Result<Results> {
    process::runtime(1)?.block_on(async {
        let client = place.connect().await?;
        let found: Experiment = get(&client, experiment).await?;
        let status = found.status.clone().unwrap_or_default();
        let Some(stored) = &status.results else {
            let state = conditions::find(&status.conditions, COMPLETE);
            let state = state
                .map_or("no operator has taken it up".into(), |it| format!("{}: {}", it.reason, it.message));
            if status.phase.is_final() {
                bail!("Experiment {experiment} measured nothing ({state})");
            }
            bail!(
                "Experiment {experiment} has no results yet ({state}); wait with \
                 `kubectl wait experiment/{experiment} --for=jsonpath={{.status.completionTime}}`"
            );
        };
        let mut runs = Vec::new();
        let of_sweep = ListParams::default().labels(&format!("{}={experiment}", names::SWEEP));
        for run in list::<Experiment>(&client, &of_sweep).await?.iter().filter(|run| belongs_to(*run, &found))
        {
            let stored = run.status.as_ref().and_then(|status| status.results.as_ref());
            if let Some((folder, stored)) = label(run, names::RUN).zip(stored) {
                runs.push((folder.to_owned(), files(&client, name(run), stored).await?));
            }
        }
        Ok(Results { files: files(&client, experiment, stored).await?, runs })
    })
}

async fn files(client: &Client, experiment: &str, config_map: &str) -> Result<Files> {
    let api = Api::<ConfigMap>::default_namespaced(client.clone());
    let fetch = async |name: &str| {
        api.get(name).await.with_context(|| format!("cannot read the results in ConfigMap {name}"))
    };
    let stored = fetch(config_map).await?;
    let mut pieces = Vec::new();
    for piece in 0..requests::announced(&stored) {
        pieces.push(fetch(&names::requests(experiment, piece)).await?);
    }
    let mut files = results::read(stored)
        .with_context(|| format!("the results in ConfigMap {config_map} are damaged"))?;
    if !pieces.is_empty() {
        let damaged = || format!("the {} of Experiment {experiment} is damaged", log::FILE);
        files.push((log::FILE.into(), requests::read(pieces).with_context(damaged)?));
    }
    Ok(files)
}

impl Place {
    async fn connect(&self) -> Result<Client> {
        let config = match self.context.clone() {
            None => Config::infer().await.map_err(anyhow::Error::from),
            context => Config::from_kubeconfig(&KubeConfigOptions { context, ..Default::default() })
                .await
                .map_err(Into::into),
        };
        let mut config = config.context("cannot find a Kubernetes cluster; check that kubectl works here")?;
        config.default_namespace = self.namespace.clone().unwrap_or(config.default_namespace);
        Ok(Client::try_from(config)?)
    }
}

trait Namespaced:
    kube::Resource<Scope = k8s_openapi::NamespaceResourceScope, DynamicType = ()>
    + Clone
    + std::fmt::Debug
    + DeserializeOwned
{
}
impl<
    K: kube::Resource<Scope = k8s_openapi::NamespaceResourceScope, DynamicType = ()>
        + Clone
        + std::fmt::Debug
        + DeserializeOwned,
> Namespaced for K
{
}

async fn list<K: Namespaced>(client: &Client, parameters: &ListParams) -> Result<Vec<K>> {
    match Api::<K>::default_namespaced(client.clone()).list(parameters).await {
        Err(kube::Error::Api(status)) if status.code == 404 => {
            bail!("this Kubernetes knows no {}; install Sojourn's chart", K::kind(&()))
        }
        listed => {
            Ok(listed.map_err(crate::error::Error::api(format!("cannot list {}", K::plural(&()))))?.items)
        }
    }
}

/// By listing, so that a mistyped name can be answered with the right ones.
async fn get<K: Namespaced>(client: &Client, wanted: &str) -> Result<K> {
    let all: Vec<K> = list(client, &ListParams::default()).await?;
    let known = all.iter().map(name).collect::<Vec<_>>().join(", ");
    let cure =
        if known.is_empty() { "name its namespace with -n".into() } else { format!("there are: {known}") };
    let missing = NotFound(format!(
        "no {} `{wanted}` in namespace {}; {cure}",
        K::kind(&()),
        client.default_namespace()
    ));
    Ok(all.into_iter().find(|object| name(object) == wanted).ok_or(missing)?)
}

impl PodState {
    fn of(pod: &Pod) -> Self {
        let state = match pods::trouble(pod) {
            Some(why) => why.reason,
            None if is_being_deleted(pod) => "Stopping".into(),
            None if pods::is_ready(pod) => "Ready".into(),
            None => "Starting".into(),
        };
        Self {
            name: name(pod).into(),
            host: pod.spec.as_ref().and_then(|spec| spec.node_name.clone()),
            state,
        }
    }
}

impl ExperimentState {
    fn of(experiment: &Experiment, cluster: &str) -> Option<Self> {
        let status = experiment.status.as_ref()?;
        let state = conditions::find(&status.conditions, COMPLETE)?.clone();
        let named = status.cluster.as_deref().or(experiment.spec.0["cluster"].as_str());
        (named == Some(cluster)).then(|| Self {
            name: name(experiment).into(),
            state: state.reason,
            message: state.message,
        })
    }
}

impl Happening {
    fn of(event: Event) -> Self {
        Self {
            time: event.last_timestamp.map(|time| time.0.to_string()).unwrap_or_default(),
            reason: event.reason.unwrap_or_default(),
            message: event.message.unwrap_or_default(),
        }
    }
}
