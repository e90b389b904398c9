//! What was found in a trace or a rate series, and everything that its replay leaves out or changes.

use std::fmt;

use serde::{Deserialize, Serialize};
use sojourn_crds::{ByteSize, MAX_OBJECT_BYTES};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct TraceSummary {
    /// How the file was read: its format, its columns and the form of its times.
    pub layout: String,
    /// Rows of data: neither blank lines, comments, titles nor the header.
    pub rows: u64,
    /// Rows that read: GET and HEAD.
    pub reads: u64,
    /// Rows that write or delete.
    pub writes: u64,
    /// Those of them that delete.
    pub deletes: u64,
    /// Rows with another operation, such as OPTIONS, or with no request in them. They are never sent.
    pub others: u64,
    /// The first such row's operation, in backquotes.
    pub first_other: Option<String>,
    /// The requests of the measured replay, after `scale`.
    pub replayed: u64,
    /// Rows that write or delete and are not sent.
    pub skipped_writes: u64,
    /// Distinct keys, over all rows.
    pub keys: u64,
    /// The bytes of the objects that the replay asks for, each counted once. With a scale, at most this.
    pub bytes: u64,
    /// From the first row's time to the last's, as recorded.
    pub seconds: f64,
    /// Rows stamped in whole seconds or minutes are spread at random over this long. 0 if times are exact.
    pub spread_seconds: f64,
    /// Lines above the data that are not its header, comments, and repeats of the header.
    pub ignored_lines: u64,
    /// Rows that stand after a later one. They are replayed in the order of their times.
    pub out_of_order: u64,
    /// Whether the file gives sizes. If not, every object has the dataset's.
    pub has_sizes: bool,
    /// Rows with `-` or nothing for the size.
    pub missing_sizes: u64,
    /// Rows of size 0.
    pub zero_sizes: u64,
    /// Keys that come with several sizes. Each gets its largest.
    pub size_conflicts: u64,
    /// Keys whose size is cut down to that of the largest object.
    pub capped_sizes: u64,
    /// Rows whose key is too long or holds control characters, and is replaced by its start and a hash.
    pub renamed: u64,
    /// Keys that are the dataset's too, and get its size in place of the recorded one.
    pub dataset_sizes: u64,
    /// Rows skipped under `skipUnreadable`.
    pub unreadable: u64,
    /// In a rate series, steps without a row. Nothing is sent in them.
    pub missing_steps: u64,
    /// In a rate series, rows that repeat a time. Their counts are added.
    pub repeated_steps: u64,
}

impl TraceSummary {
    /// A phrase for each way in which the replay differs from the file.
    pub fn notes(&self) -> Vec<String> {
        let capped = format!("capped at {}", ByteSize(MAX_OBJECT_BYTES));
        let other = format!(
            "skipped as neither read nor write, such as {}",
            self.first_other.as_deref().unwrap_or_default()
        );
        let notes = [
            (self.unreadable, "line", "skipped as unreadable"),
            (self.skipped_writes, "write", "skipped"),
            (self.others, "row", &other),
            (self.ignored_lines, "line", "of titles or comments ignored"),
            (self.out_of_order, "row", "out of order, sorted"),
            (self.missing_sizes, "row", "without a size"),
            (self.zero_sizes, "row", "of size 0"),
            (self.size_conflicts, "key", "with several sizes, given the largest"),
            (self.capped_sizes, "key", &capped),
            (self.renamed, "row", "with an unusable key, renamed"),
            (self.dataset_sizes, "key", "of the dataset, given its size"),
            (self.missing_steps, "step", "missing, taken as 0"),
            (self.repeated_steps, "row", "with a repeated time, added up"),
        ];
        let noted = notes.into_iter().filter(|(count, ..)| *count > 0);
        noted.map(|(count, noun, what)| format!("{} {what}", counted(count, noun))).collect()
    }
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

impl fmt::Display for TraceSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rows, keys) = (counted(self.rows, "row"), counted(self.keys, "key"));
        let seconds = (self.seconds * 1000.0).round() / 1000.0;
        let replayed = counted(self.replayed, "request");
        match self.keys {
            0 => write!(f, "{rows} over {seconds} s; about {replayed} to send")?,
            _ => write!(f, "{rows} and {keys} over {seconds} s; {replayed} replayed")?,
        }
        self.notes().iter().try_for_each(|note| write!(f, "; {note}"))
    }
}
