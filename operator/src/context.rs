//! What the reconcilers and the control loops share.

use std::sync::atomic::AtomicU64;

use k8s_openapi::NamespaceResourceScope;
use kube::{Api, Client, Resource};

use crate::PodDefaults;
use crate::control::Loops;
use crate::watch::Caches;

pub struct Context {
    pub client: Client,
    pub defaults: PodDefaults,
    pub caches: Caches,
    pub loops: Loops,
    pub failed_reconciliations: AtomicU64,
}

impl Context {
    pub fn new(client: Client, defaults: PodDefaults, caches: Caches) -> Self {
        Self { client, defaults, caches, loops: Loops::default(), failed_reconciliations: AtomicU64::new(0) }
    }

    /// For objects in the namespace of `neighbour`.
    pub fn api<K>(&self, neighbour: &impl Resource) -> Api<K>
    where
        K: Resource<Scope = NamespaceResourceScope, DynamicType = ()>,
    {
        Api::namespaced(self.client.clone(), namespace(neighbour))
    }
}

// The API server gives every object of ours these three.

pub fn namespace(object: &impl Resource) -> &str {
    object.meta().namespace.as_deref().unwrap_or_default()
}

pub fn name(object: &impl Resource) -> &str {
    object.meta().name.as_deref().unwrap_or_default()
}

pub fn uid(object: &impl Resource) -> &str {
    object.meta().uid.as_deref().unwrap_or_default()
}

pub fn label<'a>(object: &'a impl Resource, key: &str) -> Option<&'a str> {
    object.meta().labels.as_ref()?.get(key).map(String::as_str)
}

pub fn is_being_deleted(object: &impl Resource) -> bool {
    object.meta().deletion_timestamp.is_some()
}

pub fn belongs_to(child: &impl Resource, owner: &impl Resource) -> bool {
    child.meta().owner_references.iter().flatten().any(|reference| reference.uid == uid(owner))
}
