//! Events: one for each decision, and for each turn in an object's fortunes.
//!
//! kube's recorder folds Events with one reason into a series, which would keep only the first decision's message.

use k8s_openapi::api::core::v1::{Event, EventSource};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, ObjectMeta};
use kube::Resource;
use kube::api::{ListParams, PostParams};

use crate::conditions::{self, Why};
use crate::context::{Context, name, namespace, uid};
use crate::names;

#[derive(Clone, Copy, Debug)]
pub enum Severity {
    Normal,
    Warning,
}

/// Does not wait: an Event is not worth holding anything up for.
pub fn publish(context: &Context, about: &impl Resource<DynamicType = ()>, severity: Severity, why: Why) {
    tracing::info!(parent: None, "{}/{}: {}: {}", namespace(about), name(about), why.reason, why.message);
    let event = Event {
        metadata: ObjectMeta { generate_name: Some(format!("{}.", name(about))), ..ObjectMeta::default() },
        involved_object: about.object_ref(&()),
        type_: Some(format!("{severity:?}")),
        reason: Some(why.reason),
        message: Some(why.message),
        source: Some(EventSource { component: Some(names::OPERATOR.into()), host: None }),
        first_timestamp: Some(conditions::now()),
        last_timestamp: Some(conditions::now()),
        count: Some(1),
        ..Event::default()
    };
    let api = context.api::<Event>(about);
    tokio::spawn(async move {
        if let Err(error) = api.create(&PostParams::default(), &event).await {
            tracing::warn!("cannot record an Event: {error}");
        }
    });
}

pub fn announce(
    context: &Context,
    about: &impl Resource<DynamicType = ()>,
    severity: Severity,
    condition: &Condition,
) {
    publish(context, about, severity, Why::new(&condition.reason, &condition.message));
}

/// Why a StatefulSet or a Job cannot create its pods: a quota, or an admission policy. It says so only in Events.
pub async fn refusal_of_pods(context: &Context, workload: &impl Resource) -> Option<Why> {
    let selector = ListParams::default().fields(&format!("involvedObject.uid={}", uid(workload)));
    let events = context.api::<Event>(workload).list(&selector).await.ok()?;
    let failed = |event: &Event| event.reason.as_deref() == Some("FailedCreate");
    let latest = events.into_iter().max_by_key(|event| (event.last_timestamp.clone(), failed(event)))?;
    failed(&latest).then(|| Why::new("FailedCreate", latest.message.unwrap_or_default()))
}
