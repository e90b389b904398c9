//! Generates the field reference in docs/spec.md from the specs' types, and keeps it current.

use std::collections::BTreeMap;

use schemars::schema_for;
use serde_json::Value;
use sojourn_crds::{ExperimentSpec, StorageClusterSpec};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/spec.md");
const GENERATED_BELOW: &str =
    "<!-- Generated from the types in crds/ by: UPDATE=1 cargo test --test cli reference -->\n";
const HEADER: &str = "| Field | Type | Default | Meaning |\n|---|---|---|---|\n";

/// Where the manual says more about a field.
const FURTHER_READING: [(&str, &str); 28] = [
    ("accessPoints.c3", "routing.md#c3"),
    ("accessPoints.dns", "routing.md#dns"),
    ("accessPoints.hedge", "routing.md#hedges-and-probes"),
    ("accessPoints.placement", "routing.md#placement"),
    ("accessPoints.popularity", "routing.md#popular-keys"),
    ("accessPoints.reads", "writes.md#the-promise"),
    ("accessPoints.selection", "routing.md#selection"),
    ("accessPoints.timeout", "routing.md#failures-and-overload"),
    ("arrivals", "load.md#arrivals"),
    ("autoscaling", "autoscaling.md"),
    ("dataset.sizes", "load.md#keys-sizes-and-operations"),
    ("faults", "#faults"),
    ("keys", "load.md#keys-sizes-and-operations"),
    ("kubernetes", "kubernetes.md#pod-settings"),
    ("mix", "writes.md#in-experiments"),
    ("node.compaction", "writes.md#compaction"),
    ("node.device", "storage.md#shaped-devices"),
    ("node.io", "storage.md#engines"),
    ("node.volume", "storage.md#the-volume-format-1"),
    ("node.weights", "routing.md#placement"),
    ("origin", "storage.md#an-http-origin"),
    ("rateSeries", "traces.md#rate-series"),
    ("requireToken", "http.md#tokens"),
    ("simulation", "simulator.md"),
    ("site", "routing.md#sites"),
    ("sweep", "sweeps.md"),
    ("tenants", "load.md#tenants"),
    ("trace", "traces.md#replay"),
];

#[derive(Default)]
struct Reference {
    text: String,
    definitions: Value,
    /// Each type's fields are listed once, under the first path that has the type.
    listed: BTreeMap<String, String>,
}

/// A field's schema, without its wrapping as optional or as a list.
struct Shape {
    name: String,
    schema: Value,
    is_list: bool,
}

impl Reference {
    fn add_kind(&mut self, kind: &str, root: &Value) {
        self.definitions = root["$defs"].clone();
        self.text += &format!("\n## {kind}\n\n{}\n\n{HEADER}", sentence(root));
        let mut sections = String::new();
        for (name, field) in fields(root) {
            let shape = self.shape(field);
            match self.rows_within(name, &shape) {
                rows if rows.is_empty() => self.text += &self.row(name, root, name),
                rows => sections += &format!("\n### `{name}`\n\n{}\n\n{HEADER}{rows}", meaning(name, field)),
            }
        }
        self.text += &sections;
    }

    fn shape(&self, field: &Value) -> Shape {
        let present = field["anyOf"].as_array().map_or(field, |choices| &choices[0]);
        if let Some(items) = present.get("items") {
            return Shape { is_list: true, ..self.shape(items) };
        }
        let name = present["$ref"].as_str().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
        Shape {
            name: name.into(),
            schema: self.definitions.get(name).unwrap_or(present).clone(),
            is_list: false,
        }
    }

    fn rows_within(&mut self, path: &str, shape: &Shape) -> String {
        if shape.schema.get("properties").is_none() || self.listed.contains_key(&shape.name) {
            return String::new();
        }
        self.listed.insert(shape.name.clone(), path.to_owned());
        let mut rows = String::new();
        for (name, field) in fields(&shape.schema) {
            let inner = format!("{path}{}.{name}", if shape.is_list { "[]" } else { "" });
            rows += &self.row(&inner, &shape.schema, name);
            rows += &self.rows_within(&inner, &self.shape(field));
        }
        rows
    }

    fn row(&self, path: &str, parent: &Value, name: &str) -> String {
        let field = &parent["properties"][name];
        let shape = self.shape(field);
        let like = self.listed.get(&shape.name).filter(|first| *first != path);
        let kind = like.map_or_else(|| type_name(&shape), |first| format!("as `{first}`"));
        let is_optional_part = field.get("anyOf").is_some() && shape.schema.get("properties").is_some();
        let default = match &field["default"] {
            _ if parent["required"].as_array().is_some_and(|names| names.contains(&name.into())) => {
                "required".into()
            }
            Value::Null if is_optional_part && like.is_none() => "none".into(),
            Value::Null => String::new(),
            Value::Object(_) if like.is_none() => String::new(),
            value => {
                format!("`{}`", value.to_string().replace('"', "").replace(',', ", ").replace(':', ": "))
            }
        };
        let list = if shape.is_list { "list: " } else { "" };
        format!("| `{path}` | {list}{kind} | {default} | {} |\n", meaning(path, field)).replace("|  |", "| |")
    }
}

fn fields(schema: &Value) -> impl Iterator<Item = (&String, &Value)> {
    schema["properties"].as_object().into_iter().flatten()
}

fn type_name(Shape { name, schema, .. }: &Shape) -> String {
    let variants = schema["oneOf"].as_array().map_or(std::slice::from_ref(schema), Vec::as_slice);
    let values =
        variants.iter().flat_map(|it| it["enum"].as_array().into_iter().flatten().chain(it.get("const")));
    let values: Vec<_> = values.filter_map(Value::as_str).map(|value| format!("`{value}`")).collect();
    let kind = schema["type"].get(0).unwrap_or(&schema["type"]).as_str();
    match (name.as_str(), kind) {
        _ if !values.is_empty() => return values.join(", "),
        ("Span", _) => "duration",
        ("ByteSize", _) => "size",
        ("Column", _) => "name or number",
        (_, Some("object")) => "mapping",
        (_, Some("string")) => "text",
        (_, kind) => kind.unwrap_or("any"),
    }
    .to_owned()
}

fn sentence(schema: &Value) -> String {
    schema["description"].as_str().expect("a doc comment").split_whitespace().collect::<Vec<_>>().join(" ")
}

fn meaning(path: &str, field: &Value) -> String {
    let more = FURTHER_READING.iter().find(|(about, _)| *about == path);
    sentence(field) + &more.map(|(_, page)| format!(" [More]({page}).")).unwrap_or_default()
}

#[test]
fn the_field_reference_is_current() {
    let mut reference = Reference::default();
    reference.add_kind("StorageCluster", schema_for!(StorageClusterSpec).as_value());
    reference.add_kind("Experiment", schema_for!(ExperimentSpec).as_value());
    for (path, _) in FURTHER_READING {
        assert!(reference.text.contains(&format!("`{path}`")), "there is no field {path}");
    }

    let page = std::fs::read_to_string(PAGE).unwrap();
    let (by_hand, generated) = page.split_once(GENERATED_BELOW).expect("the mark");
    if std::env::var_os("UPDATE").is_some() {
        std::fs::write(PAGE, [by_hand, GENERATED_BELOW, &reference.text].concat()).unwrap();
    } else {
        assert!(generated == reference.text, "docs/spec.md is out of date: {GENERATED_BELOW}");
    }
}
