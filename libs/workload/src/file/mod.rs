//! From a file as people save it to rows of fields, and from fields to times and numbers.

mod access_log;
mod calendar;
mod clock;
mod columns;
mod decompress;
mod json;
mod layout;
mod lines;
mod number;
mod record;
pub(crate) mod request_line;
mod table;

pub(crate) use clock::{Clock, NANOS};
pub(crate) use columns::Role;
pub(crate) use lines::Lines;
pub use lines::{MAX_LINE_BYTES, open_text};
pub(crate) use number::{byte_count, may_be_thousands, real};
pub(crate) use record::Record;
use sojourn_crds::{InputFile, Invalid};
pub(crate) use table::Table;

/// Why a file cannot be used, and what to do about it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{problem}", line.map(|line| format!("line {line}: ")).unwrap_or_default())]
pub struct FileError {
    /// The field of `trace` or `rateSeries` at fault: `path`, `columns.key` and so on.
    pub setting: &'static str,
    pub line: Option<u64>,
    pub problem: String,
}

impl FileError {
    pub(crate) fn new(setting: &'static str, problem: impl Into<String>) -> Self {
        Self { setting, line: None, problem: problem.into() }
    }

    pub(crate) fn at(line: u64, problem: impl Into<String>) -> Self {
        Self { setting: "path", line: Some(line), problem: problem.into() }
    }

    pub fn in_file(&self, file: InputFile<'_>) -> Invalid {
        Invalid::new(format!("{}.{}", file.field, self.setting), format!("{}: {self}", file.path))
    }
}

/// A value from the file, fit to stand in a message.
pub(crate) fn quoted(text: &str) -> String {
    const LONGEST: usize = 48;
    let shown: String = text.chars().take(LONGEST).map(|c| if c.is_control() { ' ' } else { c }).collect();
    format!("`{shown}{}`", if text.chars().nth(LONGEST).is_some() { "…" } else { "" })
}
