//! The documents of one or more spec files, read as Kubernetes would read them.

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::parse::{from_value, unknown, yaml_documents};
use crate::{ExperimentSpec, Invalid, StorageClusterSpec};

pub const API_VERSION: &str = "sojourn.dev/v1alpha1";
/// Kubernetes allows 63 characters in a label, and the children's names and revisions add to this one.
pub(crate) const MAX_NAME_CHARS: usize = 40;

/// A spec and its `metadata.name`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Named<T> {
    pub name: String,
    pub spec: T,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Manifest {
    pub clusters: Vec<Named<StorageClusterSpec>>,
    pub experiments: Vec<Named<ExperimentSpec>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
struct Document {
    api_version: String,
    kind: String,
    metadata: Metadata,
    spec: Option<Value>,
    /// Present in what `kubectl get -o yaml` saves.
    #[serde(rename = "status")]
    _status: Option<Value>,
}

#[derive(Deserialize)]
struct Metadata {
    name: String,
}

impl<T> Named<T> {
    /// Refuses a name that could not stand in the names of Kubernetes objects.
    pub fn check_name(name: &str) -> Result<(), Invalid> {
        let well_formed = name.len() <= MAX_NAME_CHARS
            && name.starts_with(|first: char| first.is_ascii_lowercase())
            && !name.ends_with('-')
            && name.chars().all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-');
        if well_formed {
            return Ok(());
        }
        let problem = format!(
            "`{name}` is not a valid name; use up to {MAX_NAME_CHARS} lower-case letters, digits and inner dashes, \
             starting with a letter"
        );
        Err(Invalid::new("metadata.name", problem))
    }
}

impl Manifest {
    /// Reads one file. Its clusters are validated here; an experiment needs its cluster, see [`Self::cluster_of`].
    pub fn parse(bytes: &[u8]) -> Result<Self, Invalid> {
        let mut manifest = Self::default();
        for document in yaml_documents(bytes)? {
            // Other objects, such as a Namespace or a trace's ConfigMap, are there for kubectl alone.
            if document["apiVersion"] != "v1" || is_our_kind(&document["kind"]) {
                manifest.add(from_value(document, "")?)?;
            }
        }
        Ok(manifest)
    }

    fn add(&mut self, document: Document) -> Result<(), Invalid> {
        if document.api_version != API_VERSION {
            let problem =
                format!("`{}` is not known to this version; write {API_VERSION}", document.api_version);
            return Err(Invalid::new("apiVersion", problem));
        }
        let name = document.metadata.name;
        Named::<()>::check_name(&name)?;
        let spec = document.spec.unwrap_or_else(|| json!({}));
        let mut one = Self::default();
        match document.kind.as_str() {
            "StorageCluster" => {
                let spec: StorageClusterSpec = from_value(spec, "spec")?;
                spec.validate()?;
                one.clusters.push(Named { name, spec });
            }
            "Experiment" => one.experiments.push(Named { name, spec: from_value(spec, "spec")? }),
            other => return Err(Invalid::new("kind", unknown("kind", other, &KINDS))),
        }
        self.extend(one)
    }

    /// Takes in another file's objects.
    pub fn extend(&mut self, other: Self) -> Result<(), Invalid> {
        append_distinct(&mut self.clusters, other.clusters, "StorageCluster")?;
        append_distinct(&mut self.experiments, other.experiments, "Experiment")
    }

    /// Finds the cluster that `experiment` runs on, and validates the experiment against it.
    pub fn cluster_of(&self, experiment: &ExperimentSpec) -> Result<&Named<StorageClusterSpec>, Invalid> {
        let names: Vec<_> = self.clusters.iter().map(|cluster| cluster.name.as_str()).collect();
        let refuse = |problem| Invalid::new("spec.cluster", problem);
        let cluster = match (experiment.cluster.as_str(), self.clusters.as_slice()) {
            (_, []) => Err(refuse("there is no StorageCluster; add one, or name its file too".to_owned())),
            ("", [only]) => Ok(only),
            ("", _) => {
                Err(refuse(format!("there are several StorageClusters; name one of {}", names.join(", "))))
            }
            (name, clusters) => clusters
                .iter()
                .find(|cluster| cluster.name == name)
                .ok_or_else(|| refuse(unknown("StorageCluster", name, &names))),
        }?;
        experiment.validate(&cluster.spec)?;
        Ok(cluster)
    }
}

const KINDS: [&str; 2] = ["StorageCluster", "Experiment"];

fn is_our_kind(kind: &Value) -> bool {
    KINDS.iter().any(|ours| kind == ours)
}

fn append_distinct<T>(known: &mut Vec<Named<T>>, more: Vec<Named<T>>, kind: &str) -> Result<(), Invalid> {
    for object in more {
        if known.iter().any(|other| other.name == object.name) {
            let problem = format!("two {kind}s are named `{}`; rename or remove one", object.name);
            return Err(Invalid::new("metadata.name", problem));
        }
        known.push(object);
    }
    Ok(())
}
