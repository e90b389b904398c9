//! From a file's bytes to typed values, with errors that name the field and the cure.

use encoding_rs::{Encoding, UTF_8};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Invalid;

pub const MAX_FILE_BYTES: usize = 4 << 20;

/// Reads the documents of a YAML or JSON file: UTF-8, or UTF-16 with a byte-order mark.
pub fn yaml_documents(bytes: &[u8]) -> Result<Vec<Value>, Invalid> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Invalid::new(
            "",
            format!("the file is over {} MiB, too large for a spec", MAX_FILE_BYTES >> 20),
        ));
    }
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or((UTF_8, 0));
    let (text, malformed) = encoding.decode_without_bom_handling(&bytes[mark..]);
    if let Some(offset) = text.find(|c| c == '\0' || (malformed && c == char::REPLACEMENT_CHARACTER)) {
        let line = text[..offset].matches('\n').count() + 1;
        return Err(Invalid::new(
            "",
            format!("line {line} is not {} text; save the file as UTF-8", encoding.name()),
        ));
    }
    let options = serde_saphyr::options! { with_snippet: false, strict_booleans: true };
    let documents: Vec<Value> =
        serde_saphyr::from_str_multiple_with_options(&text, options).map_err(|error| {
            let cause = error.render_with_formatter(&serde_saphyr::UserMessageFormatter);
            Invalid::new("", format!("not valid YAML: {cause}"))
        })?;
    Ok(documents.into_iter().filter(|document| !document.is_null()).collect())
}

/// Types `value`, which stands at the path `root` of its document (empty for the document itself).
pub fn from_value<T: DeserializeOwned>(mut value: Value, root: &str) -> Result<T, Invalid> {
    drop_nulls(&mut value);
    serde_path_to_error::deserialize(value).map_err(|error| {
        let path = error.path().to_string();
        let parts: Vec<_> = [root, &path].into_iter().filter(|part| !matches!(*part, "" | ".")).collect();
        Invalid::new(parts.join("."), with_cure(&error.into_inner().to_string()))
    })
}

/// As on Kubernetes, a field with no value takes its default.
fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

/// Rewrites serde's messages, which speak of Rust's types, for someone who is editing YAML.
fn with_cure(message: &str) -> String {
    for (prefix, what) in [("unknown field `", "field"), ("unknown variant `", "value")] {
        if let Some((name, rest)) = message.strip_prefix(prefix).and_then(|rest| rest.split_once("`, ")) {
            let known: Vec<_> = rest.split('`').skip(1).step_by(2).collect();
            return unknown(what, name, &known);
        }
    }
    if let Some(name) = message.strip_prefix("missing field ") {
        return format!("the field {name} is missing; add it");
    }
    let wrong = message.strip_prefix("invalid type: ").or_else(|| message.strip_prefix("invalid value: "));
    let Some((found, wanted)) = wrong.and_then(|rest| rest.rsplit_once(", expected ")) else {
        return message.to_owned();
    };
    let wanted = match wanted {
        "u32" | "u64" | "usize" => "a whole number, 0 or more",
        "f64" => "a number",
        "a sequence" => "a list, such as [a, b]",
        "string or map" => "one of its names",
        other if other.starts_with("struct ") => "a mapping, such as {name: value}",
        other => other,
    };
    format!("found {found}; write {wanted}")
}

pub(crate) fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    let likeness = |candidate: &str| strsim::jaro_winkler(&name.to_lowercase(), &candidate.to_lowercase());
    match known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))) {
        Some(nearest) => {
            format!("unknown {what} `{name}`; the nearest is `{nearest}` (known: {})", known.join(", "))
        }
        None => format!("unknown {what} `{name}`; remove it"),
    }
}
