//! Carries out this node's part of an experiment's faults.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use sojourn_crds::FaultPlan;
use sojourn_storage::Faults;
use sojourn_wire::clock;
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::store::Store;

/// As a shell reports SIGKILL, which the first process of a container cannot send itself.
const KILLED: i32 = 137;
/// How soon a pause ends after its plan is called off.
const PAUSE_CHECK: Duration = Duration::from_millis(100);

pub struct Injector {
    store: Arc<Store>,
    born: Duration,
    /// The plan's start, and what calls its kill off.
    plan: Mutex<Option<(Duration, DropGuard)>>,
}

impl Injector {
    pub fn new(store: Arc<Store>) -> Self {
        Self { store, born: clock::now(), plan: Mutex::new(None) }
    }

    pub fn plan_start(&self) -> Option<Duration> {
        self.plan.lock().as_ref().map(|(start, _)| *start)
    }

    pub fn follow(&self, plan: Option<FaultPlan>) {
        let faults = plan.as_ref().map_or_else(Faults::default, |plan| Faults::new(plan, self.store.id));
        let called_off = CancellationToken::new();
        if let Some(death) = faults.death(self.born) {
            tokio::spawn(called_off.clone().run_until_cancelled_owned(async move {
                tokio::time::sleep_until(clock::instant(death)).await;
                // No reply is finished, and nothing is flushed.
                std::process::exit(KILLED)
            }));
        }
        self.store.state.lock().disks.faults = faults;
        *self.plan.lock() = plan.map(|plan| (plan.start, called_off.drop_guard()));
    }
}

/// Returns once the node is not paused.
pub async fn sit_out_pause(store: &Store) {
    let next_look = || {
        let faults = &store.state.lock().disks.faults;
        let now = (!faults.is_empty()).then(clock::now)?;
        Some(faults.resumes_at(now).min(now + PAUSE_CHECK)).filter(|time| *time > now)
    };
    while let Some(time) = next_look() {
        Box::pin(tokio::time::sleep_until(clock::instant(time))).await;
    }
}
