//! Starts a cluster's control loop from what an earlier operator stored.

use std::sync::Arc;

use k8s_openapi::api::core::v1::{ConfigMap, Secret};
use kube::api::PostParams;
use sojourn_control::Controller;
use sojourn_crds::StorageClusterSpec;
use sojourn_crds::kubernetes::StorageCluster;
use sojourn_wire::admin::Token;
use sojourn_wire::clock;

use crate::children::Child;
use crate::conditions::Why;
use crate::context::{Context, name};
use crate::control::{ControlLoop, Loops, Orders};
use crate::error::{Error, Result};
use crate::events::{self, Severity};
use crate::names;
use crate::resources::{map, secret};

pub async fn control_loop(
    context: &Arc<Context>,
    cluster: &Arc<StorageCluster>,
    orders: &Orders,
) -> Result<Arc<ControlLoop>> {
    let running = context.loops.of(cluster);
    let token = token(context, cluster, running.as_ref().map(|control| &control.token)).await?;
    if let Some(control) = running.filter(|control| control.token.secret() == token.secret()) {
        return Ok(control);
    }
    context.loops.stop(cluster).await;
    let controller = restore(context, cluster, &orders.spec).await?;
    Ok(Loops::start(context, cluster.clone(), token, orders.clone(), controller))
}

/// A deleted Secret comes back with the token that the pods hold, as long as this process knows it.
async fn token(context: &Context, cluster: &StorageCluster, known: Option<&Token>) -> Result<Token> {
    let (api, name) = (context.api::<Secret>(cluster), names::token(name(cluster)));
    let token = known.cloned().unwrap_or_else(Token::random);
    let wanted = secret::build(cluster, &token);
    match api.get_opt(&name).await.map_err(Error::api(format!("cannot read Secret {name}")))? {
        Some(live) => {
            Child::new(&wanted).may_replace(&live.metadata)?;
            secret::read(&live).ok_or(Error::BadToken(name))
        }
        None => {
            let created = api.create(&PostParams::default(), &wanted).await;
            created.map(|_| token).map_err(Error::api(format!("cannot create Secret {name}")))
        }
    }
}

async fn restore(
    context: &Context,
    cluster: &StorageCluster,
    spec: &StorageClusterSpec,
) -> Result<Controller> {
    // If the state is lost, the nodes that serve must not be stopped before a new map has left them out.
    let serving = cluster.status.as_ref().map_or(0, |status| status.nodes);
    let afresh = Controller::new(
        StorageClusterSpec { nodes: spec.nodes.max(serving), ..spec.clone() },
        None,
        clock::now(),
    );
    let name = names::map(name(cluster));
    let stored = context.api::<ConfigMap>(cluster).get_opt(&name).await;
    let Some(stored) = stored.map_err(Error::api(format!("cannot read ConfigMap {name}")))? else {
        return Ok(afresh);
    };
    Child::new(&map::build(cluster, &afresh)).may_replace(&stored.metadata)?;
    if let Some(cause) = map::newer_format(&stored) {
        return Err(Error::NewerFormat { name, cause });
    }
    Ok(match map::read(&stored) {
        Ok(state) => Controller::new(spec.clone(), Some(state), clock::now()),
        Err(error) => {
            let why = Why::new(
                "StateLost",
                format!("ConfigMap {name} is unreadable, so a new map will be made: {error}"),
            );
            events::publish(context, cluster, Severity::Warning, why);
            afresh
        }
    })
}
