//! `sojourn crds`.

use sojourn_crds::kubernetes::definitions;
use sojourn_crds::yaml_documents;

use crate::failure::Outcome;
use crate::output::{Format, print, print_json};

pub fn execute(format: Format) -> Outcome {
    match format {
        Format::Text => print(definitions()),
        Format::Json => {
            let items = yaml_documents(definitions().as_bytes())?;
            print_json(&serde_json::json!({"apiVersion": "v1", "kind": "List", "items": items}))
        }
    }
}
