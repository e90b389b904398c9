//! A control loop for each cluster, and the handle through which the reconcilers talk to it.

mod run;
mod task;

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use parking_lot::Mutex;
use sojourn_control::{Controller, Outlook};
use sojourn_crds::StorageClusterSpec;
use sojourn_crds::kubernetes::{Experiment, StorageCluster};
use sojourn_wire::admin::Token;
use sojourn_wire::node::IoStatus;
use tokio::sync::Notify;
use tokio::task::JoinHandle;

pub use self::run::{Outcome, Run, Stage};
use crate::children::Applier;
use crate::context::{Context, uid};

/// What the reconciler wants of the loop.
#[derive(Clone, Debug, PartialEq)]
pub struct Orders {
    pub spec: StorageClusterSpec,
    /// Of the StorageCluster that `spec` is from.
    pub generation: Option<i64>,
    pub paused: bool,
}

/// What the loop knows, for the status and the metrics.
#[derive(Clone, Debug, PartialEq)]
pub struct View {
    /// Of the orders that it follows.
    pub generation: Option<i64>,
    pub outlook: Outlook,
    /// The share that the SLA asks for.
    pub objective: f64,
    pub ready: bool,
    pub settled: bool,
    /// Whether the size is held for an experiment that has yet to start.
    pub preparing: bool,
    /// Without repeats.
    pub io: Vec<IoStatus>,
    /// Why it cannot get on: a node cannot fill, or the state cannot be stored.
    pub obstacle: Option<crate::conditions::Why>,
}

pub struct ControlLoop {
    /// As it was at the loop's start. The spec to follow is in the orders.
    pub cluster: Arc<StorageCluster>,
    pub token: Token,
    pub applier: Applier,
    orders: Mutex<Orders>,
    /// Experiments take turns at this one place.
    run: Mutex<Option<Arc<Run>>>,
    news: Notify,
    running_nodes: AtomicU32,
    view: Mutex<Option<View>>,
}

impl ControlLoop {
    pub fn orders(&self) -> Orders {
        self.orders.lock().clone()
    }

    pub fn order(&self, orders: Orders) {
        if std::mem::replace(&mut *self.orders.lock(), orders.clone()) != orders {
            self.news.notify_one();
        }
    }

    /// It follows from a state that has been stored.
    pub fn running_nodes(&self) -> u32 {
        self.running_nodes.load(Ordering::Relaxed)
    }

    /// `None` until the first observation.
    pub fn view(&self) -> Option<View> {
        self.view.lock().clone()
    }

    pub fn run(&self) -> Option<Arc<Run>> {
        self.run.lock().clone()
    }

    /// Says whether the place was free, or already that experiment's.
    pub fn admit(&self, run: Arc<Run>) -> bool {
        let mut place = self.run.lock();
        let free = place.as_ref().is_none_or(|holder| holder.is_of(&run.experiment));
        if free {
            *place = Some(run);
            self.news.notify_one();
        }
        free
    }

    pub fn release(&self, experiment: &Experiment) {
        if self.run.lock().take_if(|run| run.is_of(experiment)).is_some() {
            self.news.notify_one();
        }
    }
}

/// By the clusters' UIDs. A loop ends by itself when its cluster is deleted.
#[derive(Default)]
pub struct Loops(Mutex<HashMap<String, Running>>);

struct Running {
    handle: Arc<ControlLoop>,
    task: JoinHandle<()>,
}

impl Loops {
    pub fn all(&self) -> Vec<Arc<ControlLoop>> {
        let mut loops = self.0.lock();
        loops.retain(|_, running| !running.task.is_finished());
        loops.values().map(|running| running.handle.clone()).collect()
    }

    pub fn of(&self, cluster: &StorageCluster) -> Option<Arc<ControlLoop>> {
        self.all().into_iter().find(|handle| uid(&*handle.cluster) == uid(cluster))
    }

    pub fn run_of(&self, experiment: &Experiment) -> Option<Arc<Run>> {
        self.all().iter().filter_map(|handle| handle.run()).find(|run| run.is_of(experiment))
    }

    pub fn release(&self, experiment: &Experiment) {
        self.all().iter().for_each(|handle| handle.release(experiment));
    }

    pub fn start(
        context: &Arc<Context>,
        cluster: Arc<StorageCluster>,
        token: Token,
        orders: Orders,
        controller: Controller,
    ) -> Arc<ControlLoop> {
        let handle = Arc::new(ControlLoop {
            cluster,
            token,
            applier: Applier::default(),
            orders: Mutex::new(orders),
            run: Mutex::new(None),
            news: Notify::new(),
            running_nodes: AtomicU32::new(controller.running_nodes()),
            view: Mutex::new(None),
        });
        let task = tokio::spawn(task::Task::new(context.clone(), handle.clone(), controller).run());
        context.loops.0.lock().insert(uid(&*handle.cluster).into(), Running { handle: handle.clone(), task });
        handle
    }

    pub async fn stop(&self, cluster: &StorageCluster) {
        let running = self.0.lock().remove(uid(cluster));
        if let Some(Running { task, .. }) = running {
            task.abort();
            drop(task.await);
        }
    }

    pub async fn stop_all(&self) {
        for handle in self.all() {
            self.stop(&handle.cluster).await;
        }
    }
}
