//! Copies of the objects that concern the operator, and the queues that their changes feed.

use std::convert::Infallible;
use std::fmt::Debug;
use std::hash::Hash;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::{StreamExt, stream};
use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::apps::v1::{Deployment, StatefulSet};
use k8s_openapi::api::batch::v1::Job;
use k8s_openapi::api::core::v1::{ConfigMap, Pod, Service};
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::api::{ApiResource, DynamicObject};
use kube::runtime::controller::{self, Action, applier};
use kube::runtime::reflector::{ObjectRef, Store, store::Writer};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, Resource};
use serde::de::DeserializeOwned;
use sojourn_crds::kubernetes::{Experiment, StorageCluster};
use tokio::sync::mpsc;

use crate::context::{Context, belongs_to, is_being_deleted, label, name, namespace};
use crate::error::{Error, Result};
use crate::names::{self, Component};

const QUEUE_LENGTH: usize = 256;
/// Pods change in bursts.
const DEBOUNCE: Duration = Duration::from_millis(50);
const RECONCILIATIONS_AT_ONCE: u16 = 8;
const RETRY_SOON: Duration = Duration::from_secs(1);
const RETRY_LATER: Duration = Duration::from_secs(10);

pub struct Caches {
    pub clusters: Store<StorageCluster>,
    pub experiments: Store<Experiment>,
    pub pods: Store<Pod>,
    children: Vec<(ApiResource, Store<DynamicObject>)>,
    pub triggers: Triggers,
}

#[derive(Clone)]
pub struct Triggers {
    clusters: mpsc::Sender<ObjectRef<StorageCluster>>,
    experiments: mpsc::Sender<ObjectRef<Experiment>>,
}

pub struct Queues {
    pub clusters: Queue<StorageCluster>,
    pub experiments: Queue<Experiment>,
}

pub struct Queue<K: Resource<DynamicType = ()> + 'static> {
    store: Store<K>,
    requests: mpsc::Receiver<ObjectRef<K>>,
}

impl Caches {
    pub fn start(client: &Client, namespace: Option<&str>) -> (Self, Queues) {
        let (clusters, cluster_requests) = mpsc::channel(QUEUE_LENGTH);
        let (experiments, experiment_requests) = mpsc::channel(QUEUE_LENGTH);
        let triggers = Triggers { clusters, experiments };
        let ours = format!(
            "{}={},{}!={}",
            names::MANAGED_BY,
            names::OPERATOR,
            names::COMPONENT,
            Component::Results.name()
        );
        // Secrets are left out: watching them takes the right to list everyone's.
        let kinds = [
            ApiResource::erase::<StatefulSet>(&()),
            ApiResource::erase::<Deployment>(&()),
            ApiResource::erase::<Service>(&()),
            ApiResource::erase::<PodDisruptionBudget>(&()),
            ApiResource::erase::<NetworkPolicy>(&()),
            ApiResource::erase::<ConfigMap>(&()),
            ApiResource::erase::<Job>(&()),
        ];
        let watch_child = |kind: ApiResource| {
            let api = match namespace {
                Some(namespace) => Api::namespaced_with(client.clone(), namespace, &kind),
                None => Api::all_with(client.clone(), &kind),
            };
            (kind.clone(), follow(api, kind, &ours, triggers.clone(), Owner::of))
        };
        let (cluster, experiment) = (
            |cluster: &StorageCluster| Some(Owner::Cluster(ObjectRef::from_obj(cluster))),
            |experiment: &Experiment| Some(Owner::Experiment(ObjectRef::from_obj(experiment))),
        );
        let caches = Self {
            clusters: follow(api(client, namespace), (), "", triggers.clone(), cluster),
            experiments: follow(api(client, namespace), (), "", triggers.clone(), experiment),
            pods: follow(api(client, namespace), (), &ours, triggers.clone(), Owner::of),
            children: kinds.map(watch_child).into(),
            triggers,
        };
        let queues = Queues {
            clusters: Queue { store: caches.clusters.clone(), requests: cluster_requests },
            experiments: Queue { store: caches.experiments.clone(), requests: experiment_requests },
        };
        (caches, queues)
    }

    /// A cache that has not been filled would make everything look deleted.
    async fn filled(&self) {
        drop(tokio::join!(
            self.clusters.wait_until_ready(),
            self.experiments.wait_until_ready(),
            self.pods.wait_until_ready(),
            futures_util::future::join_all(self.children.iter().map(|(_, store)| store.wait_until_ready())),
        ));
    }

    pub fn child(&self, kind: &str, namespace: &str, name: &str) -> Option<Arc<DynamicObject>> {
        let (kind, store) = self.children.iter().find(|(known, _)| known.kind == kind)?;
        store.get(&ObjectRef::new_with(name, kind.clone()).within(namespace))
    }

    /// Not one that is left from an earlier Experiment by the same name.
    pub fn job(&self, experiment: &Experiment, attempt: u32) -> Option<Arc<DynamicObject>> {
        let job = self.child("Job", namespace(experiment), &names::job(name(experiment), attempt));
        job.filter(|job| belongs_to(&**job, experiment))
    }
}

