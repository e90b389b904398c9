//! What traces call their operations.

use crate::Method;

/// HTTP's methods, key-value commands, and the letters and SCSI codes of block traces.
const NAMES: [(Method, &str); 5] = [
    (Method::Get, "get read r gets ra rs rm 28 08 88 a8"),
    (
        Method::Put,
        "put write w post patch set add replace update insert append prepend cas incr decr ws wm 2a 0a 8a aa",
    ),
    (Method::ReadModifyWrite, "get+put"),
    (Method::Head, "head stat"),
    (Method::Delete, "delete del remove trim discard d"),
];

/// Remembers the names that it has met, which in one file are few.
#[derive(Debug, Default)]
pub(super) struct Ops(Vec<(String, Option<Method>)>);

impl Ops {
    pub fn method(&mut self, name: &str) -> Option<Method> {
        if let Some((_, method)) = self.0.iter().find(|(known, _)| known == name) {
            return *method;
        }
        if self.0.len() < 16 {
            self.0.push((name.to_owned(), method(name)));
        }
        method(name)
    }
}

/// `None` for an operation that neither reads nor writes an object.
fn method(name: &str) -> Option<Method> {
    // S3's access logs write REST.GET.OBJECT.
    let name = name.trim_start_matches("REST.").trim_end_matches(".OBJECT").trim_start_matches("0x");
    let listed = |names: &str| names.split(' ').any(|known| name.eq_ignore_ascii_case(known));
    NAMES.iter().find(|(_, names)| listed(names)).map(|(method, _)| *method)
}

/// Whether a value could be nothing but an operation, even in a column without a name.
pub(super) fn is_plainly_op(name: &str) -> bool {
    let is_word = name.len() > 2 || name == "R" || name == "W";
    is_word && (method(name).is_some() || name == "OPTIONS")
}
