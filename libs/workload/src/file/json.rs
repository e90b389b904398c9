//! JSON Lines: an object a line, whose members are the columns. Inner members are named with dots.

use serde_json::{Map, Value};

use super::Record;

type Object = Map<String, Value>;

pub(super) fn parse(line: &str) -> Result<Object, String> {
    serde_json::from_str(line).map_err(|error| {
        let cause = error.to_string();
        let cause = cause.split(" at line ").next().unwrap_or_default();
        format!("not a JSON object ({cause}, at character {})", error.column())
    })
}

/// Adds the names of `object`'s plain values that `names` lacks.
pub(super) fn collect_names(object: &Object, prefix: &str, names: &mut Vec<String>) {
    // Each row is searched for every name.
    const MAX_NAMES: usize = 256;
    for (member, value) in object {
        let name = format!("{prefix}{member}");
        match value {
            Value::Object(inner) => collect_names(inner, &format!("{name}."), names),
            Value::Array(_) => {}
            _ if names.len() < MAX_NAMES && !names.contains(&name) => names.push(name),
            _ => {}
        }
    }
}

pub(super) fn fill(object: &Object, names: &[String], record: &mut Record) {
    record.clear();
    for name in names {
        match find(object, name) {
            Some(Value::String(text)) => record.push(text.trim()),
            Some(Value::Null) | None => record.push(""),
            Some(other) => record.push(&other.to_string()),
        }
    }
}

fn find<'a>(object: &'a Object, name: &str) -> Option<&'a Value> {
    let inside = |(dot, _)| find(object.get(&name[..dot])?.as_object()?, &name[dot + 1..]);
    object.get(name).or_else(|| name.match_indices('.').find_map(inside))
}