impl Triggers {
    /// Never waits. If the queue is full, the reconciler's own timer makes up for it.
    pub fn cluster(&self, cluster: &StorageCluster) {
        drop(self.clusters.try_send(ObjectRef::from_obj(cluster)));
    }

    pub fn experiment(&self, experiment: &Experiment) {
        drop(self.experiments.try_send(ObjectRef::from_obj(experiment)));
    }

    async fn send(&self, owner: Owner) {
        match owner {
            Owner::Cluster(cluster) => drop(self.clusters.send(cluster).await),
            Owner::Experiment(experiment) => drop(self.experiments.send(experiment).await),
        }
    }
}

impl<K> Queue<K>
where
    K: Resource<DynamicType = ()> + Clone + Debug + Send + Sync + 'static,
{
    /// Reconciles each object that is asked for, and never one twice at once.
    pub async fn serve<F>(mut self, context: Arc<Context>, reconcile: fn(Arc<K>, Arc<Context>) -> F)
    where
        F: Future<Output = Result<Action>> + Send + 'static,
    {
        let guarded = move |object: Arc<K>, context: Arc<Context>| {
            Box::pin(async move {
                context.caches.filled().await;
                // Its children are being collected, and must not be restored.
                if is_being_deleted(&*object) {
                    Ok(Action::await_change())
                } else {
                    reconcile(object, context).await
                }
            })
        };
        let retry = |object: Arc<K>, error: &Error, context: Arc<Context>| {
            if error.is_passing() {
                tracing::debug!("{} {}/{}: {error}", K::kind(&()), namespace(&*object), name(&*object));
                return Action::requeue(RETRY_SOON);
            }
            tracing::warn!("{} {}/{}: {error}", K::kind(&()), namespace(&*object), name(&*object));
            context.failed_reconciliations.fetch_add(1, Ordering::Relaxed);
            Action::requeue(RETRY_LATER)
        };
        let requests = stream::poll_fn(move |waker| self.requests.poll_recv(waker)).map(Ok::<_, Infallible>);
        let config = controller::Config::default().debounce(DEBOUNCE).concurrency(RECONCILIATIONS_AT_ONCE);
        applier(guarded, retry, context, self.store, requests, config).for_each(|_| async {}).await;
    }
}

/// Whether `object` itself still exists, and not merely another by its name.
pub fn exists<K: Resource<DynamicType = ()> + Clone>(store: &Store<K>, object: &K) -> bool {
    store
        .get(&ObjectRef::from_obj(object))
        .is_some_and(|now| now.meta().uid == object.meta().uid && !is_being_deleted(&*now))
}

enum Owner {
    Cluster(ObjectRef<StorageCluster>),
    Experiment(ObjectRef<Experiment>),
}

impl Owner {
    fn of(child: &impl Resource) -> Option<Self> {
        Some(match label(child, names::EXPERIMENT) {
            Some(experiment) => Self::Experiment(ObjectRef::new(experiment).within(namespace(child))),
            None => Self::Cluster(ObjectRef::new(label(child, names::CLUSTER)?).within(namespace(child))),
        })
    }
}

fn api<K>(client: &Client, namespace: Option<&str>) -> Api<K>
where
    K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
{
    namespace.map_or_else(|| Api::all(client.clone()), |namespace| Api::namespaced(client.clone(), namespace))
}

/// Keeps a store up to date, and queues each changed object's owner once the store shows the change.
fn follow<K>(
    api: Api<K>,
    kind: K::DynamicType,
    labels: &str,
    triggers: Triggers,
    owner: fn(&K) -> Option<Owner>,
) -> Store<K>
where
    K: Resource + Clone + Debug + DeserializeOwned + Send + Sync + 'static,
    K::DynamicType: Clone + Eq + Hash + Send + Sync,
{
    let plural = K::plural(&kind).into_owned();
    let mut writer = Writer::new(kind);
    let (store, listed) = (writer.as_reader(), writer.as_reader());
    let events = watcher(api, watcher::Config::default().labels(labels)).default_backoff();
    let mut events = events.modify(|object| object.meta_mut().managed_fields = None).boxed();
    tokio::spawn(async move {
        while let Some(event) = events.next().await {
            let Ok(event) = event.inspect_err(|error| tracing::warn!("watching {plural}: {error}")) else {
                continue;
            };
            writer.apply_watcher_event(&event);
            let owners: Vec<_> = match &event {
                watcher::Event::Apply(object) | watcher::Event::Delete(object) => {
                    owner(object).into_iter().collect()
                }
                watcher::Event::InitDone => {
                    listed.state().iter().filter_map(|object| owner(object)).collect()
                }
                watcher::Event::Init | watcher::Event::InitApply(_) => continue,
            };
            for owner in owners {
                triggers.send(owner).await;
            }
        }
    });
    store
}
