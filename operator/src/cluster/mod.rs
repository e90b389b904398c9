//! The StorageCluster reconciler: validate, start the control loop, build, apply, report.

mod peers;
mod start;
mod status;
mod workloads;

use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::api::core::v1::Namespace;
use k8s_openapi::api::networking::v1::NetworkPolicy;
use kube::Api;
use kube::api::{DeleteParams, PostParams};
use kube::runtime::controller::Action;
use sojourn_crds::kubernetes::{ClusterStatus, StorageCluster};

use self::status::Facts;
use self::workloads::Workloads;
use crate::conditions::{self, SETTLED, Why};
use crate::context::{Context, belongs_to, is_being_deleted, label, name, namespace};
use crate::control::Orders;
use crate::error::{Error, Result};
use crate::resources::{Blueprint, Circumstances};
use crate::{events, names};

/// For what is not watched: the Secret, the namespace's labels, and Events. Looking again writes nothing.
const LOOK_AGAIN_SETTLED: Duration = Duration::from_secs(30);
const LOOK_AGAIN_UNSETTLED: Duration = Duration::from_secs(5);

pub async fn reconcile(cluster: Arc<StorageCluster>, context: Arc<Context>) -> Result<Action> {
    let paused = cluster.is_paused();
    let (orders, mut refusal) = match cluster.valid_spec() {
        Ok(spec) => (Some(Orders { spec, generation: cluster.metadata.generation, paused }), None),
        // A cluster that is edited into something invalid goes on under its last valid spec.
        Err(invalid) => {
            let last_valid = context.loops.of(&cluster).map(|control| Orders { paused, ..control.orders() });
            (last_valid, Some(Why::new("InvalidSpec", invalid)))
        }
    };
    if let Some(orders) = orders
        && let Err(error) = carry_out(&context, &cluster, orders).await
    {
        refusal = refusal.or(Some(error.into_refusal()?));
    }
    let control = context.loops.of(&cluster);
    let view = control.as_ref().map(|control| control.view());
    if view == Some(None) && refusal.is_none() {
        // The loop calls back after its first look. Until then, the old status is the best there is.
        return Ok(Action::requeue(LOOK_AGAIN_UNSETTLED));
    }
    let workloads = Workloads::of(&context, &cluster);
    let facts = Facts {
        refusal,
        paused,
        has_claims: workloads.has_claims(),
        unfinished: workloads.unfinished(&context).await.or_else(|| peers::unready(&context, &cluster)),
        control: control.map(|control| control.orders().spec).zip(view.flatten()),
    };
    let status = status::build(&cluster, &facts);
    let settled = conditions::is_true(&status.conditions, SETTLED);
    report(&context, &cluster, status).await?;
    Ok(Action::requeue(if settled { LOOK_AGAIN_SETTLED } else { LOOK_AGAIN_UNSETTLED }))
}

async fn carry_out(context: &Arc<Context>, cluster: &Arc<StorageCluster>, orders: Orders) -> Result<()> {
    let control = start::control_loop(context, cluster, &orders).await?;
    if orders.paused {
        control.order(Orders { paused: true, ..control.orders() });
        return Ok(());
    }
    control.order(orders.clone());
    let blueprint = Blueprint {
        cluster: cluster.clone(),
        spec: orders.spec,
        defaults: context.defaults.clone(),
        token: control.token.clone(),
    };
    let restricted = is_restricted(context, namespace(&**cluster)).await?;
    for child in &blueprint.children(Circumstances { running_nodes: control.running_nodes(), restricted }) {
        control.applier.apply(context, child).await?;
    }
    if blueprint.spec.kubernetes.network_policy.is_none() {
        remove_network_policies(context, cluster).await?;
    }
    Workloads::of(context, cluster).unblock_rollout(context).await
}

async fn remove_network_policies(context: &Context, cluster: &StorageCluster) -> Result<()> {
    for policy in names::network_policies(name(cluster)) {
        let live = context.caches.child("NetworkPolicy", namespace(cluster), &policy);
        if live.is_some_and(|live| belongs_to(&*live, cluster) && !is_being_deleted(&*live)) {
            let deleted =
                context.api::<NetworkPolicy>(cluster).delete(&policy, &DeleteParams::default()).await;
            deleted.map_err(Error::api(format!("cannot delete NetworkPolicy {policy}")))?;
        }
    }
    Ok(())
}

async fn is_restricted(context: &Context, namespace: &str) -> Result<bool> {
    let found = Api::<Namespace>::all(context.client.clone()).get_metadata(namespace).await;
    let found = found.map_err(Error::api(format!("cannot read Namespace {namespace}")))?;
    Ok(label(&found, "pod-security.kubernetes.io/enforce") == Some("restricted"))
}

/// Writes only a change. The write names the version that it is based on, so each change is announced once.
async fn report(context: &Context, cluster: &StorageCluster, status: ClusterStatus) -> Result<()> {
    let before = cluster.status.clone().unwrap_or_default();
    if before == status {
        return Ok(());
    }
    let updated = StorageCluster { status: Some(status.clone()), ..cluster.clone() };
    let api = context.api::<StorageCluster>(cluster);
    api.replace_status(name(cluster), &PostParams::default(), &updated)
        .await
        .map_err(Error::api("cannot write the status"))?;
    for (severity, condition) in status::news(&before, &status) {
        events::announce(context, cluster, severity, condition);
    }
    Ok(())
}
