//! Text in CSV that a spreadsheet shows, and does not run.

use std::borrow::Cow;

/// Marks that were already there are looked past, so that adding one can be undone.
fn is_formula(text: &str) -> bool {
    text.trim_start_matches(['\'', ' ']).starts_with(['=', '+', '-', '@', '\t', '\r'])
}

/// A field as RFC 4180 writes it, with an apostrophe before what would pass for a formula.
pub fn cell(text: &str) -> Cow<'_, str> {
    let mark = if is_formula(text) { "'" } else { "" };
    if text.contains([',', ';', '"', '\t', '\r', '\n']) || text.trim_ascii() != text {
        format!("\"{mark}{}\"", text.replace('"', "\"\"")).into()
    } else if mark.is_empty() {
        text.into()
    } else {
        format!("{mark}{text}").into()
    }
}

/// The text that [`cell`] was given, from the field without its quotes.
pub(crate) fn unmarked(field: &str) -> &str {
    field.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(field)
}
