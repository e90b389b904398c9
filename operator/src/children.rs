//! Writes the objects that a StorageCluster or an Experiment owns, and only when they need it.

use std::collections::HashMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use kube::api::{ApiResource, DynamicObject, Patch, PatchParams};
use kube::{Api, Resource};
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::context::Context;
use crate::error::{Error, Result};
use crate::names;

/// An object as it should be.
#[derive(Clone, Debug)]
pub struct Child {
    kind: ApiResource,
    metadata: ObjectMeta,
    manifest: Value,
}

impl Child {
    pub fn new<K: Resource<DynamicType = ()> + Serialize>(object: &K) -> Self {
        Self { kind: ApiResource::erase::<K>(&()), metadata: object.meta().clone(), manifest: json!(object) }
    }

    fn name(&self) -> &str {
        self.metadata.name.as_deref().unwrap_or_default()
    }

    /// Applying is forced, so without this check a clash of names would take over someone else's object.
    pub fn may_replace(&self, live: &ObjectMeta) -> Result<()> {
        let controller = |metadata: &ObjectMeta| {
            metadata.owner_references.iter().flatten().find(|owner| owner.controller == Some(true)).cloned()
        };
        let labelled = |key| {
            live.labels.as_ref().and_then(|labels| labels.get(key))
                == self.metadata.labels.as_ref().and_then(|labels| labels.get(key))
        };
        let (kind, name) = (self.kind.kind.clone(), self.name().to_owned());
        match (controller(live), controller(&self.metadata)) {
            _ if live.deletion_timestamp.is_some() => Err(Error::Lingering { kind, name }),
            (Some(theirs), Some(ours)) if theirs.uid == ours.uid => Ok(()),
            (Some(theirs), Some(ours)) if (&theirs.kind, &theirs.name) == (&ours.kind, &ours.name) => {
                Err(Error::Lingering { kind, name })
            }
            // Left by `kubectl delete --cascade=orphan`, or restored from a backup.
            (None, _) if labelled(names::MANAGED_BY) && labelled(names::CLUSTER) => Ok(()),
            _ => Err(Error::NameTaken { kind, name }),
        }
    }
}

/// Remembers what each write asked for and what came of it. While both stay the same, no write is needed.
#[derive(Default)]
pub struct Applier {
    /// By kind and name.
    written: Mutex<HashMap<(String, String), (u64, u64)>>,
}

impl Applier {
    pub async fn apply(&self, context: &Context, child: &Child) -> Result<()> {
        let (kind, name) = (&child.kind.kind, child.name());
        let namespace = child.metadata.namespace.as_deref().unwrap_or_default();
        let (key, wanted) = ((kind.clone(), name.to_owned()), digest(&child.manifest));
        let api = Api::<DynamicObject>::namespaced_with(context.client.clone(), namespace, &child.kind);
        match context.caches.child(kind, namespace, name) {
            Some(live) if self.written.lock().get(&key) == Some(&(wanted, fingerprint(&live))) => {
                return Ok(());
            }
            Some(live) => child.may_replace(&live.metadata)?,
            None => {
                let live =
                    api.get_opt(name).await.map_err(Error::api(format!("cannot read {kind} {name}")))?;
                live.map_or(Ok(()), |live| child.may_replace(&live.metadata))?;
            }
        }
        let (parameters, patch) =
            (PatchParams::apply(names::OPERATOR).force(), Patch::Apply(&child.manifest));
        let written = api.patch(name, &parameters, &patch).await;
        let live = written.map_err(Error::api(format!("cannot write {kind} {name}")))?;
        self.written.lock().insert(key, (wanted, fingerprint(&live)));
        Ok(())
    }
}

fn digest(value: &Value) -> u64 {
    xxh3_64(value.to_string().as_bytes())
}

/// Changes with any edit, but not with the status.
fn fingerprint(live: &DynamicObject) -> u64 {
    let ObjectMeta { uid, labels, annotations, owner_references, .. } = &live.metadata;
    digest(&json!([uid, labels, annotations, owner_references, live.data.get("spec"), live.data.get("data")]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resources::{fixtures, services};

    fn service() -> (Child, DynamicObject) {
        let child = Child::new(&services::for_clients(&fixtures::blueprint(json!({}))));
        let live = serde_json::from_value(child.manifest.clone()).unwrap();
        (child, live)
    }

    #[test]
    fn only_an_edit_changes_the_fingerprint() {
        let (_, mut live) = service();
        let before = fingerprint(&live);
        live.data["status"] = json!({"loadBalancer": {}});
        live.metadata.resource_version = Some("7".into());
        assert_eq!(fingerprint(&live), before);
        live.data["spec"]["type"] = json!("NodePort");
        assert_ne!(fingerprint(&live), before);
    }

    #[test]
    fn an_orphan_is_adopted_and_a_stranger_is_left_alone() {
        let (child, mut live) = service();
        assert!(child.may_replace(&live.metadata).is_ok());
        live.metadata.owner_references.as_mut().unwrap()[0].uid = "of an earlier cluster".into();
        assert!(matches!(child.may_replace(&live.metadata), Err(Error::Lingering { .. })));
        live.metadata.owner_references = None;
        assert!(child.may_replace(&live.metadata).is_ok());
        live.metadata.labels = None;
        assert!(matches!(child.may_replace(&live.metadata), Err(Error::NameTaken { .. })));
    }
}
