//! Fields of a spec by their paths, such as `experiment.phases[0].rate`.

use std::collections::BTreeSet;
use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// Deeper than any spec. Without a limit, a path could nest a value until dropping it overflows the stack.
const MOST_PARTS: usize = 32;

/// A field, and the value that sets one variant apart.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Setting {
    pub field: String,
    pub value: Value,
}

impl Setting {
    /// Much as it would be written in YAML.
    pub fn value_text(&self) -> String {
        match &self.value {
            Value::Null => "unset".to_owned(),
            Value::String(text) => text.clone(),
            other => other.to_string().replace("\":", ": ").replace(',', ", ").replace('"', ""),
        }
    }

    pub fn list(settings: &[Self]) -> String {
        settings.iter().map(Self::to_string).collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.field, self.value_text())
    }
}

/// Whether `inner` is `outer`, or a part of it.
pub(crate) fn lies_within(inner: &str, outer: &str) -> bool {
    inner.strip_prefix(outer).is_some_and(|rest| rest.is_empty() || rest.starts_with(['.', '[']))
}

/// The place of a field. Mappings on the way are made if they are missing, but no item of a list is.
pub(crate) fn place<'a>(root: &'a mut Value, path: &str) -> Result<&'a mut Value, String> {
    let malformed = || format!("`{path}` is not a path; write one such as experiment.phases[0].rate");
    if path.split('.').count() > MOST_PARTS {
        return Err("no field lies this deep; write a path such as experiment.phases[0].rate".to_owned());
    }
    let (mut here, mut walked) = (root, String::new());
    for part in path.split('.') {
        let mut pieces = part.split('[');
        let name = pieces.next().filter(|name| !name.is_empty()).ok_or_else(malformed)?;
        if here.is_null() {
            *here = json!({});
        }
        here = match here {
            Value::Object(fields) => fields.entry(name).or_insert(Value::Null),
            Value::Array(_) => {
                return Err(format!("{walked} is a list; name an item, as in {walked}[0].{name}"));
            }
            _ => return Err(format!("{walked} has no fields; end the path there")),
        };
        walked = joined(&walked, name);
        for piece in pieces {
            let index = piece.strip_suffix(']').and_then(|digits| digits.parse::<usize>().ok());
            let (index, items) = (index.ok_or_else(malformed)?, here.as_array().map_or(0, Vec::len));
            let missing = || format!("{walked} has {items} item(s), counted from 0, so none is [{index}]");
            here = here.get_mut(index).ok_or_else(missing)?;
            walked += &format!("[{index}]");
        }
    }
    Ok(here)
}

fn joined(path: &str, name: &str) -> String {
    if path.is_empty() { name.to_owned() } else { format!("{path}.{name}") }
}

/// For each of `documents`, its values of the fields on which they do not all agree.
pub(crate) fn differences(documents: &[&Value]) -> Vec<Vec<Setting>> {
    let mut found = vec![Vec::new(); documents.len()];
    descend(documents, "", &mut found);
    found
}

fn descend(values: &[&Value], path: &str, found: &mut [Vec<Setting>]) {
    let Some(first) = values.first().filter(|first| values.iter().any(|value| value != *first)) else {
        return;
    };
    let length = |value: &Value| value.as_array().map(Vec::len);
    if values.iter().all(|value| value.is_object()) {
        let names: BTreeSet<_> =
            values.iter().filter_map(|value| value.as_object()).flat_map(|it| it.keys()).collect();
        for name in names {
            descend(&values.iter().map(|value| &value[name]).collect::<Vec<_>>(), &joined(path, name), found);
        }
    } else if let Some(items) =
        length(first).filter(|items| values.iter().all(|it| length(it) == Some(*items)))
    {
        for index in 0..items {
            let inner: Vec<_> = values.iter().map(|value| &value[index]).collect();
            descend(&inner, &format!("{path}[{index}]"), found);
        }
    } else {
        for (settings, value) in found.iter_mut().zip(values) {
            settings.push(Setting { field: path.to_owned(), value: (*value).clone() });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn documents_differ_at_the_deepest_field_that_they_all_have() {
        let first = json!({"same": 1, "phases": [{"rate": 1, "for": "2s"}], "faults": [1]});
        let second =
            json!({"same": 1, "phases": [{"rate": 2, "for": "2s"}], "faults": [], "hedge": {"after": "1ms"}});
        let found: Vec<_> = differences(&[&first, &second]).iter().map(|it| Setting::list(it)).collect();
        assert_eq!(
            found,
            ["faults=[1], hedge=unset, phases[0].rate=1", "faults=[], hedge={after: 1ms}, phases[0].rate=2"]
        );
    }
}
